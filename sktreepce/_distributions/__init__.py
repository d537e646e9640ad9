"""The distributions of the inputs, as measures and orthonormal polynomials."""
