"""Copying an environment, bringing a copy back, and naming its states."""
