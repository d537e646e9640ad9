"""Stochastic spectral embedding: expansions of the residual on nested boxes."""

import heapq
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from .._distributions.marginals import AtomicMarginal, Marginal
from .._model.evaluation import evaluate_inside
from .._model.expansion import Box, Expansion, split_box
from .._polynomials.basis import Interval
from .._solvers.local import LocalFit, LocalFitter
from .._solvers.penalties import halving_penalty
from .grower import StoppingRules
from .node import Node, Split

# Budget: when pruning, a branch is given up after this many useless splits in a row,
# or once it holds less than this share of the error.
_PATIENCE, _NEGLIGIBLE_TSE = 3, 1e-3
# Well-chosen terms can fit noise exactly once they number two thirds of the rows.
_TERM_F = 3 / 2
# The fewest bins that show a bend as well as a slope, with one to spare.
_N_BINS = 4


def median_of(marginal: Marginal, interval: Interval) -> float | None:
    """Return the threshold that best halves an interval's mass, if there is one."""
    if isinstance(marginal, AtomicMarginal):
        atoms, weights = marginal.measure(*interval)
        if len(atoms) < 2:
            return None
        restricted = AtomicMarginal(atoms, weights / weights.sum(), marginal.reach)
        return float(restricted.cut_points(1)[0])
    below = marginal.probability(-np.inf, interval[0]) if interval[0] > -np.inf else 0.0
    return float(
        marginal.ppf(np.array([below + marginal.probability(*interval) / 2]))[0]
    )


def first_order_variances(expansion: Expansion) -> np.ndarray:
    """Sum, for each input, the squared coefficients of the terms in it alone."""
    active = expansion.alphas > 0
    return expansion.coef**2 @ (active & (active.sum(axis=1, keepdims=True) == 1))


def _binned_variances(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Estimate each input's first-order variance from the means of a few bins."""
    variances, centred = np.empty(X.shape[1]), y - y.mean()
    for j, column in enumerate(X.T):
        bins = np.searchsorted(np.sort(column), column) * _N_BINS // len(y)
        sizes = np.maximum(np.bincount(bins), 1)
        variances[j] = (np.bincount(bins, centred) ** 2 / sizes).sum() / len(y)
    return variances


class EmbeddingGrower:
    """Halves the box with the largest probability × LOO error, one step at a time.

    A node's expansion fits what its ancestors left, so its TSE is the whole model's
    in that box.
    """

    def __init__(
        self,
        fitter: LocalFitter,
        stopping: StoppingRules,
        min_samples_leaf: int,
        prune: bool,
    ) -> None:
        self._fitter, self._sample, self._stopping = fitter, fitter.sample, stopping
        self._min_leaf, self._prunes = min_samples_leaf, prune
        self._residual = self._sample.y.copy()
        self._queue: list[tuple[float, int, Node, Box, int]] = []
        self._ticket = count()
        self.steps: list[Node] = []
        reach = tuple(marginal.reach for marginal in self._sample.marginals)
        self.root = self._node(fitter.root, np.arange(len(self._residual)), 0, reach)
        self._tse = self.root.fit.tse
        self._accept(self.root, reach, 0)

    def grow(self, report: Callable[[str], None]) -> None:
        """Split until a rule stops the growth, then prune if asked to."""
        while self._queue and len(self.steps) + 1 < self._stopping.max_classes:
            _, _, node, trusted, failures = heapq.heappop(self._queue)
            if self._prunes and node.fit.tse < _NEGLIGIBLE_TSE * self._tse:
                continue
            split = self._halve(node, trusted)
            if split is None:
                continue
            tse = self._tse + split.tse - node.fit.tse
            epsilon = self._stopping.epsilon
            if epsilon and node.fit.tse - split.tse < epsilon * tse:
                continue
            node.split, self._tse = split, tse
            self.steps.append(node)
            useless = self._prunes and self._benefit(node, split) <= 0
            for child in split.children:
                self._accept(child, trusted, failures + 1 if useless else 0)
            report(f"step {len(self.steps)}: TSE ratio {tse / self.root.fit.tse:.3g}")
        if self._prunes:
            self._prune()

    def _node(self, box: Box, rows: np.ndarray, depth: int, trusted: Box) -> Node:
        sample = replace(self._sample, y=self._residual).take(rows)
        fit = self._fitter.fit(box, sample)
        if not depth:
            fit = self._fitter.averaged(fit, sample)
        return Node(box, rows, depth, _confined(fit, trusted))

    def _accept(self, node: Node, trusted: Box, failures: int) -> None:
        """Subtract the node's expansion from the residual, and queue the node."""
        expansion, n_rows = node.fit.expansion, len(node.rows)
        self._residual[node.rows] -= evaluate_inside(
            expansion, self._sample.X, node.rows
        )
        if (
            n_rows < max(self._stopping.n_min, 2 * self._min_leaf)
            or node.depth >= self._stopping.max_depth
            or node.fit.tse <= 2 * n_rows * self._sample.floor
            or failures >= _PATIENCE
        ):
            return
        sides = zip(self._sample.marginals, node.box, strict=True)
        probability = np.prod([marginal.probability(*side) for marginal, side in sides])
        # Single precision makes ties exact, so that units cannot break them.
        priority = float(np.float32(probability * node.fit.press / n_rows))
        trusted = tuple(
            basis.trusted if basis.recurrence.degree else inherited
            for basis, inherited in zip(expansion.bases, trusted, strict=True)
        )
        entry = (-priority, next(self._ticket), node, trusted, failures)
        heapq.heappush(self._queue, entry)

    def _halve(self, node: Node, trusted: Box) -> Split | None:
        """Split on the input of largest first-order index that leaves enough rows."""
        X = self._sample.X[node.rows]
        # A sparse expansion may have no main effect; the residual then breaks the tie.
        keys = [
            _binned_variances(X, self._residual[node.rows]),
            first_order_variances(node.fit.expansion),
        ]
        for feature in np.lexsort(-np.array(keys, dtype=np.float32)).tolist():
            threshold = median_of(self._sample.marginals[feature], node.box[feature])
            if threshold is None:
                continue
            column = X[:, feature]
            below = column < threshold
            if min(below.sum(), (~below).sum()) < self._min_leaf:
                continue
            boxes = split_box(node.box, feature, threshold)
            left, right = (
                self._node(box, node.rows[side], node.depth + 1, trusted)
                for box, side in zip(boxes, (below, ~below), strict=True)
            )
            gap = (float(column[below].max()), float(column[~below].min()))
            return Split(feature, threshold, gap, (left, right))
        return None

    def _benefit(self, node: Node, split: Split) -> float:
        """Estimate how much a split lowers the squared error on new data."""
        # On a full basis the children undo their parent's fit, and its overfit with it.
        # Otherwise they have to beat the expansion 0, whose error is the parent's TSE.
        before = node.fit.risk if self._fitter.solver.fits_every_term else node.fit.tse
        # Among many small boxes, some are fitted well by chance. Penalties in the
        # parent's error, and not the children's, keep those out.
        noise = node.fit.tse / self._sample.design.n_units(node.rows)
        after = sum(
            max(child.fit.risk, _TERM_F * noise * len(child.fit.expansion.coef))
            for child in split.children
        )
        return float(before - after - noise * halving_penalty(len(node.box)))

    def _prune(self) -> None:
        """Undo each split that, with those below it, brings no benefit."""
        benefits: dict[Node, float] = {}
        for node in reversed(self.steps):
            if node.split is not None:
                below = sum(benefits.get(c, 0.0) for c in node.split.children)
                if (total := self._benefit(node, node.split) + below) > 0:
                    benefits[node] = total
                else:
                    node.split = None
        kept = benefits.keys() & self.root.walk()
        self.steps = [node for node in self.steps if node in kept]


def _confined(fit: LocalFit, trusted: Box) -> LocalFit:
    """Continue an expansion no further than its ancestors, which it partly cancels."""
    bases = tuple(
        replace(
            basis, trusted=(max(basis.trusted[0], low), min(basis.trusted[1], high))
        )
        if basis.recurrence.degree
        else basis
        for basis, (low, high) in zip(fit.expansion.bases, trusted, strict=True)
    )
    return fit._replace(expansion=replace(fit.expansion, bases=bases))
