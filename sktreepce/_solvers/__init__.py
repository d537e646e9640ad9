"""Polynomials on one box: their selection, penalties and held-out errors."""
