"""Fitted models, written out."""
