"""The error bars of a box model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# A model's terms on some rows, summed with each row of coefficients or with its own.
Combine = Callable[[np.ndarray, np.ndarray | None], np.ndarray]

NO_GAPS = np.empty((0, 3))
# Tuned: beyond this share of a gap between levels, they tell no more than in its
# middle.
_NEAR = 0.125


class ErrorBars(NamedTuple):
    """The error's variance at ``x`` is ``floor + sum((contrasts @ terms(x)) ** 2)``.

    Each row of ``gaps`` has an input, and the ends of an interval of it in which the
    runs cannot place a jump. There the chance of the wrong side adds to the variance.

    ``levels`` pairs each stepped input with its levels. A point that lies on them all
    has only the share ``on_levels`` of the variance.
    """

    contrasts: np.ndarray
    floor: float
    gaps: np.ndarray = NO_GAPS
    levels: tuple[tuple[int, np.ndarray], ...] = ()
    on_levels: float = 1.0

    def renumbered(self, places: np.ndarray) -> "ErrorBars":
        """Return the same bars for a model whose input ``j`` is now ``places[j]``."""
        gaps = np.column_stack([places[self.gaps[:, 0].astype(int)], self.gaps[:, 1:]])
        levels = tuple((int(places[j]), own) for j, own in self.levels)
        return self._replace(gaps=gaps, levels=levels)

    def variance(self, combine: Combine, X: np.ndarray) -> np.ndarray:
        """Return the variance of the standardised output's error."""
        contrasts = combine(X, self.contrasts)
        variance = self.floor + np.einsum("kn,kn->n", contrasts, contrasts)
        if self.levels:
            apart = np.max(
                [_off_levels(X[:, j], own) for j, own in self.levels], axis=0
            )
            variance *= self.on_levels + (1 - self.on_levels) * apart
        for feature, low, high in self.gaps.tolist():
            x = X[:, int(feature)]
            if len(rows := np.flatnonzero((low < x) & (x < high))):
                chances = np.minimum(x[rows] - low, high - x[rows]) / (high - low)
                steps = steps_across(combine, X[rows], int(feature), (low, high))
                variance[rows] += chances * steps**2
        return np.asarray(variance)


def _off_levels(x: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return 0 on a level, rising to 1 a little way from it."""
    above = np.searchsorted(levels, x).clip(1, len(levels) - 1)
    low, high = levels[above - 1], levels[above]
    nearest = np.minimum(np.abs(x - low), np.abs(x - high))
    return np.minimum(nearest, _NEAR * (high - low)) / (_NEAR * (high - low))


def steps_across(
    combine: Combine, X: np.ndarray, feature: int, ends: tuple[float, float]
) -> np.ndarray:
    """Return the standardised output's change as one input crosses an interval."""
    moved = np.tile(X, (2, 1))
    moved[:, feature] = np.repeat(ends, len(X))
    below, above = np.split(combine(moved, None), 2)
    return np.asarray(above - below)
