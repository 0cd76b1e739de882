"""Policies for many like things: one small function, applied to each of them."""
