"""What a tree's splits are judged by."""

from abc import ABC, abstractmethod
from typing import ClassVar

from .._solvers.local import LocalFit
from .._solvers.penalties import risk_factor, split_penalty
from .node import Split


class Criterion(ABC):
    """Compares a box's own fit with that of its children.

    Attributes
    ----------
    holds_out : bool
        Whether the cost is an error on rows left out, so that a split can raise it.
    """

    holds_out: ClassVar[bool]

    @abstractmethod
    def cost(self, fit: LocalFit | Split) -> float:
        """Return the sum of squared errors that the growth lowers."""

    @abstractmethod
    def penalty(self, n_features: int, n_units: int) -> float:
        """Return the factor on a split's cost that pays for its search."""


class TrainingError(Criterion):
    """The paper's total squared error (TSE)."""

    holds_out = False

    def cost(self, fit: LocalFit | Split) -> float:
        return fit.tse

    def penalty(self, n_features: int, n_units: int) -> float:
        return 1.0


class PenalisedLoo(Criterion):
    """The leave-one-out error, times a penalty for the search."""

    holds_out = True

    def cost(self, fit: LocalFit | Split) -> float:
        return fit.risk

    def penalty(self, n_features: int, n_units: int) -> float:
        # Each child spends about two degrees of freedom.
        return float(risk_factor(split_penalty(n_features), max(n_units - 4, 2)))
