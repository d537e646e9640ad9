"""Growing one tree, and stochastic spectral embedding."""
