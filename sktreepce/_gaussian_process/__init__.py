"""A Gaussian process whose kernel is made of polynomials, for leaves and for sums."""
