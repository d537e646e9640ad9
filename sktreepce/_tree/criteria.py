"""What a tree's splits are judged by."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from .._solvers.local import LocalFit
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
    def penalty(self, f_to_enter: np.ndarray, n_units: int) -> np.ndarray:
        """Turn the squared t statistics that cuts must reach into factors on costs."""


class TrainingError(Criterion):
    """The paper's total squared error (TSE)."""

    holds_out = False

    def cost(self, fit: LocalFit | Split) -> float:
        return fit.tse

    def penalty(self, f_to_enter: np.ndarray, n_units: int) -> np.ndarray:
        return np.ones(len(f_to_enter))


class PenalisedLoo(Criterion):
    """The leave-one-out error, times a penalty for the search."""

    holds_out = True

    def cost(self, fit: LocalFit | Split) -> float:
        return fit.risk

    def penalty(self, f_to_enter: np.ndarray, n_units: int) -> np.ndarray:
        # A term whose statistic is t divides the error by about exp(t**2 / dof).
        return np.exp(f_to_enter / max(n_units - 4, 2))
