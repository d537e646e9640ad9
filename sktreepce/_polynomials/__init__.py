"""Input laws, their orthonormal polynomials, and multi-index sets."""
