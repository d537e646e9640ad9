"""Exact moments and variance-based indices of a sum of polynomials on boxes."""
