"""How wrong the root's estimates may be, and when that is little enough to stop."""
