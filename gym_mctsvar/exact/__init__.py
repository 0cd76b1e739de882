"""Exact answers by backward induction, for environments that have a model."""
