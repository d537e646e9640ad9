"""Fit and cross-validate a study, and put what is found in words."""
