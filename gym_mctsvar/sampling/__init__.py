"""What every planner asks of a simulator, and the random numbers that it hands to one."""
