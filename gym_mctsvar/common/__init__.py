"""Compiling, number checks, intervals and workers, which every layer uses."""
