"""Trial steps on a copy, which show what the code does not."""
