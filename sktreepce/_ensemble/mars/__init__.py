"""Bagged multivariate adaptive regression splines (MARS), with jumps."""
