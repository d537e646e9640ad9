"""Bases of one input, and the terms that an expansion may use."""
