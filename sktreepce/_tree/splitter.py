"""Find the best split of one node, as the paper does."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._data.sample import Sample
from .._model.evaluation import evaluate_inside
from .._model.expansion import TensorBasis, split_box
from .._polynomials.basis import Basis
from .._runtime.parallel import run_tasks, run_together
from .._solvers.local import LocalFitter
from .axis_scan import AxisScan, GapScan, MeshScan
from .criteria import Criterion
from .cut_costs import CutEvaluator
from .node import Node, Split

# Budget: stretches of gaps that the zoom keeps open at once, where its bound is valid.
BEAM = 24
# Budget: of a fine mesh, one cut in this many is evaluated to bound the others.
_STRIDE = 6
# Rounding: costs that differ by a smaller share are equal.
_TIE = 1e-9

# An input's scan, and the position of one cut in it.
Cut = tuple[AxisScan, int]


@dataclass(frozen=True)
class SplitRules:
    """Where splits may go and how they are judged.

    A mesh is an array of thresholds or, when refining, a count of the node's quantiles.
    """

    meshes: tuple[np.ndarray | int, ...]
    refine: bool
    criterion: Criterion
    min_samples_leaf: int


class Splitter:
    """Finds the cut of least TSE, for a solver that fits every term.

    Gram matrices give each child's TSE exactly, so only the best cut is fitted.
    """

    def __init__(
        self, fitter: LocalFitter, rules: SplitRules, n_jobs: int | None = None
    ) -> None:
        self.fitter, self.rules, self._n_jobs = fitter, rules, n_jobs
        self._sample = fitter.sample

    def best_split(self, node: Node) -> Split | None:
        """Return the node's best split that lowers the TSE, if it has one."""
        # Apart, so that the evaluator's matrix is freed before the children are fitted.
        cut = self._best_cut(node)
        split = cut and self._fit_children(node, cut)
        return split if split and self._lowers_tse(node, split) else None

    def split_at(self, node: Node, feature: int, threshold: float) -> Split:
        """Fit the two sides of a given threshold."""
        x = self._sample.X[node.rows, feature]
        scan = MeshScan(feature, x, np.array([threshold]), 1)
        return self._fit_children(node, (scan, 0))

    def allowed_thresholds(self, node: Node, feature: int) -> np.ndarray:
        """Return all the thresholds that the rules allow on one input."""
        scan = self._scan(feature, self._sample.X[node.rows, feature])
        if isinstance(scan, GapScan) and len(scan.cuts):
            scan.cuts = scan.usable(np.arange(len(node.rows)))
        return scan.thresholds

    def _best_cut(self, node: Node) -> Cut | None:
        evaluator, _, scans = self._lay_out(node)
        if not scans:
            return None
        self._evaluate(evaluator, scans, [scan.coarse(_STRIDE) for scan in scans])
        bounds = [scan.bounds() for scan in scans]
        self._refit_shaky(node, scans)
        best = min(scan.totals.min() for scan in scans) * (1 + _TIE)
        self._evaluate(evaluator, scans, [own <= best for own in bounds])
        self._refit_shaky(node, scans)
        scan = scans[first_least([scan.totals.min() for scan in scans])]
        if isinstance(scan, GapScan):
            scan.zoom(evaluator, BEAM)
        return scan, first_least(scan.totals)

    def _lowers_tse(self, node: Node, split: Split) -> bool:
        rounding = len(node.rows) * self._sample.floor + 1e-12 * node.fit.tse
        return node.fit.tse - split.tse > rounding

    def _lay_out(self, node: Node) -> tuple[CutEvaluator, np.ndarray, list[AxisScan]]:
        """Return a node's evaluator with its terms, and the inputs that have a cut."""
        rows = self._sample.take(node.rows)
        (evaluator, alphas), scans = run_together(
            [lambda: self._evaluator(node, rows), lambda: self._scans(rows.X)],
            self._n_jobs,
            _fit_flops(node),
        )
        return evaluator, alphas, scans

    def _scans(self, X: np.ndarray) -> list[AxisScan]:
        scans = (self._scan(j, X[:, j].copy()) for j in range(X.shape[1]))
        return [scan for scan in scans if len(scan.cuts)]

    def _scan(self, feature: int, x: np.ndarray) -> AxisScan:
        mesh, min_rows = self.rules.meshes[feature], self.rules.min_samples_leaf
        if self.rules.refine:
            return GapScan(feature, x, mesh, min_rows)
        return MeshScan(feature, x, np.asarray(mesh), min_rows)

    def _cost_terms(
        self, node: Node, bases: tuple[Basis, ...]
    ) -> tuple[np.ndarray, str]:
        """Return the terms that evaluate a node's cuts, and the kind of their cost."""
        return self.fitter.solver.terms(bases, len(node.rows)), "tse"

    def _evaluator(self, node: Node, rows: Sample) -> tuple[CutEvaluator, np.ndarray]:
        """Lay out the design matrix and target that rank the cuts, and its terms."""
        expansion, bases = node.fit.expansion, self.fitter.bases(node.box, rows)
        alphas, cost = self._cost_terms(node, bases)
        # A second constant column makes room for the target without a copy.
        matrix = TensorBasis.of_terms(bases, alphas).design(
            rows.X, np.vstack([alphas, alphas[0]])
        )
        # Taking out a fit that lies in the span changes no error, and saves digits.
        if np.array_equal(alphas, expansion.alphas) and cost != "nested":
            target = rows.y - matrix[:, :-1] @ expansion.coef
        else:
            target = rows.y - evaluate_inside(expansion, rows.X)
        if cost == "nested":
            # A child may leave terms out, so they must be in its target.
            fitted = dict(
                zip(map(bytes, expansion.alphas), expansion.coef, strict=True)
            )
            target += matrix[:, :-1] @ [fitted.get(bytes(a), 0.0) for a in alphas]
        matrix[:, -1] = target
        return CutEvaluator(rows.whiten(matrix), cost, self._sample.floor), alphas

    def _evaluate(
        self,
        evaluator: CutEvaluator,
        scans: list[AxisScan],
        flags: list[np.ndarray] | None = None,
    ) -> None:
        """Evaluate the flagged cuts, or all, in batches that ignore ``n_jobs``."""
        batches, size = [], evaluator.batch_size
        for k, scan in enumerate(scans):
            own = np.flatnonzero(flags[k]) if flags else np.arange(len(scan.cuts))
            batches += [(scan, own[s : s + size]) for s in range(0, len(own), size)]
        tasks = [(scan.order, scan.cuts[batch]) for scan, batch in batches]
        flops = sum(evaluator.flops(len(cuts)) for _, cuts in tasks)
        results = run_tasks(evaluator.evaluate, tasks, self._n_jobs, flops)
        for (scan, batch), result in zip(batches, results, strict=True):
            scan.costs[:, batch], scan.excesses[:, batch] = result

    def _refit_shaky(self, node: Node, scans: list[AxisScan]) -> None:
        """Refit, in its own basis, each ill-conditioned child whose cut might win."""
        best = min(scan.totals.min() for scan in scans)
        for scan in scans:
            if not scan.excesses.any():
                continue
            bounds = (scan.costs - scan.excesses).sum(axis=0)
            is_open = (scan.excesses > 0) & (bounds <= best)
            for side, k in zip(*np.nonzero(is_open), strict=True):
                child = self._child(node, (scan, k), side)
                noise = len(child.rows) * self._sample.floor
                scan.costs[side, k] = max(child.fit.tse, noise)
                scan.excesses[side, k] = 0.0
            best = min(best, scan.totals.min())

    def _child(self, node: Node, cut: Cut, side: int) -> Node:
        scan, k = cut
        box = split_box(node.box, scan.feature, float(scan.thresholds[k]))[side]
        rows = node.rows[np.sort(np.split(scan.order, [scan.cuts[k]])[side])]
        fit = self.fitter.fit(box, self._sample.take(rows))
        return Node(box, rows, node.depth + 1, fit)

    def _fit_children(self, node: Node, cut: Cut) -> Split:
        scan, k = cut
        calls = [partial(self._child, node, cut, side) for side in (0, 1)]
        n_jobs = self._n_jobs if self.fitter.solver.is_thread_safe else 1
        left, right = run_together(calls, n_jobs, _fit_flops(node))
        column = self._sample.X[:, scan.feature]
        gap = (float(column[left.rows].max()), float(column[right.rows].min()))
        return Split(scan.feature, float(scan.thresholds[k]), gap, (left, right))


def _fit_flops(node: Node) -> float:
    """Estimate the work of a fit to a node's rows, slow passes over them included."""
    n_terms = len(node.fit.expansion.coef)
    return len(node.rows) * (n_terms**2 + 100 * n_terms + 1000 * len(node.box))


def first_least(costs: np.ndarray | list[float]) -> int:
    """Return the first position of the least cost; rounding cannot break a tie."""
    costs = np.asarray(costs)
    return int(np.argmax(costs <= costs.min() * (1 + _TIE)))
