"""Tools for the design of a study."""
