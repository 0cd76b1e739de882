"""Approximate policy iteration on paired advantages."""
