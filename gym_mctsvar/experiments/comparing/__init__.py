"""The planner beside trained learners, other policies and the optimum."""
