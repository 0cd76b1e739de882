"""The Objective interface: what makes one path better than another."""
