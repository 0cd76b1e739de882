"""The search graph: its records, the tables that hold them, and how it grows."""
