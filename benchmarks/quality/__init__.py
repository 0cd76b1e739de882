"""How good plans and their error bars are, on problems that a graph can cover."""
