"""The candidate thresholds of one input in one node, and their scores."""

import numpy as np

from .._distributions.marginals import midpoint
from .cut_costs import CutEvaluator

# Budget: the cuts that one step of the zoom evaluates in a stretch.
_POINTS_PER_ZOOM = 5


class AxisScan:
    """Cuts of a node's rows along one input. Cut ``c`` sends ``order[:c]`` left.

    Attributes
    ----------
    cuts, thresholds : ndarray of shape (n_cuts,)
        The candidates, in increasing order.
    costs, uncertainties : ndarray of shape (2, n_cuts)
        What `CutEvaluator.evaluate` returned for them. A cut that has not been
        evaluated has infinite costs.
    """

    order: np.ndarray
    thresholds: np.ndarray

    def __init__(self, feature: int, cuts: np.ndarray) -> None:
        self.feature, self.cuts = feature, cuts
        self.costs = np.full((2, len(cuts)), np.inf)
        self.excesses = np.zeros((2, len(cuts)))

    def coarse(self, stride: int) -> np.ndarray:
        """Flag the cuts to evaluate first, which here are all of them."""
        return np.ones(len(self.cuts), dtype=bool)

    def bounds(self) -> np.ndarray:
        """Return the least TSE that each unevaluated cut can have; else infinity.

        The left TSE never falls, and the right never rises, with the cut.
        """
        is_open = np.isinf(self.costs[0])
        left, right = np.where(is_open, 0.0, self.costs - self.excesses)
        least = np.maximum.accumulate(left) + np.maximum.accumulate(right[::-1])[::-1]
        return np.where(is_open, least, np.inf)

    @property
    def totals(self) -> np.ndarray:
        """Cost of both children of each cut."""
        return self.costs[0] + self.costs[1]


class MeshScan(AxisScan):
    """Cuts at fixed thresholds. Rows are binned, never sorted."""

    def __init__(
        self, feature: int, x: np.ndarray, mesh: np.ndarray, min_rows: int
    ) -> None:
        bins = np.searchsorted(mesh, x, side="right")
        # Small integers are sorted by counting, in linear time.
        order = np.argsort(bins.astype(np.min_scalar_type(len(mesh))), kind="stable")
        self.order = order.astype(np.min_scalar_type(-len(x)))
        counts = np.bincount(bins, minlength=len(mesh) + 1)[:-1]
        cuts = np.cumsum(counts)
        usable = (counts > 0) & (cuts >= min_rows) & (cuts <= len(x) - min_rows)
        super().__init__(feature, cuts[usable])
        self.thresholds = mesh[usable]

    def coarse(self, stride: int) -> np.ndarray:
        stride = stride if len(self.cuts) > 2 * stride else 1
        return np.arange(len(self.cuts)) % stride == stride // 2


class GapScan(AxisScan):
    """Cuts in the gaps between samples, starting from a mesh and zooming in."""

    def __init__(
        self, feature: int, x: np.ndarray, mesh: np.ndarray | int, min_rows: int
    ) -> None:
        self.order = np.argsort(x, kind="stable")
        self._sorted = x[self.order]
        gaps = np.flatnonzero(self._sorted[1:] > self._sorted[:-1]) + 1
        self._gaps = gaps = gaps[(gaps >= min_rows) & (gaps <= len(x) - min_rows)]
        if isinstance(mesh, int):
            start = np.arange(1, mesh + 1) * len(x) // (mesh + 1)
            start = gaps if len(gaps) <= mesh else start
        else:
            start = np.searchsorted(self._sorted, mesh)
        start = start[(start > 0) & (start < len(x))] if len(gaps) else gaps
        super().__init__(feature, np.unique(gaps[np.searchsorted(gaps[:-1], start)]))

    @property
    def thresholds(self) -> np.ndarray:  # type: ignore[override]
        return midpoint(self._sorted[self.cuts - 1], self._sorted[self.cuts])

    def usable(self, cuts: np.ndarray) -> np.ndarray:
        """Keep the cuts that fall in a gap and leave both children enough rows."""
        return cuts[np.isin(cuts, self._gaps)]

    def zoom(self, evaluator: CutEvaluator, beam: int) -> None:
        """Evaluate ever finer cuts until the best one has no unevaluated neighbour.

        Up to ``beam`` other stretches are opened at each level, if their bound allows
        a better cut: the left TSE never falls, and the right never rises, with the cut.
        """
        while True:
            ranks = np.searchsorted(self._gaps, self.cuts)
            edges = np.concatenate([[-1], ranks, [len(self._gaps)]])
            best = int(np.argmin(self.totals))
            bounds = np.append(0.0, self.costs[0]) + np.append(self.costs[1], 0.0)
            unopened = np.diff(edges) > 1
            hopeful = np.flatnonzero(unopened & (bounds < self.totals[best]))
            chosen = {k for k in (best, best + 1) if unopened[k]}
            chosen.update(hopeful[np.argsort(bounds[hopeful])[:beam]].tolist())
            if not chosen:
                return
            shares = np.arange(1, _POINTS_PER_ZOOM + 1) / (_POINTS_PER_ZOOM + 1)
            ranks = np.concatenate(
                [edges[k] + 1 + shares * (edges[k + 1] - edges[k] - 1) for k in chosen]
            )
            self._add(evaluator, self._gaps[np.unique(ranks.astype(int))])

    def _add(self, evaluator: CutEvaluator, cuts: np.ndarray) -> None:
        for start in range(0, len(cuts), evaluator.batch_size):
            batch = cuts[start : start + evaluator.batch_size]
            costs, excesses = evaluator.evaluate(self.order, batch)
            merged = np.append(self.cuts, batch)
            rank = np.argsort(merged)
            self.cuts = merged[rank]
            self.costs = np.hstack([self.costs, costs])[:, rank]
            self.excesses = np.hstack([self.excesses, excesses])[:, rank]
