"""Expansions on boxes, the tree that holds them, and the local solvers."""
