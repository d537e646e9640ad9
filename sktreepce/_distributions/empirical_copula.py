"""Inputs that depend on one another as the rows of a sample do."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from .copula import Copula, regressions
from .marginals import AtomicMarginal, Marginal

# Tuned: a row is drawn among so many neighbours, unless as many rows are tied with it.
_N_NEIGHBOURS = 4
# Budget: the rows among which neighbours are sought, over all the sets of kept inputs
# and for each at least; and the inputs up to which all those searches are stored.
_ALL_ROWS, _LEAST_ROWS, _MAX_STORED = 2**19, 2**11, 8
# Rounding: keeps the correlation of inputs that repeat one another invertible.
_RIDGE = 1e-6
# Rounding: a linear relation leaves at most this variance, as written in a table.
_LINEAR = 1e-4


class _Search(NamedTuple):
    """The distinct values of some inputs, and the rows that have each."""

    tree: KDTree
    rows: np.ndarray
    starts: np.ndarray
    counts: np.ndarray


class EmpiricalCopula(Copula):
    """Each row of ``ranks`` is equally likely; a column ranks them without ties.

    Given some inputs, the others are those of a row that has the same values. If there
    are too few, a near row is taken (Broto, Bachoc and Depecker, 2020) and corrected
    for its distance by linear regression (Beaumont, Zhang and Balding, 2002).
    """

    def __init__(
        self, columns: np.ndarray, marginals: Sequence[Marginal], ranks: np.ndarray
    ) -> None:
        super().__init__(columns, marginals)
        self._unordered = ndtri((ranks + 0.5) / len(ranks))
        self._searches: dict[bytes, _Search] = {}
        is_stored = len(columns) <= _MAX_STORED
        self.chunk_size, self.row_cost = (4, 1000) if is_stored else (64, 15_000)
        self.factor = np.linalg.cholesky(_correlation(self._unordered))

    @cached_property
    def _rows(self) -> np.ndarray:
        """The scores, sorted as the leaves of a k-d tree that halves each node."""
        white, n_rows = self.whitened(self._unordered), len(self._unordered)
        order = places = np.arange(n_rows)
        low, high = np.zeros_like(places), np.full(n_rows, n_rows)
        for depth in range((n_rows - 1).bit_length()):
            order = order[np.lexsort((white[order, depth % white.shape[1]], low))]
            middle = (low + high) // 2
            low, high = np.where(places < middle, [low, middle], [middle, high])
        return self._unordered[order]

    def correlated(self, U: np.ndarray) -> np.ndarray:
        """Go down that tree, so that points near one another get rows that are."""
        levels, n_rows = ndtr(U).T.copy(), len(self._rows)
        low, high = np.zeros(len(U), np.intp), np.full(len(U), n_rows)
        for depth in range((n_rows - 1).bit_length()):
            middle, level = (low + high) // 2, levels[depth % len(levels)]
            share = (middle - low) / (high - low)
            is_left = level < share
            level -= share * ~is_left
            level /= np.where(is_left, share, 1 - share)
            low, high = np.where(is_left, [low, middle], [middle, high])
        return np.asarray(self._rows[low])

    @cached_property
    def _frame(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The values' means and spreads, if they obey a linear relation.

        Fractions of a whole do, and a correction of their scores would break it.
        """
        X = self.values(self._unordered[:_LEAST_ROWS])
        sizes = np.abs(X).max(axis=0) + (~X.any(axis=0))
        mean, spread = (X / sizes).mean(axis=0) * sizes, (X / sizes).std(axis=0) * sizes
        if not spread.all():
            return None
        least = np.linalg.eigvalsh(_correlation((X - mean) / spread))[0]
        return (mean, spread) if least < _LINEAR else None

    def _keys(self, Z: np.ndarray) -> np.ndarray:
        """Return coordinates that are equal wherever the inputs' values are."""
        if self._frame:
            return np.asarray((self.values(Z) - self._frame[0]) / self._frame[1])
        keys = Z.copy()
        for k, marginal in enumerate(self.marginals):
            if isinstance(marginal, AtomicMarginal):
                keys[:, k] = np.interp(
                    marginal.of_scores(Z[:, k]), *marginal.score_table
                )
        return keys

    def _scores(self, keys: np.ndarray) -> np.ndarray:
        """Undo `_keys`."""
        if not self._frame:
            return keys
        pairs = zip(
            self.marginals, (self._frame[0] + self._frame[1] * keys).T, strict=True
        )
        return np.column_stack([np.interp(x, *own.score_table) for own, x in pairs])

    @cached_property
    def _candidates(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Their scores and keys, the keys' correlation, and the inputs to correct."""
        most = max(_ALL_ROWS >> len(self.columns), _LEAST_ROWS)
        Z = self._rows[:: -(-len(self._rows) // most)]
        keys = self._keys(Z)
        # A correction would give an input with a few levels one that no such row has.
        is_fine = [len(np.unique(x)) > len(x) / _N_NEIGHBOURS for x in keys.T]
        return Z, keys, _correlation(keys), np.array(is_fine)

    def _search(self, kept: np.ndarray) -> _Search:
        if (found := self._searches.get(kept.tobytes())) is None:
            keys = self._candidates[1][:, kept]
            rows = np.lexsort(keys.T)
            starts = np.flatnonzero(np.diff(keys[rows], axis=0, prepend=np.inf).any(1))
            counts = np.diff(starts, append=len(rows))
            found = _Search(KDTree(keys[rows[starts]]), rows, starts, counts)
            if len(kept) <= _MAX_STORED:
                self._searches[kept.tobytes()] = found
        return found

    def _near_rows(
        self, keys: np.ndarray, kept: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        tree, rows, starts, counts = self._search(kept)
        n_near = min(_N_NEIGHBOURS, len(counts) - 1)
        distances, near = tree.query(keys[:, kept], np.arange(1, n_near + 2))
        is_own = distances[:, 0] == 0
        choice = (is_own + rng.integers(max(n_near, 1), size=len(keys))).clip(0, n_near)
        choice[is_own & (counts[near[:, 0]] >= _N_NEIGHBOURS)] = 0
        group = near[np.arange(len(keys)), choice]
        return np.asarray(rows[starts[group] + rng.integers(counts[group])])

    def blend(
        self, a: np.ndarray, b: np.ndarray, kept: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        Z, (masks, places) = a.copy(), np.unique(kept, axis=0, return_inverse=True)
        slopes = regressions(self._candidates[2], masks)[1]
        all_keys = self._keys(a.reshape(-1, a.shape[2])).reshape(a.shape)
        for k, mask in enumerate(masks):
            own = places.ravel() == k
            keys = all_keys[own].reshape(-1, len(mask))
            drawn = self._corrected(self._near_rows(keys, mask, rng), keys, slopes[k])
            Z[own] = np.where(mask, a[own], drawn.reshape(-1, *a.shape[1:]))
        return Z

    def given(
        self, k: int, a: np.ndarray, b: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw from a window of ranks: a mean over a few neighbours would be noise."""
        scores, _, correlation, _ = self._candidates
        marginal, levels, n_rows = self.marginals[k], ndtr(a[:, k]), len(scores)
        # The usual rate for a running mean. It narrows at the ends, to limit the bias.
        width = n_rows ** (-1 / 3)
        widths = np.clip(2 * np.minimum(levels, 1 - levels), width / 4, width)
        if isinstance(marginal, AtomicMarginal):
            # A level or a label has rows of its own.
            x = marginal.of_scores(a[:, k])
            masses = marginal.weights[np.searchsorted(marginal.atoms, x)]
            is_level = np.isclose(a[:, k], np.interp(x, *marginal.score_table))
            is_level &= ~self._candidates[3][k] | (masses > widths)
            widths = np.where(is_level, masses, widths)
        low = np.clip(levels - widths / 2, 0, 1 - widths)
        ranks = (n_rows * (low + widths * rng.random(len(a)))).astype(np.intp)
        rows = np.argsort(scores[:, k])[ranks.clip(max=n_rows - 1)]
        kept = np.arange(a.shape[1]) == k
        slopes = regressions(correlation, kept[None])[1][0]
        return np.where(kept, a, self._corrected(rows, self._keys(a), slopes))

    def _corrected(
        self, rows: np.ndarray, keys: np.ndarray, slopes: np.ndarray
    ) -> np.ndarray:
        """Return the scores of some rows, moved along a regression to the ``keys``."""
        scores, known, _, is_fine = self._candidates
        corrected = self._scores(known[rows] + (keys - known[rows]) @ slopes)
        return np.where(is_fine, corrected, scores[rows])


def _correlation(Z: np.ndarray) -> np.ndarray:
    return np.cov(Z.T, bias=True) + _RIDGE * np.eye(Z.shape[1])


def ranks_of(X: np.ndarray) -> np.ndarray:
    """Rank each column from 0, and break its ties at random."""
    rng = np.random.default_rng(0)
    orders = [np.lexsort((rng.random(len(X)), x)) for x in X.T]
    return np.argsort(orders, axis=1).T.astype(np.int32)
