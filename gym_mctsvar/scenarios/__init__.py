"""Whole paths on shared random numbers, for problems that no graph can cover."""
