"""Environments that cannot be copied, rebuilt by replaying their past."""
