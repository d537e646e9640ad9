"""Composite Gauss-Legendre integration of a density."""

import numpy as np
from numpy.polynomial.legendre import leggauss

from .scipy_laws import ScipyLaw

_NODES, _WEIGHTS = leggauss(32)
_NEGLIGIBLE_MASS = 1e-200
_MAX_PANELS = 2000
_MAX_HALVINGS = 50
# Fewest panels on an interval, so that high degrees are integrated exactly too.
_MIN_PANELS = 4


def _integrate(
    law: ScipyLaw, left: np.ndarray, right: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights, one row per panel."""
    half = (right - left)[:, None] / 2
    nodes = left[:, None] + half * (1 + _NODES)
    return nodes, half * _WEIGHTS * law.pdf(nodes)


def _mass(law: ScipyLaw, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return _integrate(law, left, right)[1].sum(axis=1)


def find_panels(law: ScipyLaw) -> np.ndarray:
    """Return edges between which the density is smooth, covering all of its mass.

    Panels widen geometrically into the tails and are halved around kinks and poles.
    """
    q1, median, q3 = law.ppf([0.25, 0.5, 0.75])
    edges = median + (q3 - q1) * np.sinh(np.arange(-80, 81) / 2)
    edges = np.unique(np.clip(edges, *law.support()))
    alive = np.flatnonzero(_mass(law, edges[:-1], edges[1:]) > _NEGLIGIBLE_MASS)
    edges = edges[alive[0] : alive[-1] + 2]
    left, right = edges[:-1], edges[1:]
    for _ in range(_MAX_HALVINGS):
        middle = (left + right) / 2
        whole = _mass(law, left, right)
        halves = _mass(law, left, middle) + _mass(law, middle, right)
        # Far from 0, rounding of the nodes limits what a narrow panel can reach.
        resolution = np.spacing(np.abs(middle)) / (right - left)
        rough = np.abs(whole - halves) > (1e-13 + 30 * resolution) * halves
        rough &= halves > 1e-80
        if not rough.any() or len(edges) > _MAX_PANELS:
            break
        edges = np.union1d(edges, middle[rough])
        left = np.append(left[rough], middle[rough])
        right = np.append(middle[rough], right[rough])
    return edges


def panel_measure(
    law: ScipyLaw, edges: np.ndarray, low: float, high: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights for the law between ``low`` and ``high``."""
    low, high = max(low, edges[0]), min(high, edges[-1])
    if low >= high:
        return np.empty(0), np.empty(0)
    inner = edges[(edges > low) & (edges < high)]
    edges = np.union1d(inner, np.linspace(low, high, _MIN_PANELS + 1))
    nodes, weights = _integrate(law, edges[:-1], edges[1:])
    # Next to a pole the rule misses mass, which the distribution function supplies.
    found, expected = weights.sum(axis=1), np.diff(law.cdf(edges))
    wrong = (np.abs(found - expected) > 1e-14) & (found > 0) & (expected > 0)
    weights[wrong] *= (expected[wrong] / found[wrong])[:, None]
    positive = weights > 0
    return nodes[positive], weights[positive]
