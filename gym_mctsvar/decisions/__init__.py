"""One decision: improving on a policy from the present state."""
