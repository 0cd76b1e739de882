"""One environment's decisions: by the graph or by scenarios, and their reports."""
