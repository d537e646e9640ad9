"""Weights and error bars from the parts' held-out errors."""
