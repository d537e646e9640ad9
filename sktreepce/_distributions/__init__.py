"""The laws of the inputs, as measures and orthonormal polynomials."""
