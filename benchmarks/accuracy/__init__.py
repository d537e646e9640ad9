"""The accuracy benchmark, and what the other benchmarks borrow from it."""

from .report import rst_table
from .scoring import BOX_MODELS, OURS, make_model

__all__ = ["BOX_MODELS", "OURS", "make_model", "rst_table"]
