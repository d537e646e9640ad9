"""Uncertainties about a study, which reach the user as warnings."""
