"""The Policy interface and its kinds: observations in, actions out."""
