"""Best-first growth of a tree, and its pruning."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np

from .node import Node, Split
from .settings import TreeSettings
from .splitter import Splitter

# Rounding: a fit with a smaller relative risk has nine digits right, and is not split.
_EXACT = 1e-18


@dataclass(frozen=True)
class StoppingRules:
    """The paper's four ways to stop. Infinity stands for no cap."""

    n_min: int
    epsilon: float
    max_classes: float
    max_depth: float

    def gains_enough(self, gain: float, tse: float) -> bool:
        """Tell whether a split divides a tree's TSE by more than ``1 + epsilon``."""
        return gain > self.epsilon * max(tse - gain, 0.0)


class TreeGrower:
    """The paper's algorithm: split the leaf with the largest gain, one step at a time.

    No split gains more than its leaf's whole error, so a leaf is searched only once
    that bound comes to the top of the queue.
    """

    def __init__(self, splitter: Splitter, stopping: StoppingRules) -> None:
        self.splitter, self.stopping = splitter, stopping
        self._fitter = fitter = splitter.fitter
        self._cost = splitter.rules.criterion.cost
        self._min_rows = max(stopping.n_min, 2 * splitter.rules.min_samples_leaf)
        fit = fitter.fit(fitter.root, fitter.sample)
        self.root = Node(fitter.root, np.arange(len(fitter.sample.y)), 0, fit)
        self.steps: list[Node] = []
        self._tse = fit.tse
        self._queue: list[tuple[float, int, Node, Split | None]] = []
        self._ticket = count()
        self._enqueue(self.root)

    def grow(self, report: Callable[[str], None]) -> None:
        """Split until a rule stops the growth."""
        while self._queue and len(self.steps) + 1 < self.stopping.max_classes:
            _, _, node, split = heapq.heappop(self._queue)
            if split is None:
                self._search(node)
            elif self._gains_enough(node.fit.tse - split.tse):
                self._apply(node, split)
                n_leaves, share = len(self.steps) + 1, self._tse / self.root.fit.tse
                report(f"{n_leaves} leaves, {share:.3g} of the first TSE left")
            else:
                self._give_up()

    def _gains_enough(self, gain: float) -> bool:
        return self.stopping.gains_enough(gain, self._tse)

    def _give_up(self) -> None:
        """React to a split that gains too little: no other one gains more."""
        self._queue.clear()

    def _push(self, gain: float, node: Node, split: Split | None) -> None:
        # Single precision makes ties exact, so that units cannot break them.
        entry = (-float(np.float32(gain)), next(self._ticket), node, split)
        heapq.heappush(self._queue, entry)

    def _enqueue(self, node: Node) -> None:
        if self.may_split(node):
            self._push(self._cost(node.fit), node, None)

    def may_split(self, node: Node) -> bool:
        """Tell whether a node has rows, depth and error to spare."""
        return (
            len(node.rows) >= self._min_rows
            and node.depth < self.stopping.max_depth
            and node.fit.tse + node.fit.between
            > len(node.rows) * self._fitter.sample.floor
        )

    def _search(self, node: Node) -> None:
        split = self.splitter.best_split(node)
        if split is not None and self._is_promising(node, split):
            self._push(self._cost(node.fit) - self._cost(split), node, split)

    def _is_promising(self, node: Node, split: Split) -> bool:
        return True

    def _apply(self, node: Node, split: Split) -> None:
        node.split = split
        self.steps.append(node)
        self._tse += split.tse - node.fit.tse
        for child in split.children:
            self._enqueue(child)


class PruningGrower(TreeGrower):
    """Grows a step past what lowers the risk, then prunes from the bottom up."""

    def __init__(
        self, splitter: Splitter, stopping: StoppingRules, settings: TreeSettings
    ) -> None:
        super().__init__(splitter, stopping)
        self.settings, self._risk = settings, self.root.fit.risk
        self._on_trial: set[Node] = set()

    def grow(self, report: Callable[[str], None]) -> None:
        """Split until a rule stops the growth, and prune."""
        super().grow(report)
        self._prune()

    def _gains_enough(self, gain: float) -> bool:
        # On a grid, a split can pay although its parent fits every row.
        return not self.stopping.epsilon or super()._gains_enough(gain)

    def _give_up(self) -> None:
        """Go on: the queue is ranked by risk, so another split may gain more TSE."""

    def _search(self, node: Node) -> None:
        least = max(self.settings.negligible_risk * self._risk, _EXACT * len(node.rows))
        if not node.fit.risk < least:
            super()._search(node)

    def _is_promising(self, node: Node, split: Split) -> bool:
        allowance = 1.0 if node in self._on_trial else self.settings.trial_factor
        return split.risk < allowance * node.fit.risk

    def _apply(self, node: Node, split: Split) -> None:
        super()._apply(node, split)
        self._risk += split.risk - node.fit.risk
        if split.risk >= node.fit.risk:
            self._on_trial.update(split.children)

    def _prune(self) -> None:
        """Average the rough fits, and undo the splits that do not lower the risk."""
        risks: dict[Node, float] = {}
        for node in reversed(list(self.root.walk())):
            split, below = node.split, np.inf
            if split is not None:
                below = split.penalty * sum(risks[child] for child in split.children)
            rows = self._fitter.sample.take(node.rows)
            fit = self._fitter.averaged(node.fit, rows, below)
            risks[node] = min(below, fit.risk)
            if not below < fit.risk:
                node.split, node.fit = None, fit
        reached = set(self.root.walk())
        self.steps = [node for node in self.steps if node.split and node in reached]
