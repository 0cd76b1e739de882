"""The Selector: ranking and selection on common random numbers."""
