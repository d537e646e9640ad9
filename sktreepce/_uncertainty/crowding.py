"""Tell chosen runs from a sample of the inputs' distributions, and restate their error.

Chosen runs crowd a jump, a contour or the tails, where errors are large. Their mean
held-out error is then far from that of new runs drawn from the distributions.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import betainc

from .._model.interface import Model
from .jumps import find_jumps

# Tuned: a crowd is this many runs, or this share of all, in less than the last share of
# the mass that they would span by chance.
_LEAST_CROWD, _CROWD_SHARE, _SQUEEZE = 8, 0.04, 0.25
# Budget: how often a true sample is taken for a chosen one.
_FALSE_ALARM_RATE = 1e-4
# Budget: the points of the distributions that runs are ranked among, and that average
# an error.
_N_RANKED, _N_AVERAGED = 2**11, 2**14


def crowded_rows(model: Model, X: np.ndarray) -> np.ndarray:
    """Flag the rows that crowd some value of an input, a formula or the prediction."""
    views: list[Callable[[np.ndarray], np.ndarray]] = [model.predict]
    views += [gate.formula for gate in model.gates]
    drawn, seen = (
        np.vstack([*points.T, *(view(points) for view in views)])
        for points in (model.distribution.spread_points(_N_RANKED), X)
    )
    crowded, rate = np.zeros(len(X), dtype=bool), _FALSE_ALARM_RATE / len(seen)
    for reference, own in zip(drawn, seen, strict=True):
        crowded |= _in_crowds(own, np.sort(reference), rate)
    return crowded


def _in_crowds(own: np.ndarray, reference: np.ndarray, rate: float) -> np.ndarray:
    """Find windows of consecutive values that span too little of a sorted sample."""
    values, place = np.unique(own, return_inverse=True)
    size = max(_LEAST_CROWD, int(_CROWD_SHARE * len(own)))
    flags = np.zeros(len(values), dtype=bool)
    if len(values) > size:
        # A window holds the whole of an atom at either end, and a point to spare.
        below = np.searchsorted(reference, values[:-size], "left")
        through = np.searchsorted(reference, values[size:], "right")
        masses = np.minimum((through - below + 1) / len(reference), 1.0)
        tight = np.flatnonzero(masses < _SQUEEZE * size / len(own))
        chances = betainc(size, len(own) - size + 1, masses[tight])
        for start in tight[chances < rate / len(own)]:
            flags[start : start + size + 1] = True
    return np.asarray(flags[place])


def error_under_distribution(model: Model) -> float:
    """Return the mean square of a model's error bars, over the output's variance."""
    X = model.distribution.spread_points(_N_AVERAGED)
    squares = model.relative_deviation(X) ** 2
    # The uncertainty about a jump may lie in a band too narrow for any of the points.
    return float(squares.mean() + bool(find_jumps(model.leading, X)) / len(X))
