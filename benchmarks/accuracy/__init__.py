"""The accuracy benchmark, and what the other benchmarks borrow from it."""

from .report import rst_table
from .scoring import OURS, make_model

__all__ = ["OURS", "make_model", "rst_table"]
