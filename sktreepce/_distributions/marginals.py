"""The distribution of one input, as the measures and polynomials of its intervals."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from .._polynomials import recurrences
from .._polynomials.basis import Interval
from .._polynomials.recurrences import Recurrence
from .._polynomials.warps import IDENTITY, Warp
from .panels import Panels
from .scipy_adapter import ScipyDistribution

Measure = tuple[np.ndarray, np.ndarray]

# Rounding: beyond this normal score lies 1e-12, where SciPy's quantiles are often
# wrong.
MAX_SCORE = 7.0
_N_SPLINE_NODES = 561


class Marginal(ABC):
    """A probability distribution on the line. Intervals are ``low <= x < high``.

    Attributes
    ----------
    support : tuple of float
        Smallest closed interval that holds the mass.
    reach : tuple of float
        Finite range beyond which no polynomial is ever continued.
    warp : Warp
        The transform in which this input is expanded.
    """

    support: Interval
    reach: Interval
    warp: Warp

    @abstractmethod
    def measure(self, low: float, high: float) -> Measure:
        """Return nodes and weights that integrate polynomials over the interval."""

    @abstractmethod
    def ppf(self, q: np.ndarray) -> np.ndarray:
        """Return quantiles."""

    @abstractmethod
    def warped(self, warp: Warp) -> "Marginal":
        """Return the same distribution, expanded in another transform."""

    def of_scores(self, z: np.ndarray) -> np.ndarray:
        """Return the quantiles of some standard normal scores, quickly."""
        return self.ppf(ndtr(z.clip(-MAX_SCORE, MAX_SCORE))).clip(*self.support)

    def probability(self, low: float, high: float) -> float:
        """Return the mass of the interval."""
        return float(self.measure(low, high)[1].sum())

    @cached_property
    def score_table(self) -> tuple[np.ndarray, np.ndarray]:
        """Rising values and their normal scores. An atom is amid its mass."""
        x, weights = self.measure(-np.inf, np.inf)
        below = np.cumsum(weights) - weights / 2
        above = np.cumsum(weights[::-1])[::-1] - weights / 2
        scores = np.sign(below - above) * np.abs(ndtri(np.minimum(below, above)))
        return x, scores.clip(-MAX_SCORE, MAX_SCORE)

    def cut_points(self, count: int) -> np.ndarray:
        """Return up to ``count`` thresholds that share the mass equally."""
        return np.unique(self.ppf(np.arange(1, count + 1) / (count + 1)))

    def recurrence(self, low: float, high: float, degree: int) -> Recurrence:
        """Return the polynomials that are orthonormal for the mass in the interval."""
        nodes, weights = self.measure(low, high)
        return recurrences.lanczos(self.warp.forward(nodes), weights, degree)

    def gauss_rule(self, low: float, high: float, n_nodes: int) -> Measure:
        """Return a short rule, exact on the interval up to degree ``2 n_nodes - 1``."""
        nodes, weights = self.measure(low, high)
        if len(nodes) <= max(n_nodes, 16):
            return nodes, weights
        recurrence = recurrences.lanczos(self.warp.forward(nodes), weights, n_nodes)
        if recurrence.degree < n_nodes:
            return nodes, weights
        z, shares = recurrence.gauss_rule()
        return self.warp.inverse(z), shares * weights.sum()


class AtomicMarginal(Marginal):
    """A distribution on a finite set of values: empirical, or declared discrete."""

    def __init__(
        self,
        atoms: np.ndarray,
        weights: np.ndarray,
        reach: Interval,
        warp: Warp = IDENTITY,
    ) -> None:
        self.atoms, self.weights, self.reach, self.warp = atoms, weights, reach, warp
        self.support = (float(atoms[0]), float(atoms[-1]))

    @classmethod
    def from_sample(cls, column: np.ndarray) -> "AtomicMarginal":
        """Return the empirical distribution of a column."""
        atoms, counts = np.unique(column, return_counts=True)
        margin = 1e3 * (atoms[-1] - atoms[0])
        reach = (float(atoms[0] - margin), float(atoms[-1] + margin))
        return cls(atoms, counts / len(column), reach)

    @property
    def is_empirical(self) -> bool:
        """Whether it comes from a sample, so that new values may fall outside it."""
        return self.reach != self.support

    def warped(self, warp: Warp) -> "AtomicMarginal":
        return AtomicMarginal(self.atoms, self.weights, self.reach, warp)

    def reordered(self, order: np.ndarray) -> "AtomicMarginal":
        """Return the one whose atom ``k`` has the weight of this one's ``order[k]``."""
        return AtomicMarginal(self.atoms, self.weights[order], self.reach, self.warp)

    def measure(self, low: float, high: float) -> Measure:
        start, stop = np.searchsorted(self.atoms, (low, high))
        return self.atoms[start:stop], self.weights[start:stop]

    def ppf(self, q: np.ndarray) -> np.ndarray:
        edges = np.r_[-np.inf, np.cumsum(self.weights[:-1]), np.inf]
        # The guess is right if the weights are equal, and far quicker than a search.
        places = np.fmin(q * len(self.atoms), len(self.atoms) - 1).astype(np.intp)
        is_wrong = ~((edges[places] < q) & (q <= edges[1:][places]))
        places[is_wrong] = np.searchsorted(edges[1:-1], q[is_wrong])
        return self.atoms[places]

    def cut_points(self, count: int) -> np.ndarray:
        gaps = midpoint(self.atoms[:-1], self.atoms[1:])
        if len(gaps) <= count:
            return gaps
        levels = np.arange(1, count + 1) / (count + 1)
        mass_below = np.cumsum(self.weights[:-1])
        nearest = np.interp(levels, mass_below, np.arange(len(gaps)))
        return gaps[np.unique(np.floor(nearest + 0.5 + 1e-6).astype(int))]


class UniformMarginal(Marginal):
    """The uniform distribution, whose polynomials are Legendre's on every interval."""

    def __init__(self, low: float, high: float) -> None:
        self.support = self.reach = (low, high)
        self.warp = IDENTITY

    def warped(self, warp: Warp) -> "ContinuousMarginal":
        low, high = self.support
        return ContinuousMarginal(
            ScipyDistribution(stats.uniform(low, high - low)), warp
        )

    @cached_property
    def score_table(self) -> tuple[np.ndarray, np.ndarray]:
        scores = np.linspace(-MAX_SCORE, MAX_SCORE, 1001)
        return self.ppf(ndtr(scores)), scores

    def _clip(self, low: float, high: float) -> Interval:
        return max(low, self.support[0]), min(high, self.support[1])

    def probability(self, low: float, high: float) -> float:
        low, high = self._clip(low, high)
        return max(high - low, 0.0) / (self.support[1] - self.support[0])

    def measure(self, low: float, high: float) -> Measure:
        return self.gauss_rule(low, high, 64)

    def ppf(self, q: np.ndarray) -> np.ndarray:
        return self.support[0] + q * (self.support[1] - self.support[0])

    def recurrence(self, low: float, high: float, degree: int) -> Recurrence:
        return recurrences.legendre(*self._clip(low, high), degree)

    def gauss_rule(self, low: float, high: float, n_nodes: int) -> Measure:
        mass = self.probability(low, high)
        if mass == 0.0:
            return np.empty(0), np.empty(0)
        nodes, shares = self.recurrence(low, high, n_nodes).gauss_rule()
        return nodes, shares * mass


class ContinuousMarginal(Marginal):
    """A SciPy distribution with a density, integrated numerically on each interval."""

    def __init__(self, source: ScipyDistribution, warp: Warp | None = None) -> None:
        self.source = source
        self.support = source.support()
        self.warp = source.tail_warp() if warp is None else warp

    def warped(self, warp: Warp) -> "ContinuousMarginal":
        return ContinuousMarginal(self.source, warp)

    @cached_property
    def _panels(self) -> Panels:
        return Panels(self.source, self.warp)

    @property
    def reach(self) -> Interval:  # type: ignore[override]
        return float(self._panels.edges[0]), float(self._panels.edges[-1])

    @property
    def stretches(self) -> np.ndarray:
        """The ends of each stretch that holds mass, one row per stretch."""
        return self._panels.stretches

    def measure(self, low: float, high: float) -> Measure:
        return self._panels.measure(low, high)

    def ppf(self, q: np.ndarray) -> np.ndarray:
        return self.source.ppf(q)

    def at_scores(self, u: np.ndarray) -> np.ndarray:
        """Return the quantiles of some standard normal scores."""
        x, is_upper = np.empty(len(u)), u > 0
        # A level near 1 has lost the digits that its distance from 1 still has.
        x[is_upper] = self.source.isf(ndtr(-u[is_upper]))
        x[~is_upper] = self.source.ppf(ndtr(u[~is_upper]))
        return x.clip(*self.reach)

    def of_scores(self, z: np.ndarray) -> np.ndarray:
        z = z.clip(-MAX_SCORE, MAX_SCORE)
        if len(self.stretches) > 1:
            # A spline would put some points in the gaps.
            return self.at_scores(z)
        return np.asarray(self._score_spline(z)).clip(*self.reach)

    @cached_property
    def _score_spline(self) -> PchipInterpolator:
        """`at_scores` to about five digits; SciPy may take a millisecond a quantile."""
        u = np.linspace(-MAX_SCORE, MAX_SCORE, _N_SPLINE_NODES)
        x = self.at_scores(u)
        known = np.isfinite(x)
        return PchipInterpolator(u[known], np.sort(x[known]))

    def recurrence(self, low: float, high: float, degree: int) -> Recurrence:
        if low <= self.support[0] and high >= self.support[1] and self.warp.is_identity:
            classical = self.source.classical_recurrence(degree)
            if classical is not None:
                return classical
        return super().recurrence(low, high, degree)


def midpoint(below: Any, above: Any) -> Any:
    """Return a ``t`` with ``below < t <= above``, even for adjacent floats."""
    middle = below + (above - below) / 2
    return np.where(middle > below, middle, above)


def marginal_from_scipy(source: ScipyDistribution) -> Marginal:
    """Return the cheapest exact representation of a SciPy distribution."""
    if source.is_discrete:
        atoms, weights = source.atoms()
        reach = (float(atoms[0]), float(atoms[-1]))
        return AtomicMarginal(atoms, weights, reach, source.tail_warp())
    if source.family == "uniform":
        return UniformMarginal(*source.support())
    return ContinuousMarginal(source)
