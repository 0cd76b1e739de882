"""A store of many products, replayed from its sales."""
