"""Rare events on a surrogate, and how far the simulator may be from it there."""
