"""Comparing actions and policies on shared scenarios."""
