"""Shares of a model's variance, and the exact ones of a box model."""

from typing import NamedTuple

import numpy as np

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


class ExactShares(Engine):
    """The engine's variances, over the total one. `SampledShares` has these methods."""

    @property
    def is_constant(self) -> bool:
        """Whether there is no variance to share."""
        return is_constant(self.mean, self.variance)

    def of_inputs(self) -> Shares:
        """Return a row of first-order and a row of total indices."""
        return self._shares(
            np.maximum.accumulate([self.first_order(), self.total_order()])
        )

    def of_group(self, group: np.ndarray) -> Shares:
        """Return the closed and the total index of a boolean mask of inputs."""
        both = [self.closed(group), self.variance - self.closed(~group)]
        return self._shares(np.maximum.accumulate(both))

    def of_pairs(self) -> Shares:
        """Return the matrix of second-order indices."""
        return self._shares(self.second_order())

    def by_shapley(self) -> Shares:
        """Return the Shapley effects."""
        return self._shares(self.shapley())

    def _shares(self, variances: np.ndarray) -> Shares:
        if self.is_constant:
            return Shares(np.zeros_like(variances))
        return Shares(np.clip(variances / self.variance, 0.0, 1.0))
