"""Tell chosen runs from a sample of the inputs' distributions, and restate their error.

Chosen runs crowd a jump, a contour or the tails, where errors are large. Their mean
held-out error is then far from that of new runs drawn from the distributions.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import betainc

from .._model.interface import Model
from .jumps import find_steps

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


def error_under_distribution(model: Model, runs: np.ndarray) -> float:
    """Return the mean squared error of joint draws, over the output's variance.

    Chosen runs leave so narrow a band around a jump that no point may fall in it. So
    the error of misplacing a gate, or a step in so narrow a gap, is added apart.
    """
    X, leading = model.distribution.spread_points(_N_AVERAGED), model.leading
    total = np.mean(model.sharpened().relative_deviation(X) ** 2)
    shares = leading.misplacement(X)
    for j, edge, size in find_steps(leading, X):
        x = runs[:, j]
        gap = x[x < edge].max(initial=-np.inf), x[x >= edge].min(initial=np.inf)
        inside = leading.marginals[j].probability(np.nextafter(gap[0], np.inf), gap[1])
        shares += size**2 * inside / 6 if inside * len(X) < _LEAST_CROWD else 0.0
    return float(total + shares)
