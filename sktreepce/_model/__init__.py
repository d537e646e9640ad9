"""The representation of a fitted model, and the code that evaluates it."""
