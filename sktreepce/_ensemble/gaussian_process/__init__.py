"""A Gaussian process, written as an expansion."""
