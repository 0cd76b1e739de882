"""Studies that run the planner many times, and their tables and figures."""
