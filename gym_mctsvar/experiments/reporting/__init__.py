"""Measurements with their intervals, as tables and figures."""
