"""What is asked of a model's variance, and the exact answers for a box model."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._model.box_sum import BoxSum
from .engine import Engine

# Rounding: of the standardised output's variance, and of its squared mean.
_NO_VARIANCE, _LOST_IN_THE_MEAN = 1e-20, 1e-14


class Shares(NamedTuple):
    """Indices, and two standard errors of the least precise of them."""

    values: np.ndarray
    error: float = 0.0


def is_constant(mean: float, variance: float) -> bool:
    """Tell whether a standardised output's variance is only rounding."""
    return variance <= _NO_VARIANCE + _LOST_IN_THE_MEAN * mean**2


class Decomposition(ABC):
    """The variance of a model's standardised output, shared out among its inputs.

    Attributes
    ----------
    mean, variance : float
        The moments of that output. Those of a field are averaged and summed.
    rounding_error : float
        About the most by which rounding can have changed any variance.
    """

    @property
    @abstractmethod
    def mean(self) -> float: ...

    @property
    @abstractmethod
    def variance(self) -> float: ...

    @property
    def rounding_error(self) -> float:
        return 0.0

    @property
    def is_constant(self) -> bool:
        """Whether there is no variance to share."""
        return is_constant(self.mean, self.variance)

    @abstractmethod
    def of_inputs(self, n_rounds: int | None = None) -> Shares:
        """Return a row of first-order and a row of total indices.

        With ``n_rounds``, all sampled models get the same few points, which suffice for
        the difference between two that are alike.
        """

    @abstractmethod
    def of_group(self, group: np.ndarray) -> Shares:
        """Return the closed and the total index of a boolean mask of inputs."""

    @abstractmethod
    def of_pairs(self) -> Shares:
        """Return the matrix of second-order indices."""

    @abstractmethod
    def by_shapley(self, n_rounds: int | None = None) -> Shares:
        """Return the Shapley effects; ``n_rounds`` is as in `of_inputs`."""

    @abstractmethod
    def main_effect(self, j: int, x: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the mean output at some values of an input, and two standard errors.

        Both are in the output's own units.
        """


class ExactShares(Decomposition):
    """The variances that the `Engine` gives for a box model, over the total one."""

    def __init__(self, model: BoxSum) -> None:
        self._model, self._engine = model, Engine(model)

    @property
    def mean(self) -> float:
        return self._engine.mean

    @property
    def variance(self) -> float:
        return self._engine.variance

    @property
    def rounding_error(self) -> float:
        return self._engine.rounding_error

    def of_inputs(self, n_rounds: int | None = None) -> Shares:
        both = [self._engine.first_order(), self._engine.total_order()]
        return self._shares(np.maximum.accumulate(both))

    def of_group(self, group: np.ndarray) -> Shares:
        both = [self._engine.closed(group), self.variance - self._engine.closed(~group)]
        return self._shares(np.maximum.accumulate(both))

    def of_pairs(self) -> Shares:
        return self._shares(self._engine.second_order())

    def by_shapley(self, n_rounds: int | None = None) -> Shares:
        return self._shares(self._engine.shapley())

    def main_effect(self, j: int, x: np.ndarray) -> tuple[np.ndarray, float]:
        model = self._model
        table, functions = model.terms.tables[j], model.terms.functions[:, j]
        weights = np.bincount(functions, self._engine.averaged_over(j), table.size)
        return model.offset + model.scale * (weights @ table.evaluate(x)), 0.0

    def _shares(self, variances: np.ndarray) -> Shares:
        if self.is_constant:
            return Shares(np.zeros_like(variances))
        return Shares(np.clip(variances / self.variance, 0.0, 1.0))
