"""Turning an environment into a simulator that the search can restore and step."""
