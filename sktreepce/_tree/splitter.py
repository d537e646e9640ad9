"""Find the best split of one node."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._model.evaluation import evaluate_inside
from .._model.expansion import TensorBasis, split_box
from .._runtime.parallel import run_tasks, run_together
from .._solvers.local import MAX_AUTO_DEGREE, LocalFitter
from .axis_scan import AxisScan, GapScan, MeshScan
from .node import Node, Split
from .scoring import CutScorer
from .search_terms import search_terms

_MAX_SEARCH_TERMS = 56
# Stretches of gaps that the zoom keeps open at once, where its bound is valid.
_BEAM = 24
# A sparse solver refines the cuts of this many inputs, if their scores are close.
_N_SHORTLISTED = 3
_SHORTLIST_MARGIN = 1.1
# With more rows than this, the refined scores are trusted to pick the input.
_MANY_ROWS = 300
# Refitting a large expansion is slow: beyond this many terms, the cut must promise to
# remove a share of the error for each further one.
_MANY_TERMS, _PROMISE_PER_TERM = 60, 1e-3
_HAND_OVER_ROWS = 8
_HAND_OVER_GAIN = 0.02

# Squared t statistics that a split has to reach, at a new threshold or a known one,
# on top of the price of choosing its input.
_NEW_THRESHOLD_PRICE = 13.0
_KNOWN_THRESHOLD_PRICE = 8.0


@dataclass(frozen=True)
class SplitRules:
    """Where splits may go and how they are judged.

    A mesh is an array of thresholds or, when refining, a count of the node's quantiles.
    """

    meshes: tuple[np.ndarray | int, ...]
    refine: bool
    criterion: str
    min_samples_leaf: int


class Splitter:
    """Scores all cuts by least squares, then fits the children of the best."""

    def __init__(
        self, fitter: LocalFitter, rules: SplitRules, n_jobs: int | None
    ) -> None:
        self._fitter, self._rules, self._n_jobs = fitter, rules, n_jobs
        self._sample = fitter.sample
        self._is_paper = fitter.settings.is_textbook and rules.criterion == "tse"
        self._stepped = self._sample.design.stepped & (
            rules.criterion == "loo" and not fitter.settings.is_textbook
        )
        self._n_levels = np.array(
            [
                len(np.unique(x)) if is_stepped else 0
                for x, is_stepped in zip(self._sample.X.T, self._stepped, strict=True)
            ]
        )
        self._known: list[list[tuple[float, float]]] = [[] for _ in rules.meshes]

    def remember(self, split: Split) -> None:
        """Note a split that was made: its jump may cross other branches too."""
        self._known[split.feature].append(split.gap)

    def best_split(self, node: Node) -> Split | None:
        """Return the node's best split that lowers the TSE, if it has one."""
        candidates = self._shortlist(node)
        if not candidates:
            return None
        splits = [self._fit_children(node, scan, k) for scan, k in candidates]
        best = _first_least([self._cost(split) for split in splits])
        split, scan = splits[best], candidates[best][0]
        if isinstance(scan, GapScan) and not self._is_paper:
            split = self._hand_over(node, scan, split)
        noise = len(node.rows) * self._sample.floor + 1e-12 * node.fit.tse
        lowers_tse = node.fit.tse - split.tse > noise
        is_steadier = self._stepped.any() and split.risk < node.fit.risk
        return split if lowers_tse or is_steadier else None

    def _cost(self, split: Split) -> float:
        return split.risk if self._rules.criterion == "loo" else split.tse

    def _hand_over(self, node: Node, scan: GapScan, split: Split) -> Split:
        """Move the rows next to a cut across it, if the other child fits them better.

        With many terms a child can absorb a few rows from beyond a jump, which hides
        the exact gap from the scan.
        """
        min_rows, cut = self._rules.min_samples_leaf, len(split.children[0].rows)
        start = max(cut - _HAND_OVER_ROWS, min_rows)
        stop = min(cut + _HAND_OVER_ROWS, len(node.rows) - min_rows)
        X, y = self._data(node.rows[scan.order[start:stop]])
        if not len(y) or np.isinf(split.risk):
            return split
        misfits = []
        for side, child in enumerate(split.children):
            is_own = (np.arange(start, start + len(y)) >= cut) == side
            # A child's error on its own rows is flattered, so add its typical error.
            typical = child.fit.risk / len(child.rows)
            misfits.append(
                (y - evaluate_inside(child.fit.expansion, X)) ** 2
                + np.where(is_own, typical, 0.0)
            )
        costs = np.append(0.0, np.cumsum(misfits[0] - misfits[1]))
        cuts = scan.usable(np.arange(start, start + len(costs)))
        best = cuts[np.argmin(costs[cuts - start])]
        if costs[cut - start] - costs[best - start] < _HAND_OVER_GAIN * split.tse:
            return split
        scan.cuts = np.array([best])
        return min(split, self._fit_children(node, scan, 0), key=self._cost)

    def _shortlist(self, node: Node) -> list[tuple[AxisScan, int]]:
        """Return the cuts worth fitting, as scans and positions in them."""
        X, y = self._data(node.rows)
        (scorer, alphas), scans = run_together(
            [lambda: self._scorer(node, X, y), lambda: self._scans(X)],
            self._n_jobs,
            _fit_flops(node),
        )
        on_levels = [scan for scan in scans if self._stepped[scan.feature]]
        scans = [scan for scan in scans if scan not in on_levels]
        ranked = self._best_in_gaps(node, scorer, scans) if scans else []
        ranked += self._best_on_levels(X, scorer, alphas, on_levels)
        return [
            (scan, _first_least(scan.totals * self._penalties(node, scan)))
            for scan in ranked
        ]

    def _best_on_levels(
        self,
        X: np.ndarray,
        scorer: CutScorer,
        alphas: np.ndarray,
        scans: list[AxisScan],
    ) -> list[AxisScan]:
        """Score stepped inputs with too low a degree for a child to join its levels."""
        shares = []
        for scan in scans:
            n_levels = len(np.unique(X[:, scan.feature]))
            low = np.append(alphas[:, scan.feature] <= (n_levels - 1) // 3, True)
            own = replace(scorer, matrix=np.ascontiguousarray(scorer.matrix[:, low]))
            self._score(own, [scan])
            if isinstance(scan, GapScan):
                scan.zoom(own, 0)
            shares.append(scan.totals.min() / own.uncut())
        ranks = np.argsort(np.array(shares, dtype=np.float32), kind="stable")
        return [scans[k] for k in ranks[:_N_SHORTLISTED]]

    def _best_in_gaps(
        self, node: Node, scorer: CutScorer, scans: list[AxisScan]
    ) -> list[AxisScan]:
        """Score the inputs with the same terms, and refine the best."""
        self._score(scorer, scans)
        if self._is_paper:
            self._refit_shaky(node, scans)
        ranked = self._leaders(scans, 1 if self._is_paper else _N_SHORTLISTED)
        for scan in ranked:
            if isinstance(scan, GapScan):
                scan.zoom(scorer, _BEAM if scorer.cost == "tse" else 0)
        ranked = self._leaders(
            ranked, 1 if len(node.rows) > _MANY_ROWS and self._rules.refine else 2
        )
        surplus = len(node.fit.expansion.coef) - _MANY_TERMS
        if scorer.cost == "nested" and self._rules.criterion == "loo" and surplus > 0:
            promise = 1 - ranked[0].totals.min() / scorer.uncut()
            if promise < _PROMISE_PER_TERM * surplus:
                return []
        return ranked

    @staticmethod
    def _leaders(scans: list[AxisScan], count: int) -> list[AxisScan]:
        """Return the scans with the lowest costs, best first."""
        costs = np.array([scan.totals.min() for scan in scans])
        close = costs <= _SHORTLIST_MARGIN * costs.min()
        leaders = []
        for _ in range(min(count, close.sum())):
            best = _first_least(costs)
            leaders.append(scans[best])
            costs[best] = np.inf
        return leaders

    def _data(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._sample.X.take(rows, axis=0), self._sample.y.take(rows)

    def _scans(self, X: np.ndarray) -> list[AxisScan]:
        scans = (self._scan(j, X[:, j].copy()) for j in range(X.shape[1]))
        return [scan for scan in scans if len(scan.cuts)]

    def _scan(self, feature: int, x: np.ndarray) -> AxisScan:
        mesh, min_rows = self._rules.meshes[feature], self._rules.min_samples_leaf
        if self._rules.refine:
            hints = np.array([high for _, high in self._known[feature][:4]])
            return GapScan(feature, x, mesh, hints, min_rows)
        return MeshScan(feature, x, np.asarray(mesh), min_rows)

    def _scorer(
        self, node: Node, X: np.ndarray, y: np.ndarray
    ) -> tuple[CutScorer, np.ndarray]:
        """Lay out the design matrix and target that score the cuts, and its terms."""
        settings, expansion = self._fitter.settings, node.fit.expansion
        bases = self._fitter.bases(node.box, X)
        target = y - evaluate_inside(expansion, X)
        full = None
        if settings.is_textbook or (self._rules.criterion == "tse" and settings.degree):
            full = self._fitter.terms(bases, len(y))
        if full is not None and (settings.is_textbook or 3 * len(full) <= len(y)):
            alphas, cost = full, "tse" if self._rules.criterion == "tse" else "gcv"
        else:
            highest = np.array([basis.recurrence.degree for basis in bases])
            degree = MAX_AUTO_DEGREE if settings.degree is None else settings.degree
            limit = min(_MAX_SEARCH_TERMS, max(len(y) // 3, 1))
            alphas = search_terms(
                expansion, highest, settings.truncation, degree, limit
            )
            cost = "nested"
        # A second constant column makes room for the target without a copy.
        matrix = TensorBasis.of_terms(bases, alphas).design(
            X, np.vstack([alphas, alphas[0]])
        )
        if cost == "nested":
            # A child may leave terms out, so they must be in its target.
            fitted = dict(
                zip(map(bytes, expansion.alphas), expansion.coef, strict=True)
            )
            target += matrix[:, :-1] @ [fitted.get(bytes(a), 0.0) for a in alphas]
        matrix[:, -1] = target
        return CutScorer(matrix, cost, self._sample.floor), alphas

    def _score(self, scorer: CutScorer, scans: list[AxisScan]) -> None:
        """Score every scan, in batches of cuts that do not depend on ``n_jobs``."""
        batches = []
        for scan in scans:
            scan.costs = np.empty((2, len(scan.cuts)))
            scan.shaky = np.empty((2, len(scan.cuts)), dtype=bool)
            starts = range(0, len(scan.cuts), scorer.batch_size)
            batches += [(scan, slice(s, s + scorer.batch_size)) for s in starts]
        tasks = [(scan.order, scan.cuts[batch]) for scan, batch in batches]
        flops = sum(scorer.flops(len(cuts)) for _, cuts in tasks)
        results = run_tasks(scorer.score, tasks, self._n_jobs, flops)
        for (scan, batch), result in zip(batches, results, strict=True):
            scan.costs[:, batch], scan.shaky[:, batch] = result

    def _refit_shaky(self, node: Node, scans: list[AxisScan]) -> None:
        """Refit, in its own basis, each ill-conditioned child whose cut might win."""
        best = min(scan.totals.min() for scan in scans)
        for scan in scans:
            if not scan.shaky.any():
                continue
            bounds = np.where(scan.shaky, 0.0, scan.costs).sum(axis=0)
            for side, k in zip(*np.nonzero(scan.shaky & (bounds <= best)), strict=True):
                child = self._child(node, scan, k, side)
                noise = len(child.rows) * self._sample.floor
                scan.costs[side, k] = max(child.fit.tse, noise)
            best = min(best, scan.totals.min())

    def _penalties(self, node: Node, scan: AxisScan) -> np.ndarray:
        """Return, for each cut, the factor on its risk that pays for the search."""
        prices = np.full(len(scan.cuts), _NEW_THRESHOLD_PRICE)
        if isinstance(scan, GapScan):
            below, above = scan.gap(scan.cuts)
            for low, high in self._known[scan.feature]:
                prices[(below < high) & (low < above)] = _KNOWN_THRESHOLD_PRICE
        prices += 2 * np.log(len(self._known))
        n_units = self._sample.design.n_units(node.rows)
        return np.exp(prices * (self._rules.criterion == "loo") / max(n_units - 4, 2))

    def _child(self, node: Node, scan: AxisScan, k: int, side: int) -> Node:
        box = split_box(node.box, scan.feature, float(scan.thresholds[k]))[side]
        rows = node.rows[np.sort(np.split(scan.order, [scan.cuts[k]])[side])]
        sample = self._sample.take(rows)
        fit, unseen = self._fitter.fit(box, sample), node.unseen
        if self._stepped.any():
            # What the parent owes to inputs that the child sees at one level is lost.
            expansion, lost = node.fit.expansion, np.ptp(sample.X, axis=0) == 0
            lost &= self._stepped & (self._n_levels > 2)
            unseen += np.sum(expansion.coef[expansion.alphas[:, lost].any(axis=1)] ** 2)
            fit = fit._replace(risk=fit.risk + unseen * len(rows))
        return Node(box, rows, node.depth + 1, fit, unseen=unseen)

    def _fit_children(self, node: Node, scan: AxisScan, k: int) -> Split:
        calls = [partial(self._child, node, scan, k, side) for side in (0, 1)]
        # The LARS solvers change the warning filters, which threads would share.
        n_jobs = 1 if "lars" in self._fitter.settings.solver else self._n_jobs
        left, right = run_together(calls, n_jobs, _fit_flops(node))
        column = self._sample.X[:, scan.feature]
        gap = (float(column[left.rows].max()), float(column[right.rows].min()))
        penalty = float(self._penalties(node, scan)[k])
        if self._sample.design.is_star and self._stepped.any():
            # A side without the centre would drop the effects of the other inputs.
            alphas = np.delete(node.fit.expansion.alphas, scan.feature, axis=1)
            penalty = np.inf if alphas.any() else penalty
        return Split(
            scan.feature, float(scan.thresholds[k]), gap, (left, right), penalty
        )


def _fit_flops(node: Node) -> float:
    """Estimate the work of a fit to a node's rows, slow passes over them included."""
    n_terms = len(node.fit.expansion.coef)
    return len(node.rows) * (n_terms**2 + 100 * n_terms + 1000 * len(node.box))


def _first_least(costs: np.ndarray | list[float]) -> int:
    """Return the first position of the least cost; rounding cannot break a tie."""
    costs = np.asarray(costs)
    return int(np.argmax(costs <= costs.min() * (1 + 1e-9)))
