"""Checks of the user's data, distributions and parameters."""
