"""Find a good split where Gram matrices can only rank the cuts."""

from dataclasses import replace

import numpy as np

from .._model.evaluation import evaluate_inside
from .._model.expansion import Expansion
from .._polynomials.basis import Basis
from .._solvers.local import LocalFitter
from .._solvers.solver import Solver
from .axis_scan import AxisScan, GapScan
from .cut_costs import CutEvaluator
from .node import Node, Split
from .splitter import BEAM, Cut, SplitRules, Splitter, first_least

# Budget: the terms that evaluate cuts; a full cubic in five inputs has this many.
_MAX_SEARCH_TERMS = 56
# Budget: what a cut must promise deep in a brisk search, and the factor on its
# parent's risk within which its rows are still handed over.
_BRISK_PROMISE, _CLOSE = 0.1, 1.1
# Budget: the rows that may change sides, and the share of the TSE worth a refit.
_HAND_OVER_ROWS, _HAND_OVER_GAIN = 8, 0.02


class ShortlistSplitter(Splitter):
    """Ranks all cuts by least squares, then lets the solver fit the best.

    If it ``is_brisk``, it fits only a cut that is likely to pay.
    """

    def __init__(
        self,
        fitter: LocalFitter,
        rules: SplitRules,
        n_jobs: int | None = None,
        is_brisk: bool = False,
    ) -> None:
        super().__init__(fitter, rules, n_jobs)
        self._is_brisk = is_brisk
        # Terms are listed in an order of the inputs that shuffling the columns keeps.
        self._order = np.lexsort(
            np.argsort(self._sample.X[:100], axis=0, kind="stable")
        )
        self._cost = rules.criterion.cost
        self._stepped = self._sample.design.stepped & rules.criterion.holds_out

    def best_split(self, node: Node) -> Split | None:
        """Return the node's best split that lowers the TSE or, on levels, the risk."""
        cuts = self._shortlist(node)
        if not cuts:
            return None
        splits = [self._fit_children(node, cut) for cut in cuts]
        best = first_least(list(map(self._cost, splits)))
        split, scan = splits[best], cuts[best][0]
        is_close = not self._is_brisk or split.risk < _CLOSE * node.fit.risk
        if isinstance(scan, GapScan) and is_close:
            split = self._hand_over(node, scan, split)
        is_steadier = self._stepped.any() and split.risk < node.fit.risk
        return split if self._lowers_tse(node, split) or is_steadier else None

    def _cost_terms(
        self, node: Node, bases: tuple[Basis, ...]
    ) -> tuple[np.ndarray, str]:
        solver, n_rows = self.fitter.solver, len(node.rows)
        if solver.fits_every_term:
            return solver.terms(bases, n_rows), "gcv"
        if solver.degree and not self.rules.criterion.holds_out:
            alphas = solver.terms(bases, n_rows)
            if 3 * len(alphas) <= n_rows:
                return alphas, "tse"
        highest = np.array([basis.recurrence.degree for basis in bases])
        limit = min(_MAX_SEARCH_TERMS, max(n_rows // 3, 1))
        terms = search_terms(node.fit.expansion, highest, solver, self._order, limit)
        return terms, "nested"

    def _shortlist(self, node: Node) -> list[Cut]:
        """Return the cuts worth fitting."""
        evaluator, alphas, scans = self._lay_out(node)
        on_levels = [scan for scan in scans if self._stepped[scan.feature]]
        scans = [scan for scan in scans if scan not in on_levels]
        ranked = self._best_in_gaps(node, evaluator, scans) if scans else []
        ranked += self._best_on_levels(node, evaluator, alphas, on_levels)
        return [(scan, first_least(scan.totals)) for scan in ranked]

    def _best_on_levels(
        self,
        node: Node,
        evaluator: CutEvaluator,
        alphas: np.ndarray,
        scans: list[AxisScan],
    ) -> list[AxisScan]:
        """Rank stepped inputs with too low a degree for a child to join its levels."""
        shares = []
        for scan in scans:
            n_levels = len(np.unique(self._sample.X[node.rows, scan.feature]))
            low = np.append(alphas[:, scan.feature] <= (n_levels - 1) // 3, True)
            own = replace(
                evaluator, matrix=np.ascontiguousarray(evaluator.matrix[:, low])
            )
            self._evaluate(own, [scan])
            if isinstance(scan, GapScan):
                scan.zoom(own, 0)
            shares.append(scan.totals.min() / own.uncut())
        ranks = np.argsort(np.array(shares, dtype=np.float32), kind="stable")
        return [scans[k] for k in ranks[:1]]

    def _best_in_gaps(
        self, node: Node, evaluator: CutEvaluator, scans: list[AxisScan]
    ) -> list[AxisScan]:
        """Evaluate the inputs with the same terms, and refine the best."""
        self._evaluate(evaluator, scans)
        scan = scans[first_least([scan.totals.min() for scan in scans])]
        if isinstance(scan, GapScan):
            scan.zoom(evaluator, BEAM if evaluator.cost == "tse" else 0)
        is_slight = self._is_brisk and node.depth > 1
        if is_slight and scan.totals.min() > (1 - _BRISK_PROMISE) * evaluator.uncut():
            return []
        return [scan]

    def _hand_over(self, node: Node, scan: GapScan, split: Split) -> Split:
        """Move the rows next to a cut across it, if the other child fits them better.

        With many terms a child can absorb a few rows from beyond a jump, which hides
        the exact gap from the scan.
        """
        min_rows, cut = self.rules.min_samples_leaf, len(split.children[0].rows)
        start = max(cut - _HAND_OVER_ROWS, min_rows)
        stop = min(cut + _HAND_OVER_ROWS, len(node.rows) - min_rows)
        near = node.rows[scan.order[start:stop]]
        X, y = (rows := self._sample.take(near)).X, rows.y
        if not len(y) or np.isinf(split.risk):
            return split
        misfits = []
        for side, child in enumerate(split.children):
            is_own = (np.arange(start, start + len(y)) >= cut) == side
            # A child's error on its own rows is flattered, so add its typical error.
            typical = child.fit.risk / len(child.rows)
            misfits.append(
                rows.whiten(y - evaluate_inside(child.fit.expansion, X)) ** 2
                + np.where(is_own, typical, 0.0)
            )
        costs = np.append(0.0, np.cumsum(misfits[0] - misfits[1]))
        cuts = scan.usable(np.arange(start, start + len(costs)))
        best = cuts[np.argmin(costs[cuts - start])]
        if costs[cut - start] - costs[best - start] < _HAND_OVER_GAIN * split.tse:
            return split
        scan.cuts = np.array([best])
        return min(split, self._fit_children(node, (scan, 0)), key=self._cost)

    def _fit_children(self, node: Node, cut: Cut) -> Split:
        split = super()._fit_children(node, cut)
        n_units = self._sample.design.n_units(node.rows)
        split.penalty = self.rules.criterion.penalty(len(node.box), n_units)
        if self._sample.design.is_one_at_a_time and self._stepped.any():
            # A side without the centre would drop the effects of the other inputs.
            alphas = np.delete(node.fit.expansion.alphas, split.feature, axis=1)
            split.penalty = np.inf if alphas.any() else split.penalty
        return split


def search_terms(
    expansion: Expansion,
    highest: np.ndarray,
    solver: Solver,
    order: np.ndarray,
    limit: int,
) -> np.ndarray:
    """List up to ``limit`` terms, most useful first.

    Each of the expansion's terms comes after all those that divide it, so that the span
    of any leading set is the same in a child's basis. Low powers fill the room left.
    """
    ranked: dict[tuple[int, ...], None] = {}

    def include(alpha: tuple[int, ...]) -> None:
        for j in order.tolist():
            lower = (*alpha[:j], alpha[j] - 1, *alpha[j + 1 :]) if alpha[j] else None
            if lower and lower not in ranked and len(ranked) < limit:
                include(lower)
        if len(ranked) < limit:
            ranked[alpha] = None

    singles, highest = np.eye(len(highest), dtype=np.int16)[order], highest[order]
    fillers = np.vstack([singles[highest >= 1], 2 * singles[highest >= 2]])
    by_weight = np.argsort(-np.abs(expansion.coef).astype(np.float32), kind="stable")
    fillers = fillers[solver.truncation.admits(fillers, solver.max_degree)]
    wanted = [expansion.alphas[by_weight], fillers]
    for alpha in np.vstack([0 * singles[0], *wanted]).tolist():
        if len(ranked) >= limit:
            break
        include(tuple(alpha))
    return np.array(list(ranked), dtype=np.int16)
