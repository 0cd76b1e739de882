"""Vector environments, as so many plain ones."""
