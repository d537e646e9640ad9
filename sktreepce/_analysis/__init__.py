"""The public sensitivity functions, which take any fitted estimator of ours."""
