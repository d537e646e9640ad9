"""Checks of the user's data, laws and parameters."""
