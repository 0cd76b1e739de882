"""Reading a sales history from a file or a pandas object."""
