"""Sampled main effects: the mean output when one input is held at a value."""

from typing import Any

import numpy as np
from scipy.stats import sem

from .._distributions.joint import Draw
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
    counts: Any = 0
    while True:
        size = max(designs.size, _FIRST_SIZE)
        new = _summed(model, model.distribution.at_levels(designs.draw(size)), j, x)
        sums, counts = sums + new[0], counts + new[1]
        # The constraints may leave no room at some value.
        means = (sums.T / np.where(counts.T, counts.T, np.nan)).T
        error = 2 * float(np.nan_to_num(sem(means / model.scale, axis=1)).max())
        n_rows = 2 * designs.size * _N_DESIGNS * len(x)
        is_spent = n_rows > min(_MOST_ROWS, _MOST_VALUES / means[0, 0].size)
        if error < _TOLERANCE or is_spent:
            return means.mean(axis=1), error * model.scale


def _summed(
    model: Function, draw: Draw, j: int, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums of the outputs and their number, by value and by design."""
    space, size, sums, counts = model.distribution, len(draw.X), [], []
    rng = np.random.default_rng(size)
    # A few thousand rows at a time make up for the cost of a call.
    for part in np.array_split(x, min(len(x), -(-len(x) * size // 8192))):
        others = Draw(*(np.tile(own, (len(part), 1)) for own in draw))
        points = space.given(j, np.repeat(part, size), others, rng)
        y, is_inside = model.predict(points), space.admits(points)
        y[~is_inside] = 0.0
        sums.append(y.reshape(len(part), _N_DESIGNS, -1, *y.shape[1:]).sum(axis=2))
        counts.append(is_inside.reshape(len(part), _N_DESIGNS, -1).sum(axis=2))
    return np.concatenate(sums), np.concatenate(counts)
