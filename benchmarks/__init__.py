"""Benchmarks against peers, each run as ``python -m benchmarks.<name>``."""
