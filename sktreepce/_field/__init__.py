"""The reduction of many outputs, and the fit of their components."""
