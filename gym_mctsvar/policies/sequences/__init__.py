"""Action sequences, which read no observation."""
