"""What an environment's code reads, writes and draws from."""
