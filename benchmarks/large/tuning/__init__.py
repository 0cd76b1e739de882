"""The problems on which the constants were chosen."""
