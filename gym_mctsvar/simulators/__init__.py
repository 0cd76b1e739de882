"""The Simulator interface: batches of policies on batches of scenarios, within a budget."""
