"""Fitting one box: selection, penalties, shrinkage and held-out errors."""
