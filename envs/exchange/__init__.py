"""Kidney exchange with a pool of pairs and altruistic donors."""
