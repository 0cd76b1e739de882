"""Simulators from other packages that a plain copy does not serve. None is imported here."""
