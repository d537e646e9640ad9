"""Sampled main effects: the mean output when one input is held at a value."""

from typing import Any

import numpy as np
from scipy.stats import sem

from .._distributions.sobol import SobolDesigns
from .._model.interface import Function

# Two standard errors are brought below this share of the output's deviation.
_TOLERANCE = 0.01
# Budget: the scrambled designs, the first points of each, and the most values computed.
_N_DESIGNS, _FIRST_SIZE = 8, 64
_MOST_ROWS, _MOST_VALUES = 400_000, 100_000_000


def sampled_effect(model: Function, j: int, x: np.ndarray) -> tuple[np.ndarray, float]:
    """Average over the same points at each value, and give two standard errors."""
    designs = SobolDesigns.replicated(model.distribution.n_inputs, _N_DESIGNS)
    sums: Any = 0.0
    while True:
        X = model.distribution.at_levels(designs.draw(max(designs.size, _FIRST_SIZE)))
        sums = sums + _summed(model, X, j, x)
        means = sums / designs.size
        error = 2 * float(sem(means / model.scale, axis=1).max())
        n_rows = 2 * designs.size * _N_DESIGNS * len(x)
        is_spent = n_rows > min(_MOST_ROWS, _MOST_VALUES / means[0, 0].size)
        if error < _TOLERANCE or is_spent:
            return means.mean(axis=1), error * model.scale


def _summed(model: Function, X: np.ndarray, j: int, x: np.ndarray) -> np.ndarray:
    """Return the sums of the outputs, by value and by design."""
    sums = []
    # A few thousand rows at a time make up for the cost of a call.
    for part in np.array_split(x, min(len(x), -(-len(x) * len(X) // 8192))):
        points = np.tile(X, (len(part), 1))
        points[:, j] = np.repeat(part, len(X))
        y = model.predict(points)
        sums.append(y.reshape(len(part), _N_DESIGNS, -1, *y.shape[1:]).sum(axis=2))
    return np.concatenate(sums)
