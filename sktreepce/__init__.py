"""Tree-based polynomial chaos surrogates with exact sensitivity indices."""

from ._estimators.tree_pce import TreePCERegressor

__version__ = "0.1.0"

__all__ = ["TreePCERegressor"]
