"""How often a search is right, as its paths grow."""
