"""The graph, its statistics, the selection rules and the loops. No Gymnasium here."""
