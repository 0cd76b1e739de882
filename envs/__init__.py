"""The built-in problems, and the classes that make an environment of a compiled model."""
