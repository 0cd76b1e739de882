"""Actions and observations as the lists and vectors that the planner works with."""
