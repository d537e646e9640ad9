"""A polynomial that lives on one box."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._polynomials.basis import Basis, Interval
from .._polynomials.recurrences import run_recurrence

Box = tuple[Interval, ...]

# Rows are handled in blocks of about this many numbers, which stay in the cache.
_BLOCK_SIZE = 100_000


def row_blocks(n_rows: int, width: int, min_rows: int = 256) -> Iterator[slice]:
    """Cut ``n_rows`` rows of ``width`` numbers into cache-sized slices."""
    step = max(_BLOCK_SIZE // max(width, 1), min_rows)
    return (slice(start, start + step) for start in range(0, n_rows, step))


def split_box(box: Box, feature: int, threshold: float) -> tuple[Box, Box]:
    """Return the parts of a box with ``x < threshold`` and ``x >= threshold``."""
    low, high = box[feature]
    before, after = box[:feature], box[feature + 1 :]
    return (*before, (low, threshold), *after), (*before, (threshold, high), *after)


def truncated(bases: tuple[Basis, ...], alphas: np.ndarray) -> tuple[Basis, ...]:
    """Cut each basis down to the degrees that ``alphas`` uses."""
    return tuple(
        basis
        if degree == basis.recurrence.degree
        else replace(basis, recurrence=basis.recurrence.truncated(degree))
        for basis, degree in zip(bases, alphas.max(axis=0).tolist(), strict=True)
    )


class TensorBasis:
    """Evaluates products of one unmixed basis per input, all inputs at once."""

    def __init__(self, bases: tuple[Basis, ...]) -> None:
        self.bases = bases
        self.degree = max(basis.recurrence.degree for basis in bases)
        self._a = np.zeros((self.degree, len(bases), 1))
        # A huge divisor keeps the unused rows of a lower-degree input finite.
        self._b = np.ones((self.degree, len(bases), 1))
        for j, basis in enumerate(bases):
            _, _, a, b = basis.recurrence
            self._a[: len(a), j, 0] = a
            self._b[: len(b), j, 0] = b
            self._b[len(b) :, j, 0] = 1e150

    @classmethod
    def of_terms(cls, bases: tuple[Basis, ...], alphas: np.ndarray) -> "TensorBasis":
        """Evaluate only the degrees that ``alphas`` uses."""
        return cls(truncated(bases, alphas))

    def table(self, X: np.ndarray) -> np.ndarray:
        """Return polynomial ``k`` of input ``j`` in row ``k * n_features + j``."""
        u = np.empty(X.shape[::-1])
        for j, basis in enumerate(self.bases):
            np.subtract(basis.variable(X[:, j]), basis.recurrence.center, out=u[j])
            u[j] *= 1.0 / basis.recurrence.scale
        return run_recurrence(u, self._a, self._b).reshape(-1, len(X))

    def design(self, X: np.ndarray, alphas: np.ndarray) -> np.ndarray:
        """Return the design matrix, one column per multi-index."""
        factors = factor_rows(alphas)
        design = np.empty((len(X), len(alphas)))
        for rows in row_blocks(len(X), len(alphas)):
            design[rows] = multiply_rows(self.table(X[rows]), factors).T
        return design


def factor_rows(alphas: np.ndarray) -> np.ndarray:
    """Return the table rows that each term multiplies, padded with the constant's."""
    n_features = alphas.shape[1]
    rows = np.where(alphas > 0, alphas * np.intp(n_features) + np.arange(n_features), 0)
    width = int(np.count_nonzero(alphas, axis=1).max(initial=1))
    return np.sort(rows, axis=1)[:, : -width - 1 : -1]


def multiply_rows(table: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return, for each row of ``factors``, the product of those rows of ``table``."""
    product = table[factors[:, 0]]
    for column in factors.T[1:]:
        if column.any():
            product *= table[column]
    return product


@dataclass(frozen=True, eq=False)
class Expansion:
    """``sum_t coef[t] prod_j bases[j][alphas[t, j]](x[j])`` on a box, 0 outside it.

    Attributes
    ----------
    bases : tuple of Basis
        One per input. Their intervals make up the box.
    alphas : ndarray of shape (n_terms, n_features)
        The function that each term takes from each basis.
    coef : ndarray of shape (n_terms,)
        The coefficients.
    """

    bases: tuple[Basis, ...]
    alphas: np.ndarray
    coef: np.ndarray

    @property
    def box(self) -> Box:
        """The interval of each input."""
        return tuple(basis.interval for basis in self.bases)

    @property
    def degree(self) -> int:
        """Highest total degree of a term, for unmixed bases."""
        return int(self.alphas.sum(axis=1).max())


def unique_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows, and where each given row stands among them.

    Several times quicker than ``np.unique(axis=0)``, which compares rows as records.
    """
    order = np.lexsort(rows.T)
    ranked = rows[order]
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (ranked[1:] != ranked[:-1]).any(axis=1)
    inverse = np.empty(len(rows), dtype=np.intp)
    inverse[order] = np.cumsum(is_new) - 1
    return ranked[is_new], inverse
