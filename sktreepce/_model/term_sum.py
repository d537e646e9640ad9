"""Evaluate many terms on the same rows, sharing every function and product.

Each term is split in two halves, each a product of functions of one input. Far fewer
halves are distinct than terms, so the sum is a bilinear form ``right' W left`` in them.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._polynomials.basis import Basis, Interval
from .expansion import Box, Expansion, row_blocks, unique_rows

# BLAS does about this many multiplications in the time of one of a sparse product.
_DENSE_SPEEDUP = 10
# Fewer rows at a time would spend more in the interpreter than the cache saves.
_MIN_BLOCK_ROWS = 384


class TermSum:
    """The sum of some expansions, for rows that lie in the box ``region``."""

    def __init__(self, expansions: Sequence[Expansion], region: Box) -> None:
        self._functions = _Functions(expansions, region)
        self._products = _Products(self._functions.size)
        # Padded with the constant's 0 at the end.
        factors = -np.sort(-self._functions.of_terms, axis=1)
        counts = np.count_nonzero(factors, axis=1)
        width = (max(counts.max(), 1) + 1) // 2
        factors = np.hstack([factors[:, : 2 * width], np.zeros_like(factors[:, :1])])
        n_left, places = ((counts + 1) // 2)[:, None], np.arange(width)
        left = factors[:, :width] * (places < n_left)
        right = np.take_along_axis(factors, n_left + places, axis=1)
        self._halves = np.split(self._products.add(np.vstack([left, right])), 2)

        self._rights, row = np.unique(self._halves[1], return_inverse=True)
        coef = np.concatenate([expansion.coef for expansion in expansions])
        coef = coef * self._functions.scales
        shape = len(self._rights), self._halves[0].max() + 1
        self._weights = _matrix(coef, row, self._halves[0], shape)

    def __call__(
        self, X: np.ndarray, rows: np.ndarray | None, weights: np.ndarray | None = None
    ) -> np.ndarray:
        """Sum the terms on ``X[rows]``, or once for each row of other coefficients."""
        n_rows = len(X if rows is None else rows)
        total = np.empty((n_rows,) if weights is None else (len(weights), n_rows))
        height = self._products.size
        weights = None if weights is None else weights * self._functions.scales
        for block in row_blocks(n_rows, height, _MIN_BLOCK_ROWS):
            points = X[block] if rows is None else X.take(rows[block], axis=0)
            table = np.empty((height, len(points)))
            self._functions.fill(table, points)
            self._products.fill(table)
            if weights is None:
                sums = self._weights @ table[: self._weights.shape[1]]
                total[block] = np.einsum("kn,kn->n", sums, table[self._rights])
            else:
                total[:, block] = self._weighted(table, weights)
        return total

    def _weighted(self, table: np.ndarray, weights: np.ndarray) -> np.ndarray:
        (left, right), total = self._halves, np.zeros((len(weights), table.shape[1]))
        for terms in row_blocks(len(left), 4 * table.shape[1], min_rows=16):
            total += weights[:, terms] @ (table[left[terms]] * table[right[terms]])
        return total


def _matrix(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
) -> Any:
    """Add up entries in a dense or a sparse matrix, whichever multiplies quicker."""
    # A sparse product's overhead is that of a few hundred entries.
    if shape[0] * shape[1] > _DENSE_SPEEDUP * (len(values) + 200):
        return sparse.csr_array((values, (rows, columns)), shape)
    flat = np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1])
    return flat.reshape(shape)


class _Products:
    """Numbers the distinct products of a table's first rows, and appends them to it."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._steps: list[tuple[slice, np.ndarray]] = []

    def add(self, factors: np.ndarray) -> np.ndarray:
        """Return the number of each row's product. Each costs one multiplication."""
        numbers = factors[:, 0].copy()
        for column in factors.T[1:]:
            longer = np.flatnonzero(column)
            pairs, place = unique_rows(np.column_stack([numbers, column])[longer])
            numbers[longer] = self.size + place
            self._steps.append((slice(self.size, self.size + len(pairs)), pairs.T))
            self.size += len(pairs)
        return numbers

    def fill(self, table: np.ndarray) -> None:
        """Compute the products from the rows above them."""
        for rows, (shorter, last) in self._steps:
            np.multiply(table[shorter], table[last], out=table[rows])


class _Functions:
    """The functions of one input that some terms use. Number 0 is the constant 1.

    One recurrence runs for all the bases at once. They are ranked by falling degree, so
    that each step needs only the first ones, and start from the indicator of their
    interval. The table holds each polynomial ``p[k]`` as ``q[k] = p[k] / s[k]``, with
    scales for which a step has one factor: ``q[k+1] = c[k] (u - a[k]) q[k] - q[k-1]``.

    Attributes
    ----------
    of_terms : ndarray of shape (n_terms, n_features)
        The number of the function that each term takes of each input.
    scales : ndarray of shape (n_terms,)
        What turns the product of those rows of the table into the term.
    size : int
        How many numbers there are.
    """

    def __init__(self, expansions: Sequence[Expansion], region: Box) -> None:
        found, highest, family_of = families(expansions, region)
        degrees = np.array(
            [
                top if basis.mixing is None or not top else basis.recurrence.degree
                for (_, basis), top in zip(found, highest, strict=True)
            ],
            dtype=np.intp,
        )
        order = np.argsort(-degrees, kind="stable")
        ranked = [found[k] for k in order]
        self._counts = np.cumsum(np.bincount(degrees, minlength=1)[::-1])[::-1].tolist()
        # Polynomial k of the basis of rank r is in row starts[k] + r.
        self._starts = np.cumsum([1, *self._counts]).tolist()
        self._lay_out(ranked, region)
        tops = [highest[k] for k in order]
        firsts = self._lay_out_mixed([basis for _, basis in ranked], tops)

        alphas = np.vstack([expansion.alphas for expansion in expansions])
        is_used = family_of >= 0
        ranks, alphas = np.argsort(order)[family_of[is_used]], alphas[is_used]
        is_mixed = (firsts[ranks] > 0) & (alphas > 0)
        numbers = np.take(self._starts, alphas * ~is_mixed) + ranks
        numbers[is_mixed] = (firsts[ranks] + alphas - 1)[is_mixed]
        # Function 0 is the constant 1 wherever its interval covers the region.
        numbers[(alphas == 0) & ~np.isin(ranks, self._cut)] = 0
        self.of_terms = np.zeros(family_of.shape, dtype=np.intp)
        self.of_terms[is_used] = numbers
        by_row = np.ones(self.size)
        by_row[1 : self._starts[-1]] = np.concatenate(
            [s[:count] for s, count in zip(self._s, self._counts, strict=True)]
        )
        self.scales = by_row[self.of_terms].prod(axis=1)

    def _lay_out(self, ranked: list[tuple[int, Basis]], region: Box) -> None:
        """Stack the bases' parameters in columns."""
        self._features = np.array([j for j, _ in ranked], dtype=np.intp)
        is_cut = [not covers(basis.interval, region[j]) for j, basis in ranked]
        self._cut = np.flatnonzero(is_cut)
        self._intervals = _columns([ranked[k][1].interval for k in self._cut], 2)

        curved = ranked[: self._counts[1]] if len(self._counts) > 1 else []
        self._limits = _columns([basis.trusted for _, basis in curved], 2)
        self._frames = _columns([basis.recurrence[:2] for _, basis in curved], 2)
        self._warped: dict[Any, list[int]] = {}
        shape = len(self._counts) - 1, len(ranked)
        a, b = np.zeros(shape), np.ones(shape)
        for rank, (_, basis) in enumerate(curved):
            own = basis.recurrence.truncated(len(a))
            a[: own.degree, rank], b[: own.degree, rank] = own.a, own.b
            if not basis.warp.is_identity:
                self._warped.setdefault(basis.warp, []).append(rank)
        s = self._s = np.ones((len(a) + 1, len(ranked)))
        for k in range(1, len(a)):
            s[k + 1] = s[k - 1] * b[k - 1] / b[k]
        self._a, self._c = a[..., None], (s[:-1] / s[1:] / b)[..., None]
        # A symmetric distribution has no shifts.
        self._is_shifted = [bool(own.any()) for own in a]

    def _lay_out_mixed(self, bases: list[Basis], tops: list[int]) -> np.ndarray:
        """Give mixed functions the rows after the polynomials, a group for each degree.

        Returns the row of each basis's function 1, or 0 if it is not mixed.
        """
        groups: dict[int, dict[int, np.ndarray]] = defaultdict(dict)
        for rank, (basis, top) in enumerate(zip(bases, tops, strict=True)):
            if basis.mixing is not None and top:
                groups[basis.mixing.shape[1]][rank] = basis.mixing[1 : top + 1]
        firsts, self.size = np.zeros(len(bases), dtype=np.intp), self._starts[-1]
        self._mixings = []
        for width, group in groups.items():
            ranks, height = list(group), max(map(len, group.values()))
            matrices = np.zeros((len(ranks), height, width))
            for matrix, lines in zip(matrices, group.values(), strict=True):
                matrix[: len(lines)] = lines
            matrices *= self._s[:width, ranks].T[:, None]
            rows = slice(self.size, self.size + len(ranks) * height)
            sources = np.add.outer(ranks, self._starts[:width])
            self._mixings.append((rows, matrices, sources))
            firsts[ranks], self.size = range(rows.start, rows.stop, height), rows.stop
        return firsts

    def fill(self, table: np.ndarray, points: np.ndarray) -> None:
        """Write the functions' values at some points in the first rows of a table."""
        x, starts = points.T[self._features], self._starts
        table[: starts[1]] = 1.0
        if len(self._cut):
            own, (low, high) = x[self._cut], self._intervals
            table[1 + self._cut] = (own >= low) & (own < high)
        u = x[: self._limits.shape[1]]
        np.minimum(np.maximum(u, self._limits[0], out=u), self._limits[1], out=u)
        for warp, ranks in self._warped.items():
            u[ranks] = warp.forward(u[ranks])
        u -= self._frames[0]
        u /= self._frames[1]
        for k, count in enumerate(self._counts[1:]):
            row = table[starts[k + 1] :][:count]
            shifted = u[:count]
            if self._is_shifted[k]:
                shifted = np.subtract(shifted, self._a[k, :count], out=row)
            np.multiply(shifted, self._c[k, :count], out=row)
            row *= table[starts[k] :][:count]
            if k:
                row -= table[starts[k - 1] :][:count]
        for rows, matrices, sources in self._mixings:
            mixed = table[rows].reshape(*matrices.shape[:2], -1)
            np.matmul(matrices, table[sources], out=mixed)


def families(
    expansions: Sequence[Expansion], region: Box
) -> tuple[list[tuple[int, Basis]], list[int], np.ndarray]:
    """List the distinct bases that matter in a region, each with its input.

    Also returns the highest function used of each and, for each term and input, the
    place of its basis in the list, or -1.
    """
    places: dict[tuple[int, Basis | Interval], int] = {}
    found: list[tuple[int, Basis]] = []
    highest, rows = [], []
    for expansion in expansions:
        row, tops = [-1] * len(region), expansion.alphas.max(axis=0).tolist()
        for j, (basis, top) in enumerate(zip(expansion.bases, tops, strict=True)):
            if top or not covers(basis.interval, region[j]):
                key = j, basis if top else basis.interval
                row[j] = place = places.setdefault(key, len(places))
                if place == len(found):
                    found.append((j, basis))
                    highest.append(top)
                highest[place] = max(highest[place], top)
        rows.append(row)
    sizes = [len(expansion.coef) for expansion in expansions]
    return found, highest, np.repeat(rows, sizes, axis=0)


def covers(interval: Interval, other: Interval) -> bool:
    """Tell whether an interval holds the whole of another."""
    return interval[0] <= other[0] and other[1] <= interval[1]


def _columns(rows: list[Any], width: int) -> np.ndarray:
    """Return each entry of some tuples as a column vector."""
    return np.array(rows, dtype=float).reshape(-1, width).T[:, :, None]
