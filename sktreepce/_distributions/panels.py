"""Composite Gauss-Legendre integration of a density."""

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import eval_legendre, roots_jacobi

from .._polynomials.warps import Warp
from .scipy_adapter import ScipyDistribution

_GAUSS = leggauss(32)
_LOBATTO_NODES = np.concatenate([[-1.0], roots_jacobi(31, 1, 1)[0], [1.0]])
_LOBATTO = (_LOBATTO_NODES, 2 / (33 * 32 * eval_legendre(32, _LOBATTO_NODES) ** 2))
_NEGLIGIBLE_MASS = 1e-200
# A distribution function that SciPy integrates numerically is not much closer.
_MISSED_MASS = 1e-7
_MAX_PANELS = 2000
_MAX_HALVINGS = 50
# Fewest panels on an interval, so that high degrees are integrated exactly too.
_MIN_PANELS = 4
# A bin with less than this share of an interval's width and of its mass holds so little
# of a polynomial that the short rule is exact to rounding.
_FINE_BIN = 1 / 500
_SHORT_GAUSS = leggauss(5)


class Panels:
    """Stretches of the line on which a density is smooth, covering all of its mass.

    They widen geometrically into the tails and are halved around kinks and poles.
    """

    def __init__(self, marginal: ScipyDistribution, warp: Warp) -> None:
        self._marginal = marginal
        q1, median, q3 = marginal.ppf([0.25, 0.5, 0.75])
        self._spread = q3 - q1
        if warp.is_identity:
            start = median + self._spread * np.sinh(np.arange(-80, 81) / 2)
        else:
            # High powers of a logarithm weigh far tails, and the mass next to a bound.
            steps = np.append(np.arange(40.0), np.arange(40.0, 201.0, 2.0))
            start = warp._replace(depth=1).inverse(np.append(-steps, steps))
        bins = marginal.bin_edges()
        self._is_histogram = bins is not None
        jumps = marginal.component_bounds() if bins is None else bins
        start = np.union1d(np.clip(start, *marginal.support()), jumps)
        if self._is_histogram:
            edges, masses = start, self._mass(start[:-1], start[1:], _SHORT_GAUSS)
        else:
            edges = self._refined(start, find_modes=False)
            masses = self._mass(edges[:-1], edges[1:])
            if masses.sum() < 1 - _MISSED_MASS:
                edges = self._refined(start, find_modes=True)
                masses = self._mass(edges[:-1], edges[1:])
        alive = masses > _NEGLIGIBLE_MASS
        if not alive.any():
            raise ValueError("its density integrates to 0, not 1")
        changes = np.flatnonzero(np.diff(alive, prepend=False, append=False))
        self.stretches = edges[changes].reshape(-1, 2)
        self.edges = edges[changes[0] : changes[-1] + 1]

    def measure(self, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        """Return nodes and weights for the mass between ``low`` and ``high``."""
        low, high = max(low, self.edges[0]), min(high, self.edges[-1])
        if low >= high:
            return np.empty(0), np.empty(0)
        inner = self.edges[(self.edges > low) & (self.edges < high)]
        edges = np.union1d(inner, np.linspace(low, high, _MIN_PANELS + 1))
        left, right = edges[:-1], edges[1:]
        if self._is_histogram:
            return self._bin_measure(left, right)
        nodes, weights = self._integrate(left, right)
        # Next to a pole the rule misses mass, which the distribution function supplies.
        found = weights.sum(axis=1)
        dense = np.flatnonzero(found * self._spread > 5 * (right - left))
        if len(dense):
            expected = self._marginal.cdf(right[dense]) - self._marginal.cdf(
                left[dense]
            )
            wrong = (np.abs(found[dense] - expected) > 1e-14) & (expected > 0)
            weights[dense] *= np.where(wrong, expected / found[dense], 1.0)[:, None]
        positive = weights > 0
        return nodes[positive], weights[positive]

    def _bin_measure(
        self, left: np.ndarray, right: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return nodes and weights for panels that each have a constant density."""
        widths = right - left
        masses = widths * self._marginal.pdf(left + widths / 2)
        filled = masses > 0
        left, widths, masses = left[filled], widths[filled], masses[filled]
        fine = (widths < _FINE_BIN * widths.sum()) & (masses < _FINE_BIN * masses.sum())
        nodes, weights = [], []
        for chosen, (points, shares) in ((fine, _SHORT_GAUSS), (~fine, _GAUSS)):
            nodes.append(left[chosen, None] + widths[chosen, None] * (1 + points) / 2)
            weights.append(masses[chosen, None] * shares / 2)
        joined = np.concatenate(nodes, axis=None)
        order = np.argsort(joined, kind="stable")
        return joined[order], np.concatenate(weights, axis=None)[order]

    def _refined(self, edges: np.ndarray, *, find_modes: bool) -> np.ndarray:
        """Halve the panels that two rules disagree on, or that hide a narrow mode."""
        left, right = edges[:-1], edges[1:]
        for _ in range(_MAX_HALVINGS):
            middle = (left + right) / 2
            # Lobatto's rule samples the edges and the middle, where a jump could hide.
            mass, check = self._mass(left, right), self._mass(left, right, _LOBATTO)
            # Far from 0, rounding of the nodes limits what a narrow panel can reach.
            resolution = np.spacing(np.abs(middle)) / (right - left)
            rough = np.abs(mass - check) > (1e-13 + 30 * resolution) * mass
            rough &= np.maximum(mass, check) > 1e-80
            if find_modes:
                expected = self._marginal.cdf(right) - self._marginal.cdf(left)
                rough |= expected - mass > _MISSED_MASS + 30 * resolution * mass
            rough &= resolution < 1 / 64
            if not rough.any() or len(edges) > _MAX_PANELS:
                break
            edges = np.union1d(edges, middle[rough])
            left = np.append(left[rough], middle[rough])
            right = np.append(middle[rough], right[rough])
        return edges

    def _integrate(
        self, left: np.ndarray, right: np.ndarray, rule: tuple = _GAUSS
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return nodes and weights, one row per panel."""
        half = (right - left)[:, None] / 2
        nodes = np.minimum(left[:, None] + half * (1 + rule[0]), right[:, None])
        return nodes, half * rule[1] * self._marginal.pdf(nodes)

    def _mass(
        self, left: np.ndarray, right: np.ndarray, rule: tuple = _GAUSS
    ) -> np.ndarray:
        return self._integrate(left, right, rule)[1].sum(axis=1)
