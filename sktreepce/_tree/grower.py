"""Best-first growth of a tree, and its pruning."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np

from .._solvers.local import LocalFitter
from .node import Node, Split
from .splitter import SplitRules, Splitter

# A split whose risk is within this factor of its parent's is tried one level deeper.
_PLATEAU = 1.1
# A leaf with less than this share of the tree's risk is not worth a search.
_NEGLIGIBLE_RISK = 2e-3


@dataclass(frozen=True)
class StoppingRules:
    """The paper's four ways to stop. Infinity stands for no cap."""

    n_min: int
    epsilon: float
    max_classes: float
    max_depth: float


class TreeGrower:
    """Splits the leaf with the largest gain, one step at a time.

    No split gains more than its leaf's whole error, so a leaf is searched only once
    that bound comes to the top of the queue.
    """

    def __init__(
        self,
        fitter: LocalFitter,
        rules: SplitRules,
        stopping: StoppingRules,
        n_jobs: int | None = None,
    ) -> None:
        sample = fitter.sample
        self._fitter = fitter
        self._floor, self._stopping = sample.floor, stopping
        self._by_risk = rules.criterion == "loo"
        self._min_rows = max(stopping.n_min, 2 * rules.min_samples_leaf)
        self._splitter = Splitter(fitter, rules, n_jobs)
        fit = fitter.fit(fitter.root, sample)
        self.root = Node(fitter.root, np.arange(len(sample.y)), 0, fit)
        self.steps: list[Node] = []
        self._tse, self._risk = fit.tse, fit.risk
        self._queue: list[tuple[float, int, Node, Split | None]] = []
        self._ticket = count()
        self._on_trial: set[Node] = set()
        self._enqueue(self.root)

    def grow(self, report: Callable[[str], None]) -> None:
        """Split until a rule stops the growth; then prune, if the criterion is LOO."""
        while self.split_next():
            share = self._tse / self.root.fit.tse
            report(f"{len(self.steps) + 1} leaves, {share:.3g} of the first TSE left")
        if self._by_risk:
            self._prune()

    def split_next(self) -> bool:
        """Make the best split, or return False if there is none to make."""
        while self._queue and len(self.steps) + 1 < self._stopping.max_classes:
            _, _, node, split = heapq.heappop(self._queue)
            if split is None:
                self._search(node)
            elif self._gains_enough(node.fit.tse - split.tse):
                self._apply(node, split)
                return True
            elif not self._by_risk:
                break
        return False

    def _gains_enough(self, gain: float) -> bool:
        """The paper's relative stopping rule."""
        if self._by_risk and not self._stopping.epsilon:
            # On a grid, a split can pay although its parent fits every row.
            return True
        return gain > self._stopping.epsilon * max(self._tse - gain, 0.0)

    def _push(self, gain: float, node: Node, split: Split | None) -> None:
        # Single precision makes ties exact, so that units cannot break them.
        entry = (-float(np.float32(gain)), next(self._ticket), node, split)
        heapq.heappush(self._queue, entry)

    def _enqueue(self, node: Node) -> None:
        if (
            len(node.rows) >= self._min_rows
            and node.depth < self._stopping.max_depth
            and node.fit.tse + node.fit.between > len(node.rows) * self._floor
        ):
            self._push(node.fit.risk if self._by_risk else node.fit.tse, node, None)

    def _search(self, node: Node) -> None:
        if self._by_risk and node.fit.risk < _NEGLIGIBLE_RISK * self._risk:
            return
        split = self._splitter.best_split(node)
        if split is None:
            return
        if not self._by_risk:
            self._push(node.fit.tse - split.tse, node, split)
        elif split.risk < node.fit.risk * (1.0 if node in self._on_trial else _PLATEAU):
            self._push(node.fit.risk - split.risk, node, split)

    def _apply(self, node: Node, split: Split) -> None:
        node.split = split
        self.steps.append(node)
        self._tse += split.tse - node.fit.tse
        self._risk += split.risk - node.fit.risk
        if split.risk >= node.fit.risk:
            self._on_trial.update(split.children)
        self._splitter.remember(split)
        for child in split.children:
            self._enqueue(child)

    def _prune(self) -> None:
        """Hedge the rough fits, and undo the splits that do not lower the risk."""
        risks: dict[Node, float] = {}
        for node in reversed(list(self.root.walk())):
            split, below = node.split, np.inf
            if split is not None:
                below = split.penalty * sum(risks[child] for child in split.children)
            rows = self._fitter.sample.take(node.rows)
            hedged = self._fitter.hedged(node.fit, rows, below)
            unseen = node.unseen * len(node.rows) * hedged.is_hedged
            risks[node] = min(below, hedged.risk + unseen)
            if not below < hedged.risk + unseen:
                node.split, node.fit = None, hedged
        reached = set(self.root.walk())
        self.steps = [node for node in self.steps if node.split and node in reached]
