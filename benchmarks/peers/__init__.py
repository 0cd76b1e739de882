"""This planner beside other people's."""
