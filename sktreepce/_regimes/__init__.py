"""Regimes: their boundaries, and the transforms that simplify the output in each."""
