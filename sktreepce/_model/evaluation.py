"""Evaluate a sum of expansions. Every prediction of every estimator is made here.

Rows are first sent down the cuts that separate the boxes, so that a tree costs one leaf
a row. The expansions that meet in a region are then evaluated together, as a `TermSum`.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from .._polynomials.basis import WHOLE_LINE, Basis
from .._polynomials.warps import Warp
from .expansion import Box, Expansion, split_box
from .term_sum import TermSum


class Evaluator:
    """The sum of some expansions, whether or not their boxes overlap."""

    def __init__(self, expansions: Sequence[Expansion]) -> None:
        self.expansions = expansions
        self.sizes = np.array([len(expansion.coef) for expansion in expansions])
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.lows, self.highs = np.array([e.box for e in expansions]).transpose(2, 0, 1)
        everywhere = (WHOLE_LINE,) * self.lows.shape[1]
        # An empty box would count on both sides of a cut, and be cut off for ever.
        members = np.flatnonzero((self.lows < self.highs).all(axis=1))
        self.root = Region(self, everywhere, members)

    def __call__(self, X: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Return the sum at each row, or one sum for each row of other coefficients."""
        total = np.zeros((len(X),) if weights is None else (len(weights), len(X)))
        columns = _Columns(X)
        waiting: list[tuple[Region, np.ndarray | None]] = [(self.root, None)]
        while waiting:
            region, rows = waiting.pop()
            if region.terms is not None:
                own = None if weights is None else weights[:, region.positions]
                where = slice(None) if rows is None else rows
                total[..., where] += region.terms(X, rows, own)
            if region.cut is not None:
                feature, threshold = region.cut
                rows = np.arange(len(X)) if rows is None else rows
                is_below = columns[feature].take(rows) < threshold
                sides = rows.compress(is_below), rows.compress(~is_below)
                pairs = zip(region.children, sides, strict=True)
                waiting += [pair for pair in pairs if len(pair[1])]
        return total


class _Columns(dict[int, np.ndarray]):
    """Contiguous copies of the columns that cuts read, which are quicker to gather."""

    def __init__(self, X: np.ndarray) -> None:
        self._X = X

    def __missing__(self, feature: int) -> np.ndarray:
        column = self[feature] = np.ascontiguousarray(self._X[:, feature])
        return column


class Region:
    """A box, the expansions evaluated on all its rows, and perhaps a cut for the rest.

    Its parts are laid out when a row first reaches them.
    """

    def __init__(self, evaluator: Evaluator, box: Box, members: np.ndarray) -> None:
        self._all, self.box, self._members = evaluator, box, members

    @cached_property
    def cut(self) -> tuple[int, float] | None:
        """The input and threshold with the most terms wholly on one side or the other.

        There is none if it would cross more terms than it separates.
        """
        if len(self._members) < 2:
            return None
        lows, highs = self._all.lows[self._members], self._all.highs[self._members]
        sizes, (low, high) = self._all.sizes[self._members], np.transpose(self.box)
        # An expansion that fills the region is needed on every row in any case.
        n_partial = sizes @ ((lows > low) | (highs < high)).any(axis=1)
        best, most = None, n_partial / 2
        for j in np.flatnonzero((lows > low).any(axis=0) & (highs < high).any(axis=0)):
            thresholds = np.unique(highs[:, j])
            below = _total_up_to(highs[:, j], sizes, thresholds)
            above = _total_up_to(-lows[:, j], sizes, -thresholds)
            # The fraction prefers the more even of two cuts that separate as much.
            least = np.minimum(below, above)
            merits = np.where(least > 0, below + above + least / n_partial, 0.0)
            if merits.max() > most:
                best, most = (int(j), float(thresholds[merits.argmax()])), merits.max()
        return best

    @cached_property
    def _sides(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The expansions below the cut, above it, and across it."""
        members = self._members
        if self.cut is None:
            return members[:0], members[:0], members
        feature, threshold = self.cut
        below = self._all.highs[members, feature] <= threshold
        above = ~below & (self._all.lows[members, feature] >= threshold)
        return members[below], members[above], members[~(below | above)]

    @cached_property
    def children(self) -> list["Region"]:
        """The regions below and above the cut."""
        boxes = split_box(self.box, *self.cut) if self.cut else ()
        pairs = zip(boxes, self._sides, strict=False)
        return [Region(self._all, box, members) for box, members in pairs]

    @property
    def expansions(self) -> list[Expansion]:
        """Those that are not passed on to a child."""
        return [self._all.expansions[k] for k in self._sides[2]]

    @cached_property
    def terms(self) -> TermSum | None:
        """The sum of those."""
        return TermSum(own, self.box) if (own := self.expansions) else None

    @cached_property
    def positions(self) -> np.ndarray:
        """Where the coefficients of `terms` stand among those of all the expansions."""
        starts, sizes = self._all.starts, self._all.sizes
        return np.concatenate([starts[k] + np.arange(sizes[k]) for k in self._sides[2]])


def _total_up_to(keys: np.ndarray, sizes: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Sum the sizes whose key is at most each limit."""
    order = np.argsort(keys)
    totals = np.append(0, np.cumsum(sizes[order]))
    return totals[np.searchsorted(keys[order], limits, "right")]


def evaluate_inside(
    expansion: Expansion, X: np.ndarray, rows: np.ndarray | None = None
) -> np.ndarray:
    """Evaluate one expansion on ``X[rows]``, taken as inside its box."""
    return TermSum([expansion], expansion.box)(X, rows)


class Gradient:
    """Holds, for each input and each warp of it, the slope in the warped variable."""

    def __init__(self, expansions: Sequence[Expansion]) -> None:
        groups: dict[tuple[int, Warp], list[Expansion]] = defaultdict(list)
        differentiated = cache(_differentiated)
        for expansion in expansions:
            for j in np.flatnonzero(expansion.alphas.any(axis=0)).tolist():
                bases, own = list(expansion.bases), expansion.alphas[:, j] > 0
                bases[j] = basis = differentiated(bases[j])
                if basis.interval[0] < basis.interval[1]:
                    terms = expansion.alphas[own], expansion.coef[own]
                    groups[j, basis.warp].append(Expansion(tuple(bases), *terms))
        self._slopes = {key: Evaluator(group) for key, group in groups.items()}

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """Return a column for each input."""
        gradient = np.zeros(X.shape)
        for (j, warp), slope in self._slopes.items():
            gradient[:, j] += warp.slope(X[:, j]) * slope(X)
        return gradient


def _differentiated(basis: Basis) -> Basis:
    """Return the constant, then the other functions' slopes, where they have any."""
    slopes = basis.recurrence.derivatives()
    slopes = slopes if basis.mixing is None else basis.mixing @ slopes
    slopes[0, 0] = 1.0
    low = max(basis.interval[0], basis.trusted[0])
    high = min(basis.interval[1], np.nextafter(basis.trusted[1], np.inf))
    return replace(basis, interval=(low, high), mixing=slopes)
