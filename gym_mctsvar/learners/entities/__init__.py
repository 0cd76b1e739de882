"""Finding the like things in a problem, and choosing how a shared network reads them."""
