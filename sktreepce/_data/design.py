"""Recognise, from the inputs alone, how the rows of a table are related.

Held-out errors are honest only if a held-out row is as new as a fresh run. It is not
when other rows share its coordinates, which happens in two ways:

- *Blocks*: a few rows share most of their coordinates, as do the time steps of a run, a
  Saltelli block or a Morris trajectory. So do rows that almost repeat each other.
- *Stepped inputs*: all the rows share a few levels chosen in advance, as on a grid.

Ties that independent draws explain, from discrete or rounded inputs, are neither.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .clusters import tight_clusters

# A count of ties must be this many standard deviations from its chance value, which a
# normal count is 3 times in 100,000.
_SIGNIFICANT = 4.0
# Tuned: rows are relatives if chance explains less than a third of their ties.
_EXCESS = 3.0
# Tuned: a set of relatives with more of the rows than this is a lattice, not a block.
_LARGEST_BLOCK = 1 / 3
# Tuned: the same for rows that share one value, which the levels of a category do too.
_LARGEST_FAMILY = 1 / 8
# Rounding: a gap below this share of its values and of their range is that, if all the
# real gaps are this many times larger.
_ROUNDING, _LEAP = 1e-6, 1e4
# Tuned: if chance repeats under this share of the rows, it tells nothing of the inputs.
_RARE_REPEATS = 0.05


@dataclass(frozen=True, eq=False)
class Design:
    """The relations between rows.

    Attributes
    ----------
    blocks : ndarray of shape (n_rows,) or None
        The number of each row's block, if there are blocks.
    stepped : ndarray of shape (n_features,)
        Whether each input takes levels that the design chose.
    is_one_at_a_time : bool
        Whether one input at a time moves away from a common centre.
    """

    blocks: np.ndarray | None
    stepped: np.ndarray
    is_one_at_a_time: bool = False

    @classmethod
    def independent(cls, n_features: int) -> "Design":
        """Return the design of rows that were drawn one by one."""
        return cls(None, np.zeros(n_features, dtype=bool))

    @property
    def is_plain(self) -> bool:
        """Whether distinct rows have no relatives."""
        return self.blocks is None and not self.stepped.any()

    @property
    def is_lattice(self) -> bool:
        """Whether rows share levels, but form no blocks."""
        return self.blocks is None and bool(self.stepped.any())

    def take(self, rows: np.ndarray | slice) -> "Design":
        """Return the design of some of the rows."""
        return self if self.blocks is None else replace(self, blocks=self.blocks[rows])

    def without_levels(self, inputs: np.ndarray) -> "Design":
        """Return the design in which the flagged inputs are not stepped."""
        return replace(self, stepped=self.stepped & ~inputs)

    def n_units(self, rows: np.ndarray) -> int:
        """Count the rows or, if there are blocks, the blocks among them."""
        return len(rows if self.blocks is None else np.unique(self.blocks[rows]))


def with_exact_levels(X: np.ndarray) -> np.ndarray:
    """Give one value to each level that rounding has split, as 0.3 and 0.1 + 0.2."""
    snapped = X
    for j, column in enumerate(X.T):
        values, counts = np.unique(column, return_counts=True)
        gaps = np.diff(values / 2)
        ranked = np.sort(gaps)
        # Beside 0 any gap is large for its values, so the other levels set the scale.
        is_slight = gaps < _ROUNDING * np.minimum(np.abs(values[1:]), gaps.sum())
        most = 100 * gaps[is_slight].max(initial=np.spacing(gaps.sum()))
        leaps = ranked[:-1] < np.minimum(ranked[1:] / _LEAP, most)
        if not leaps.any():
            continue
        starts = np.flatnonzero(np.append(True, gaps > ranked[:-1][leaps].max()))
        # Values on two very different scales are no levels: the large ones stay single.
        if np.median(np.add.reduceat(counts, starts)) > 2:
            snapped = X.copy() if snapped is X else snapped
            levels = values[starts]
            snapped[:, j] = levels[np.searchsorted(levels, column, "right") - 1]
    return snapped


def distinct_rows(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each distinct row first stands, and each row's number among them."""
    rows = np.arange(len(X))
    if any(len(np.unique(column)) == len(X) for column in X.T):
        return rows, rows
    _, first, group = np.unique(
        _hashes(_codes(X)).sum(axis=1), return_index=True, return_inverse=True
    )
    order = np.argsort(first)
    return first[order], np.argsort(order)[group]


def sampled_rows(X: np.ndarray) -> np.ndarray | slice:
    """Return the rows that are a sample of the inputs, in which a replicate is none.

    Draws of discrete inputs also repeat by chance, and then all the rows count.
    """
    first = distinct_rows(X)[0]
    if len(first) == len(X):
        return slice(None)
    chance, is_continuous = float(len(first)), False
    for column in X[first].T:
        levels, counts = np.unique(column / 2, return_counts=True)
        if len(levels) > 1:
            ties = _n_pairs(counts) / _n_pairs(np.array([len(first)]))
            chance *= max(ties, np.diff(levels).min() / np.ptp(levels))
            is_continuous |= not ties
    are_many = _exceeds(len(X) - len(first), chance * len(first) / 2)
    return (
        first if chance < _RARE_REPEATS and (is_continuous or are_many) else slice(None)
    )


def is_small_grid(X: np.ndarray) -> bool:
    """Tell whether distinct rows are all the combinations of a few levels."""
    if len(X) > 32:
        return False
    n_levels = [len(np.unique(column)) for column in X.T]
    return len(X) == math.prod(n_levels) and max(n_levels) <= 6


def recognise(X: np.ndarray) -> Design:
    """Find the design of a table. Repeats of a row alone do not make a block."""
    first, group = distinct_rows(X)
    return _recognise(X if len(first) == len(X) else X[first], group).take(group)


def _recognise(X: np.ndarray, runs: np.ndarray) -> Design:
    """Find the design of the distinct rows ``X``, given as the table ``X[runs]``."""
    (n_rows, n_features), repeats = X.shape, np.bincount(runs)
    n_levels = np.array([len(np.unique(column)) for column in X.T])
    varying, stepped = np.flatnonzero(n_levels > 1), np.zeros(n_features, dtype=bool)
    if len(varying) < 2:
        return Design.independent(n_features)
    if (n_levels[varying] == n_rows).all():
        return Design(tight_clusters(X), stepped)
    codes = _codes(X[:, varying])
    counts = [np.bincount(column) for column in codes.T]

    modes = [count.argmax() for count in counts]
    if _is_one_at_a_time(codes != modes, repeats):
        stepped[varying] = True
        return Design(None, stepped, is_one_at_a_time=True)

    tied = np.array([2 * count[count > 1].sum() >= n_rows for count in counts])
    blocks = _blocks(codes, counts, tied)
    if blocks is not None:
        stepped[varying] = [_crosses(column, blocks) for column in codes.T]
    elif tied.sum() > 1 and _is_deliberate(codes[:, tied], runs):
        stepped[varying] = tied
    else:
        stepped[varying] = [_is_swept(X[:, j]) for j in varying]
        blocks = tight_clusters(X)
    return Design(blocks, stepped)


def _codes(X: np.ndarray) -> np.ndarray:
    """Replace each value by the rank of its level."""
    return np.column_stack([np.unique(x, return_inverse=True)[1] for x in X.T])


def _hashes(codes: np.ndarray) -> np.ndarray:
    """Give each level 64 random bits, so that sums over columns identify rows."""
    rng = np.random.default_rng(0)
    return np.column_stack(
        [rng.integers(2**64, size=c.max() + 1, dtype=np.uint64)[c] for c in codes.T]
    )


def _n_pairs(counts: np.ndarray) -> float:
    return float(counts @ (counts - 1.0) / 2)


def _all_but_one(chances: np.ndarray) -> float:
    """Return the chance that two rows tie in all inputs but one."""
    return sum(np.delete(chances, j).prod() * (1 - p) for j, p in enumerate(chances))


def _is_one_at_a_time(moved: np.ndarray, repeats: np.ndarray) -> bool:
    """Tell whether no run moves two inputs, although chance would have some do so."""
    n_moved = moved.sum(axis=1)
    # One-hot columns have neither a centre nor an arm of several runs.
    if n_moved.max() > 1 or (n_moved.all() and moved.sum(axis=0).max() == 1):
        return False
    # Draws of rare levels repeat the centre; a design seldom has more than a run an
    # arm.
    return bool(repeats[n_moved == 0].sum() <= repeats[n_moved == 1].sum())


def _blocks(
    codes: np.ndarray, counts: list[np.ndarray], tied: np.ndarray
) -> np.ndarray | None:
    """Join the rows that differ in one input, then those that share a telling value."""
    n_rows = len(codes)
    all_pairs = n_rows * (n_rows - 1) / 2
    chances = np.array([_n_pairs(count) for count in counts]) / all_pairs
    blocks = alone = np.arange(n_rows)

    hashes = _hashes(codes)
    others = hashes.sum(axis=1, keepdims=True) - hashes
    lines = [np.unique(column, return_inverse=True)[1] for column in others.T]
    found = sum(_n_pairs(np.bincount(line)) for line in lines)
    expected = all_pairs * _all_but_one(chances)
    if _exceeds(found, expected) and 4 * found >= n_rows:
        blocks = _joined(blocks, lines, _LARGEST_BLOCK)

    # Between blocks, a shared value is telling if it often comes with a second one.
    # Without any, it must always do so, or dependent discrete inputs would pass.
    least = 0.9 if blocks is alone else 0.15
    shuffled = codes[np.random.default_rng(0).permutation(n_rows)]
    for j in np.argsort(chances, kind="stable"):
        if not tied[j] or counts[j].max() > _LARGEST_FAMILY * n_rows:
            continue
        ranked = shuffled[np.argsort(shuffled[:, j], kind="stable")]
        same = ranked[1:] == ranked[:-1]
        n_links, agreed = same[:, j].sum(), same[same[:, j]].sum(axis=0)
        telling = (agreed >= least * n_links) & _exceeds(agreed, n_links * chances)
        if np.delete(telling, j).any():
            blocks = _joined(blocks, [codes[:, j]], _LARGEST_FAMILY)
    return None if blocks is alone else blocks


def _exceeds(found: np.ndarray | float, expected: np.ndarray | float) -> np.ndarray:
    return np.greater(found, _EXCESS * expected + _SIGNIFICANT * np.sqrt(expected + 1))


def _joined(blocks: np.ndarray, labels: list[np.ndarray], largest: float) -> np.ndarray:
    """Merge blocks whose rows share a label, unless one would grow too large."""
    n_rows, rows = len(blocks), np.arange(len(blocks))
    leaders = [
        np.unique(label, return_index=True)[1][label] for label in [blocks, *labels]
    ]
    links = (np.tile(rows, len(leaders)), np.concatenate(leaders))
    graph = sparse.coo_array((np.ones(len(links[0])), links), shape=(n_rows, n_rows))
    merged = connected_components(graph, directed=False)[1]
    return merged if np.bincount(merged).max() <= largest * n_rows else blocks


def _crosses(column: np.ndarray, blocks: np.ndarray) -> bool:
    """Tell whether an input varies within blocks, over levels that they share."""
    n_visits = len(np.unique(column * np.int64(blocks.max() + 1) + blocks))
    return n_visits > blocks.max() + 1 and n_visits >= 2 * (column.max() + 1)


def _is_swept(column: np.ndarray) -> bool:
    """Tell whether an input has as many runs on each level, and is no count or code."""
    levels, counts = np.unique(column, return_counts=True)
    # The chance of that in independent draws is about the root of this power's inverse.
    is_even = np.ptp(counts) == 0 and int(counts[0]) ** (len(levels) - 1) > 1000
    return bool(
        is_even and 2 < len(levels) < len(column) / 4 and (np.diff(levels) != 1).any()
    )


def _is_deliberate(codes: np.ndarray, runs: np.ndarray) -> bool:
    """Tell whether independent draws of these levels could not have given the rows."""
    if len(np.unique(_hashes(codes).sum(axis=1))) < len(codes):
        # Other inputs tell the rows apart, and are new in each.
        return False
    n_runs, repeats = len(runs), np.bincount(runs)
    counts = [np.bincount(column, repeats) for column in codes.T]
    chances = np.array([count @ count / n_runs**2 for count in counts])
    expected = chances.prod() * n_runs * (n_runs - 1) / 2
    avoids_repeats = np.sqrt(_n_pairs(repeats)) < np.sqrt(expected) - _SIGNIFICANT / 2
    is_balanced = all(np.ptp(count) == 0 for count in counts)
    # A trajectory moves one input a row.
    moves = np.count_nonzero(np.diff(codes[runs], axis=0), axis=1)
    steps = moves[moves > 0] == 1
    lucky = _all_but_one(chances) / (1 - chances.prod())
    margin = _SIGNIFICANT * np.sqrt(max(lucky * (1 - lucky), 0.0) / len(steps))
    is_walk = steps.mean() > max(lucky + margin, 0.5)
    return bool(avoids_repeats or is_balanced or is_walk)


def places_in_blocks(blocks: np.ndarray) -> np.ndarray:
    """Number the rows of each block from 0, in their order."""
    order = np.argsort(blocks, kind="stable")
    ranked, places = blocks[order], np.empty(len(blocks), dtype=np.intp)
    places[order] = np.arange(len(blocks)) - np.searchsorted(ranked, ranked)
    return places
