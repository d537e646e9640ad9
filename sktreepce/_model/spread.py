"""The error bars of a box model."""

from typing import NamedTuple

import numpy as np

from .box_sum import BoxSum

NO_GAPS = np.empty((0, 3))
# Tuned: beyond this share of a gap between levels, they tell no more than in its
# middle.
_NEAR = 0.125


class Spread(NamedTuple):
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

    def deviation(self, model: BoxSum, X: np.ndarray) -> np.ndarray:
        """Return the standard deviation of the error, in the output's units."""
        contrasts = model.combine(X, self.contrasts)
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
                steps = steps_across(model, X[rows], int(feature), (low, high))
                variance[rows] += chances * steps**2
        return model.scale * np.sqrt(variance)


def _off_levels(x: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return 0 on a level, rising to 1 a little way from it."""
    above = np.searchsorted(levels, x).clip(1, len(levels) - 1)
    low, high = levels[above - 1], levels[above]
    nearest = np.minimum(np.abs(x - low), np.abs(x - high))
    return np.minimum(nearest, _NEAR * (high - low)) / (_NEAR * (high - low))


def steps_across(
    model: BoxSum, X: np.ndarray, feature: int, ends: tuple[float, float]
) -> np.ndarray:
    """Return the standardised output's change as one input crosses an interval."""
    moved = np.tile(X, (2, 1))
    moved[:, feature] = np.repeat(ends, len(X))
    below, above = np.split(model.combine(moved, None), 2)
    return np.asarray(above - below)
