"""Detect declared distributions that put much of their mass where no run fell.

A stretch without runs is reported only if it holds much of the mass, and if chance
would not leave it empty even in an uneven design that covers the distribution.
"""

from collections.abc import Callable, Sequence
from functools import cache
from math import prod

import numpy as np
from scipy.special import bdtr, smirnovi

from .._distributions.marginals import AtomicMarginal, Marginal, UniformMarginal
from .._model.expansion import unique_rows
from .._runtime.quiet import allowing_underflow
from .caveats import listed

# For one stretch, and shared among the inputs. The stretch is picked after the fact,
# so the most uneven designs that are allowed set off some tens of times as many.
_FALSE_ALARM_RATE = 1e-4
# Much of the mass: between the 5% beyond two standard deviations of a normal
# distribution, where designs often stop, and the 32% beyond one.
_MUCH = 0.2
# An atom of a distribution with fewer than 8 equal ones is a case of its own, which no
# design may step over as a grid steps over the values of a long range.
_HEAVY_ATOM = 1 / 8
# A gap counts as wide from five mean spacings, which random runs exceed on 4% of the
# mass, but never below 1% of the mass: enough runs cover a distribution however they
# lean.
_WIDE_SPACINGS, _WIDE_MASS = 5, 0.01
# The mass of a normal distribution beyond three standard deviations, on one side.
_TAIL = 0.00135
_MIN_ROWS = 5


@allowing_underflow
def describe_unvisited(
    marginals: Sequence[Marginal], X: np.ndarray, names: Sequence[str]
) -> str | None:
    """Name any inputs whose runs leave much of their declared mass unvisited."""
    if len(X) < _MIN_ROWS:
        return None
    rate, n_runs = _FALSE_ALARM_RATE / len(marginals), cache(lambda: _count_runs(X))
    findings = []
    for marginal, column, name in zip(marginals, X.T, names, strict=True):
        values = np.unique(column)
        # Whoever fixed an input knows that the runs say nothing of it.
        is_fixed = len(values) == 1
        if is_fixed or (
            isinstance(marginal, AtomicMarginal)
            and np.array_equal(values, marginal.atoms)
        ):
            continue
        gaps = _Gaps(marginal, values, rate, n_runs)
        found = gaps.outer() or gaps.inner() or gaps.atoms() or gaps.logarithmic()
        if found:
            findings.append(f"For {name!r}, {found}.{_scipy_hint(marginal, values)}")
    if not findings:
        return None
    if len(findings) > 3:
        findings[3:] = [f"The same holds for {len(findings) - 3} more of the inputs."]
    return (
        "The runs leave much of a declared distribution's mass unvisited, and the "
        f"indices weigh the model where no run informs it. {' '.join(findings)}"
    )


def margins(marginal: Marginal, low: float, high: float) -> tuple[float, float]:
    """Return how far below and above the runs' range a new run is still like them.

    That is as far as another twentieth of them would reach, if their spacing went on as
    it does near that end. For a log-uniform distribution, it is a factor.
    """
    x, weights = marginal.measure(low, np.nextafter(high, np.inf))
    if len(x) < 2:
        return 0.0, 0.0
    levels = np.cumsum(weights) - weights / 2
    levels = (levels - levels[0]) / np.ptp(levels)
    found = []
    for own in ([0.0, 0.2, 0.4], [1.0, 0.8, 0.6]):
        outer, inner = np.abs(np.diff(np.interp(own, levels, x)))
        margin = outer / 4 * min(outer / (inner or np.inf), 1.0)
        found.append(float(min(margin, (high - low) / 20)))
    return found[0], found[1]


class _Gaps:
    """The stretches before, between and after the distinct values of one input."""

    def __init__(
        self,
        marginal: Marginal,
        values: np.ndarray,
        rate: float,
        n_runs: Callable[[], int],
    ) -> None:
        self.marginal, self.values, self.rate, self.n_runs = (
            marginal,
            values,
            rate,
            n_runs,
        )
        below, through = _levels(marginal, values)
        self.starts, self.ends = np.append(0.0, through), np.append(below, 1.0)
        self.masses = self.ends - self.starts
        self.steps = np.diff(values)
        # Levels of a grid, or the values of a count: every run is a try at a new one.
        even = self.steps <= 1.01 * self.steps.min(initial=np.inf)
        self.is_lattice = len(values) <= 3 or even.mean() >= 2 / 3

    def outer(self) -> str | None:
        """Describe the mass beyond the runs, or beyond all but a few stragglers."""
        n_values = len(self.values)
        for k in sorted({0, min(n_values // 100, 5)}):
            if k and isinstance(self.marginal, UniformMarginal | AtomicMarginal):
                break
            gaps = np.r_[: k + 1, n_values - k : n_values + 1]
            if self._is_neglected(gaps, 2 * k, self.is_lattice):
                runs = f"all but {2 * k} of its values" if k else "all its values"
                return (
                    f"{self.masses[gaps].sum():.0%} of the mass lies outside "
                    f"[{self.values[k]:.6g}, {self.values[-1 - k]:.6g}], which holds "
                    f"{runs}"
                )
        return None

    def inner(self) -> str | None:
        """Describe a hole between two runs."""
        # Two or three levels are a screening design, whose gaps are deliberate.
        if len(self.values) <= 3:
            return None
        for k in np.flatnonzero(self.masses[1:-1] >= _MUCH):
            # A grid's own step is no hole, and a few levels have no typical step.
            skips = len(self.values) > 5 and self.steps[k] > 2.5 * self.steps.min()
            if self._is_neglected(np.array([k + 1]), 0, self.is_lattice and skips):
                return (
                    f"{self.masses[k + 1]:.0%} of the mass lies between "
                    f"{self.values[k]:.6g} and {self.values[k + 1]:.6g}, with no run"
                )
        return None

    def atoms(self) -> str | None:
        """Describe the likely values of a discrete distribution that no run has."""
        if not isinstance(self.marginal, AtomicMarginal):
            return None
        heavy = self.marginal.weights > _HEAVY_ATOM
        missed = heavy & ~np.isin(self.marginal.atoms, self.values)
        mass = self.marginal.weights[missed].sum()
        if mass < _MUCH - 1e-9:
            return None
        if 2 ** heavy.sum() * (1 - mass) ** self.n_runs() > self.rate:
            return None
        listed = ", ".join(f"{atom:.6g}" for atom in self.marginal.atoms[missed])
        return f"{mass:.0%} of the mass lies on values that no run has: {listed}"

    def logarithmic(self) -> str | None:
        """Describe the wide gaps that a log-uniform sample leaves in plain bounds.

        Its gaps are no worse than those of a small design with a cluster of added
        runs, which is legitimate. Its even logarithms are what give it away.
        """
        n_values = len(self.values)
        spans_zero = self.values[0] <= 0 <= self.values[-1]
        if spans_zero or not isinstance(self.marginal, UniformMarginal):
            return None
        wide = self.masses > max(_WIDE_SPACINGS / n_values, _WIDE_MASS)
        mass = self.masses[wide].sum()
        if mass < _MUCH:
            return None
        logs = np.sort(np.log(np.abs(self.values)))
        from_log = _distance((logs - logs[0]) / (np.ptp(logs) or 1.0))
        from_marginal = _distance(self.ends[:-1])
        # The runs must pass Kolmogorov's test on the log scale and clearly fail it on
        # the plain one. A beta(2, 2) or arcsine design is about 0.1 from uniform.
        fits_log = from_log < min(smirnovi(n_values, 1e-3), from_marginal / 2)
        if not fits_log or from_marginal < 0.1 + smirnovi(n_values, self.rate):
            return None
        return (
            f"{mass:.0%} of the mass lies in wide gaps between runs that are spread "
            "evenly on a log scale; bounds declare a uniform distribution, and "
            "scipy.stats.loguniform may be the one meant"
        )

    def _is_neglected(self, gaps: np.ndarray, n_inside: int, by_runs: bool) -> bool:
        """Tell whether the gaps hold much mass, and too few runs for chance."""
        mass, n_values = self.masses[gaps].sum(), len(self.values)
        # Evenly placed values leave up to two spacings outside their range.
        if mass < max(_MUCH, min(2.01 / (n_values + 1), 0.9)):
            return False
        # Off a lattice, one value only fixes where the stretch starts.
        tries = self.n_runs() if by_runs else n_values - 1
        share = float(np.clip(self._least_share(gaps), 0.0, 1.0))
        return bool(bdtr(n_inside, tries, share) < self.rate)

    def _least_share(self, gaps: np.ndarray) -> float:
        """Return the least share of a covering design that falls in the gaps."""
        levels = np.clip([self.starts[gaps], self.ends[gaps]], 0.0, 1.0)
        if isinstance(self.marginal, UniformMarginal):
            # Designs that crowd the centre as beta(2, 2), or the bounds as the arcsine.
            central = levels**2 * (3 - 2 * levels)
            marginal = np.arcsin(np.sqrt(levels)) * 2 / np.pi
            return min(np.diff(u, axis=0).sum() for u in (central, marginal))
        # A sample of the distribution of half the size, or an even spread over its
        # range. The second is no excuse for missing the bulk of a very skewed
        # distribution.
        mass = min(self.masses[gaps].sum(), 1.0)
        low, high = self.marginal.ppf(np.array([_TAIL, 1 - _TAIL]))
        edges = np.r_[min(low, self.values[0]), self.values, max(high, self.values[-1])]
        even = np.diff(edges)[gaps].sum() / (np.ptp(edges) or 1.0)
        return min(1 - np.sqrt(1 - mass), max(even, mass**2 / 2))


def _levels(marginal: Marginal, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mass below each value, without and with the value's own."""
    if isinstance(marginal, UniformMarginal):
        levels = np.interp(values, marginal.support, (0.0, 1.0))
        return levels, levels
    nodes, weights = marginal.measure(-np.inf, np.inf)
    total = np.append(0.0, np.cumsum(weights))
    if isinstance(marginal, AtomicMarginal):
        below = total[np.searchsorted(nodes, values)]
        return below, total[np.searchsorted(nodes, values, "right")]
    # Close enough, and SciPy may integrate the density anew for each value.
    levels = np.interp(values, nodes, total[1:] - weights / 2)
    return levels, levels


def _distance(levels: np.ndarray) -> float:
    """Return Kolmogorov's distance from sorted levels to the uniform distribution."""
    middles = (np.arange(len(levels)) + 0.5) / len(levels)
    return float(np.abs(levels - middles).max() + 0.5 / len(levels))


def _count_runs(X: np.ndarray) -> int:
    """Count the rows; repeats count only among so few points that chance makes them."""
    distinct = unique_rows(X)[0]
    n_points = prod(len(np.unique(column)) for column in distinct.T)
    return len(distinct) if n_points > 2 * len(distinct) else len(X)


def _scipy_hint(marginal: Marginal, values: np.ndarray) -> str:
    """Explain ``uniform(a, b)`` if the runs fill what its arguments seem to say."""
    low, high = marginal.support
    meant = high - low
    fills = 0 < low < meant and (low + meant) / 2 < values[-1] <= meant * (1 + 1e-5)
    if not (isinstance(marginal, UniformMarginal) and fills):
        return ""
    return (
        f" SciPy's uniform(a, b) ends at a + b, here {high:g}; for a distribution that "
        f"ends at {meant:g}, give the bounds ({low:g}, {meant:g})."
    )


def undeclared(marginals: Sequence[Marginal], names: Sequence[str]) -> str | None:
    """Say which inputs have only the empirical distribution of their runs, if any."""
    pairs = zip(marginals, names, strict=True)
    found = [
        n
        for marginal, n in pairs
        if isinstance(marginal, AtomicMarginal) and marginal.is_empirical
    ]
    return f"there is none for {listed(found)}" if found else None
