"""Hierarchical shrinkage: the leaves of a grown tree shrink towards one another.

One Gaussian process is fitted to all the leaves, in which each node adds to its parent
only what differs there. Splits are then cheap, so the process looks for more, and
undoes those that it does not need. Last, each leaf averages its sparse fit with the
process.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .._data.sample import Sample, spread_rows
from .._gaussian_process.hierarchical import Observed, Process, break_gains
from .._gaussian_process.prior import NEW_REGION
from .._solvers.penalties import split_penalty
from .averaging import Averager
from .grower import PruningGrower
from .node import Node, Split
from .pooling import pool_thresholds

# Tuned: fewer runs cannot tune a process.
_MIN_UNITS = 10
# Budget: the rows that tune it, those that it is conditioned on, and the table beyond
# which these are too small a part.
MAX_TUNING_ROWS, _MAX_FITTED_ROWS, MAX_ROWS = 500, 2500, 10_000
# Budget: a leaf with under this share of the tree's mean error has nothing to gain.
_NEGLIGIBLE = 1e-3
# Budget: the likelihood's evaluations up to this many rows, beyond, and for a new
# split.
_FEW_ROWS, _ON_FEW, _ON_MANY, _PER_SPLIT = 200, 45, 20, 12
# Tuned: a trend is bolder in the tails, so it must leave less than this share of error.
_TREND_LEFT = 0.67
# Tuned: sparse leaves chose their own boxes, which flatters their risk this much.
_FLATTERED = 3.7
# Tuned: a cut is tried if it has this share of a split's F before the prior is tuned.
# With more rows than tune it the sparse search misses little, and the second is needed.
_PROMISING, _PLAIN = 0.7, 3.0
# Tuned: a split must leave less than this share of the squared error or, if it is a
# jump, whose few worst rows make up most of that, of the absolute error.
_LEFT, _ABSOLUTE_LEFT = 0.9, 0.77


class _State(NamedTuple):
    """A process, and what each of its regions stands for."""

    process: Process
    keys: list[Hashable]

    @property
    def error(self) -> float:
        """The mean squared leave-one-out error."""
        return float(np.mean(self.process.loo_errors**2))


def takes_over(sample: Sample) -> bool:
    """Tell whether a table is of a size at which the process mends a brisk search."""
    return sample.n_units > MAX_TUNING_ROWS and len(sample.y) <= MAX_ROWS


def shrink_leaves(grower: PruningGrower, report: Callable[[str], None]) -> None:
    """Improve a tree in place, unless it is accurate already or its table unfit."""
    sample, leaves = grower.splitter.fitter.sample, list(_leaves(grower.root))
    risk = sum(leaf.fit.risk for leaf in leaves) / len(sample.y)
    # A process has interactions, which a one-at-a-time design could never refute.
    if (
        sample.design.is_one_at_a_time
        or not risk > grower.settings.accurate
        or len(sample.y) > MAX_ROWS
    ):
        return
    least = _NEGLIGIBLE * min(risk, 1.0)
    rough = [leaf.rows for leaf in leaves if leaf.fit.risk > least * len(leaf.rows)]
    rows = np.sort(np.concatenate(rough))
    rows = rows[spread_rows(len(rows), _MAX_FITTED_ROWS)]
    tuning = np.arange(len(rows))[spread_rows(len(rows), MAX_TUNING_ROWS)]
    if (
        sample.design.n_units(rows[tuning]) >= _MIN_UNITS
        and sample.y[rows[tuning]].var() > sample.floor
    ):
        n_shrunk = _Shrinker(grower, rows, tuning).run()
        report(f"{n_shrunk} of {len(grower.steps) + 1} leaves shrunk")


def _leaves(root: Node) -> Iterator[Node]:
    return (node for node in root.walk() if not node.split)


class _Shrinker:
    """Works on some ``rows`` of a tree's sample, and tunes on those at ``tuning``."""

    def __init__(
        self, grower: PruningGrower, rows: np.ndarray, tuning: np.ndarray
    ) -> None:
        self._grower, self._rows, self._tuning = grower, rows, tuning
        self._fitter = grower.splitter.fitter

    def run(self) -> int:
        """Revise the splits, replace the leaves' fits, and count those replaced."""
        sample, settings = self._fitter.sample, self._grower.settings
        keys, regions = self._regions()
        budget = _ON_FEW if len(self._tuning) <= _FEW_ROWS else _ON_MANY
        options = Observed.candidates(sample, self._rows)[: 1 + settings.tries_trend]
        states = [
            _State(
                o.take(self._tuning).tuned(regions[:, self._tuning], None, budget), keys
            )
            for o in options
        ]
        k = int(states[-1].error < _TREND_LEFT * states[0].error)
        if not k and states[0].process.prior.is_chance:
            return 0
        state = self._pruned(states[k]) if settings.undoes_splits else states[k]
        n_splits = len(self._grower.steps)
        # Rows that share levels or blocks would vouch for each other's splits.
        for _ in range(settings.max_new_splits if sample.design.is_plain else 0):
            if state is (state := self._grown(state)):
                break
        process = state.process
        if len(self._tuning) < len(self._rows):
            process = Process(options[k], self._regions()[1], process.prior)
        if len(self._grower.steps) > n_splits and self._grower.splitter.rules.refine:
            pool_thresholds(self._grower.root, self._fitter)

        averager, n_shrunk = Averager(process, self._fitter.solver), 0
        for leaf in _leaves(self._grower.root):
            rows, own = sample.take(leaf.rows), self._flags(leaf)
            if own.any() and (found := averager.average(leaf.fit, rows, own)):
                (leaf.fit, leaf.uncertainty), n_shrunk = found, n_shrunk + 1
        return n_shrunk

    def _flags(self, node: Node) -> np.ndarray:
        return np.isin(self._rows, node.rows, kind="table")

    def _regions(self) -> tuple[list[Hashable], np.ndarray]:
        """List the nodes, and the sides of each threshold that several splits share."""
        found: dict[Hashable, np.ndarray] = {}
        sides = defaultdict(list)
        for split in filter(None, map(attrgetter("split"), self._grower.root.walk())):
            for side, child in enumerate(split.children):
                found[child] = self._flags(child)
                sides[split.feature, split.threshold, side].append(found[child])
        found |= {key: np.any(own, axis=0) for key, own in sides.items() if own[1:]}
        found = {key: own for key, own in found.items() if own.any() and not own.all()}
        table = np.reshape([*found.values()], (-1, len(self._rows)))
        return [*found], table.astype(float)

    def _with_split(self, state: _State, node: Node, split: Split | None) -> _State:
        """Return the process that the tree would have if a node had this split."""
        before, node.split = node.split, split
        keys, regions = self._regions()
        node.split, prior = before, state.process.prior
        known = dict(zip(state.keys, prior.of_regions, strict=True))
        logs = np.reshape([known.get(key, NEW_REGION) for key in keys], (-1, 3))
        prior = prior._replace(of_regions=logs)
        return _State(
            Process(state.process.data, regions[:, self._tuning], prior), keys
        )

    def _pruned(self, state: _State) -> _State:
        """Undo each last split without which the process beats its sparse leaves."""
        for node in self._grower.steps[::-1]:
            assert node.split
            children = node.split.children
            sides = [self._flags(child)[self._tuning] for child in children]
            if (
                any(child.split for child in children)
                or not np.any(sides, axis=1).all()
            ):
                continue
            trial, own = self._with_split(state, node, None), np.any(sides, axis=0)
            before, after = (
                np.mean((s.process.loo_errors**2 + s.process.between)[own])
                for s in (state, trial)
            )
            sparse = _FLATTERED * node.split.risk / len(node.rows)
            if _LEFT * after < before and after * trial.process.optimism < sparse:
                state, node.split = trial, None
                self._grower.steps.remove(node)
        return state

    def _grown(self, state: _State) -> _State:
        """Add the best jump or kink, if both likelihood and errors favour it."""
        grower, process = self._grower, state.process
        if (
            len(grower.steps) + 1 >= grower.stopping.max_classes
            or state.error < grower.settings.accurate
        ):
            return state
        penalty, found = split_penalty(len(grower.root.box)), []
        is_whole = len(self._tuning) == len(self._rows)
        for is_kink, (gain, node, feature, threshold) in enumerate(self._cuts(process)):
            if gain < (_PROMISING if is_whole else _PLAIN) * penalty:
                continue
            split = grower.splitter.split_at(node, feature, threshold)
            first, keys = self._with_split(state, node, split)
            trial = _State(
                first.data.tuned(first.regions, first.prior, _PER_SPLIT), keys
            )
            sizes = [np.abs(s.process.loo_errors).mean() for s in (trial, state)]
            is_better = trial.error < _LEFT * state.error
            is_better |= not is_kink and sizes[0] < _ABSOLUTE_LEFT * sizes[1]
            f_to_enter = 2 * (trial.process.prior.evidence - process.prior.evidence)
            gains_enough = state.error > (1 + grower.stopping.epsilon) * trial.error
            if (
                f_to_enter > penalty
                and is_better
                and (gains_enough or not grower.stopping.epsilon)
            ):
                found.append((trial, node, split))
        if found:
            state, node, node.split = min(found, key=lambda entry: entry[0].error)
            grower.steps.append(node)
        return state

    def _cuts(self, process: Process) -> list[tuple[float, Node, int, float]]:
        """Return the F, leaf, input and threshold of the best step and kink."""
        best = [(0.0, self._grower.root, 0, 0.0)] * 2
        for leaf in filter(self._grower.may_split, _leaves(self._grower.root)):
            own = np.flatnonzero(self._flags(leaf)[self._tuning])
            for j in range(len(leaf.box)) if len(own) >= _MIN_UNITS else ():
                thresholds = self._grower.splitter.allowed_thresholds(leaf, j)
                for kind, gains in enumerate(break_gains(process, own, j, thresholds)):
                    if (gain := gains.max(initial=0.0)) > best[kind][0]:
                        # Rows that do not tune the process may part a gap into several.
                        tied = thresholds[gains == gain]
                        best[kind] = gain, leaf, j, float(tied[len(tied) // 2])
        return best
