"""Demand in each period, from any of the ways to state it."""
