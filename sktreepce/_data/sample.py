"""Training data in the form that solvers and growers read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._distributions.joint import JointDistribution
from .._distributions.marginals import Marginal
from .._model.box_sum import BoxSum
from .._model.evaluation import Evaluator
from .._model.expansion import Expansion
from .design import Design, distinct_rows, is_small_grid, places_in_blocks
from .weights import (
    Weights,
    group_means,
    mean_and_spread,
    normalised,
    unwhitened,
    weights_of,
    whitened,
)

_EPS = np.finfo(np.float64).eps
# Rounding: below this share of the output's spread, an error is the solvers' own.
_SOLVER_NOISE = 1e-11
# Budget: holding a block out costs the square of its rows, so larger ones are thinned.
MAX_BLOCK_ROWS = 40


@dataclass(frozen=True, eq=False)
class Sample:
    """Inputs with their distributions, and the output as ``offset + scale * y``.

    ``floor`` is the squared error in ``y`` that rounding of the data can explain.
    ``discrete`` flags the inputs that take only counts or declared values, and
    ``is_dependent`` tells that new runs, like these, avoid much of the inputs' box.
    ``keeps_warps`` tells that other outputs' fits share the distributions' warps.
    The ``weights`` are those that were given, over their mean, ``unit_weight``.
    """

    X: np.ndarray
    y: np.ndarray
    marginals: tuple[Marginal, ...]
    offset: float
    scale: float
    floor: float
    design: Design
    discrete: np.ndarray
    is_dependent: bool
    keeps_warps: bool = False
    weights: Weights = None
    unit_weight: float = 1.0

    @classmethod
    def standardised(
        cls,
        X: np.ndarray,
        y: np.ndarray,
        marginals: tuple[Marginal, ...],
        design: Design,
        discrete: np.ndarray,
        is_dependent: bool,
        weights: Weights = None,
    ) -> "Sample":
        """Give the output mean 0 and variance 1, or make it all 0 if it is constant."""
        size, weights = float(np.abs(y).max()), normalised(weights)
        about = design, discrete, is_dependent, False, weights
        if np.ptp(y) <= 4 * _EPS * size:
            floor = _SOLVER_NOISE**2
            return cls(X, np.zeros(len(y)), marginals, float(y[0]), 1.0, floor, *about)
        offset, scale = (size * own for own in mean_and_spread(y / size, weights))
        low, high = X.min(axis=0), X.max(axis=0)
        widths = np.where(high - low > 1e3 * _EPS * np.abs(high), high - low, np.inf)
        coarseness = min(float((np.maximum(-low, high) / widths).max()), 1e10)
        noise = _SOLVER_NOISE + _EPS * (size / scale + 8 * coarseness)
        floor = min(noise, 0.01) ** 2
        return cls(X, (y - offset) / scale, marginals, offset, scale, floor, *about)

    @property
    def n_units(self) -> int:
        """The number of rows or, if there are blocks, of blocks."""
        return self.design.n_units(np.arange(len(self.y)))

    @property
    def mean(self) -> float:
        """The weighted mean of ``y``."""
        return float(np.average(self.y, weights=self.weights))

    @property
    def variance(self) -> float:
        """The mean square of the whitened errors of that mean."""
        return float(np.mean(self.whiten(self.y - self.mean) ** 2))

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """Multiply each row, along the first axis, by the root of its weight."""
        return whitened(values, self.weights)

    def unwhiten(self, values: np.ndarray) -> np.ndarray:
        """Undo `whiten`."""
        return unwhitened(values, self.weights)

    @property
    def has_levels(self) -> np.ndarray:
        """Whether each input has a design's levels, between which new runs fall."""
        return np.asarray(self.design.stepped & ~self.discrete)

    def with_output(self, y: np.ndarray) -> "Sample":
        """Return the same runs, with another output in its own units."""
        about = self.design, self.discrete, self.is_dependent, self.weights
        other = Sample.standardised(self.X, y, self.marginals, *about)
        return replace(other, keeps_warps=self.keeps_warps)

    def take(self, rows: np.ndarray | slice) -> "Sample":
        """Return some of the rows."""
        X = self.X[rows] if isinstance(rows, slice) else self.X.take(rows, axis=0)
        design, weights = self.design.take(rows), weights_of(self.weights, rows)
        return replace(self, X=X, y=self.y[rows], design=design, weights=weights)

    def thinned(self, limit: int) -> "Sample":
        """Return at most ``limit`` rows, few enough in each block to hold it out."""
        sample = self.take(spread_rows(len(self.y), limit))
        blocks = sample.design.blocks
        if blocks is None or np.bincount(blocks).max() <= MAX_BLOCK_ROWS:
            return sample
        order = np.random.default_rng(0).permutation(len(blocks))
        kept = order[places_in_blocks(blocks[order]) < MAX_BLOCK_ROWS]
        return sample.take(np.sort(kept))

    def skips_counts(self, feature: int) -> bool:
        """Tell whether an input holds counts, and no row has some possible ones."""
        x = self.X[:, feature]
        are_counts = self.discrete[feature] and not (x % 1).any()
        return bool(are_counts and np.ptp(x) >= len(np.unique(x)))

    def between_rows(self, feature: int) -> np.ndarray:
        """Return equally likely values of an input, between the sampled ones.

        A gap has the mass of the rarer of its two levels, spread evenly in the variable
        of the expansion. A design's levels are no sample, so each of their gaps gets as
        much again in proportion to its width.
        """
        x, warp = np.sort(self.X[:, feature]), self.marginals[feature].warp
        edges = np.flatnonzero(x[1:] > x[:-1]) + 1
        skips = self.skips_counts(feature)
        if not len(edges) or (self.discrete[feature] and not skips):
            return np.repeat(x, 2)
        counts = np.diff(np.concatenate([[0], edges, [len(x)]]))
        half = np.minimum(counts[:-1], counts[1:]) / 2
        ranks = np.ravel([edges - half, edges + half], order="F")
        z = warp.forward(np.ravel([x[edges - 1], x[edges]], order="F"))
        values = np.interp(np.arange(0.25, len(x), 0.5), ranks, z)
        if self.design.stepped[feature]:
            even = np.linspace(z[0], z[-1], 2 * int(4 * half.sum()) + 1)[1::2]
            values = np.append(values, even)
        return np.round(warp.inverse(values)) if skips else warp.inverse(values)

    def without_repeats(self) -> "Sample":
        """Average the runs at each repeated point, which would fool leave-one-out.

        A small full factorial is kept as it is: new runs can only repeat its points.
        """
        first, group = distinct_rows(self.X)
        if len(first) == len(self.X) or is_small_grid(self.X[first]):
            return self
        means, totals = group_means(self.y, group, self.weights)
        # Draws of discrete inputs repeat by chance, and then gain no precision.
        is_exact = self.weights is None and (self.y == self.y[first][group]).all()
        weights = None if is_exact else normalised(totals)
        return replace(self.take(first), y=means, weights=weights)

    def averaged(self, y: np.ndarray) -> np.ndarray:
        """Average an output as `without_repeats` does, keeping a shared value exact."""
        first, group = distinct_rows(self.X)
        if len(first) == len(self.X) or is_small_grid(self.X[first]):
            return y
        return y[first] + group_means(y - y[first][group], group, self.weights)[0]

    def pure_error(self) -> float:
        """Return the variance that averaging the repeats takes out of ``y``."""
        if (distinct := self.without_repeats()) is self:
            return 0.0
        means = distinct.y[distinct_rows(self.X)[1]]
        return float(np.mean(self.whiten(self.y - means) ** 2))

    def by_run(self, errors: np.ndarray, size: float) -> np.ndarray:
        """Return each run's fitted output and its held-out error, in their own units.

        The ``errors`` are those of `without_repeats`, and get ``size`` as mean square.
        """
        distinct = self.without_repeats()
        rows = slice(None) if distinct is self else distinct_rows(self.X)[1]
        errors = np.nan_to_num(errors)
        errors *= np.sqrt(size / (np.mean(distinct.whiten(errors) ** 2) or 1.0))
        outputs = self.offset + self.scale * distinct.y
        return np.array([outputs[rows], self.scale * errors[rows]])

    def reordered(self, order: np.ndarray) -> "Sample":
        """Return the sample whose input ``k`` is this one's ``order[k]``."""
        marginals = tuple(self.marginals[j] for j in order)
        design = replace(self.design, stepped=self.design.stepped[order])
        X, discrete = self.X.take(order, axis=1), self.discrete[order]
        return replace(self, X=X, marginals=marginals, design=design, discrete=discrete)

    def evaluate(self, expansions: Sequence[Expansion], X: np.ndarray) -> np.ndarray:
        """Evaluate a sum of expansions fitted to ``y``, in the units of ``y``."""
        return Evaluator(expansions)(X)

    def model(self, expansions: list[Expansion]) -> BoxSum:
        """Return the sum of expansions fitted to ``y``, in the output's own units."""
        distribution = JointDistribution(self.marginals)
        return BoxSum(distribution, tuple(expansions), self.offset, self.scale)


class BoxFit(NamedTuple):
    """A model with its error bars, and its mean squared error in ``y`` on new runs.

    That mean is weighted. Some fits also give the held-out ``errors`` of the distinct
    rows, not whitened, with NaN for any that was never held out, and a row for each of
    their ``thresholds``: its input, value, importance and agreement.
    """

    model: BoxSum
    error: float
    errors: np.ndarray = np.empty(0)
    thresholds: np.ndarray = np.empty((0, 4))


def spread_rows(n_rows: int, limit: int) -> np.ndarray | slice:
    """Pick at most ``limit`` rows, the same ones each time, blind to their order."""
    if n_rows <= limit:
        return slice(None)
    return np.sort(np.random.default_rng(0).choice(n_rows, limit, replace=False))


class Draft(NamedTuple):
    """A quick fit, and the call that spends the estimator's full effort on it."""

    fit: BoxFit
    finish: Callable[[], BoxFit]
