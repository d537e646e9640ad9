"""Evaluate the cuts of one input from Gram matrices, without refitting.

A least-squares error depends on the span of the terms, not on their basis, so both
children can use the parent's design matrix.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from .._solvers.penalties import ORDER_PENALTY, risk_factor

# Rounding: a few units in the last place, for each column.
_JITTER = 2e-15
# Rounding: a pivot this far below its diagonal entry may hide a loss of rank, and one
# below the second figure is such a loss.
_SHAKY_PIVOT, _LOST_PIVOT = 1e-4, 1e-10
# Rounding: that of the Gram matrix itself acts like a ridge of up to this many jitters.
_SAFETY = 10.0
# Tuned: with more terms a row, generalised cross-validation is too noisy to rank by.
_MAX_TERMS_A_ROW = 0.6
# Budget: 64 MB of Gram matrices.
_MAX_STACK_ENTRIES = 4_000_000
# Budget: the rows that are gathered at a time.
_BLOCK_ROWS = 2048


@dataclass(frozen=True, eq=False)
class CutEvaluator:
    """The cost of the two children of each cut.

    Attributes
    ----------
    matrix : ndarray of shape (n_rows, n_terms + 1)
        The design matrix, then the target.
    cost : {"tse", "gcv", "nested"}
        The training error; its generalised cross-validation estimate for new data; or
        that estimate for the best leading set of columns, chosen for each child.
    floor : float
        Squared error of a row that counts as rounding noise.
    """

    matrix: np.ndarray
    cost: str
    floor: float

    @property
    def batch_size(self) -> int:
        """Most cuts whose Gram matrices are held at once."""
        return max(_MAX_STACK_ENTRIES // self.matrix.shape[1] ** 2, 4)

    def flops(self, n_cuts: int) -> float:
        """Estimate the work of evaluating the cuts of one input."""
        n_rows, width = self.matrix.shape
        return width**2 * (2.0 * n_rows + n_cuts * (width + 100))

    def evaluate(
        self, order: np.ndarray, cuts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate the children ``order[:cut]`` and ``order[cut:]`` of increasing cuts.

        Returns their costs and, for a TSE, by how much rounding may have inflated each.
        Both have the shape ``(2, n_cuts)``.
        """
        n_cuts, width = len(cuts), self.matrix.shape[1]
        grams = np.empty((2, n_cuts, width, width))
        lefts, rights = grams
        edges = [0, *cuts.tolist(), len(order)]
        for gram, (start, stop) in zip(
            [*lefts, rights[-1]], pairwise(edges), strict=True
        ):
            self._gram(order[start:stop], out=gram)
        # Both sides are summed, since total minus left would cancel in a thin child.
        for k in range(n_cuts - 1, 0, -1):
            np.add(rights[k], lefts[k], out=rights[k - 1])
        for k in range(1, n_cuts):
            lefts[k] += lefts[k - 1]
        sizes = np.append(cuts, len(order) - cuts)
        both = self._costs(grams.reshape(-1, width, width), sizes)
        return both[0].reshape(2, -1), both[1].reshape(2, -1)

    def uncut(self) -> float:
        """Return the cost of all the rows together."""
        gram = self.matrix.T @ self.matrix
        return float(self._costs(gram[None], np.array([len(self.matrix)]))[0][0])

    def _gram(self, rows: np.ndarray, out: np.ndarray) -> None:
        part = self.matrix.take(rows[:_BLOCK_ROWS], axis=0)
        np.matmul(part.T, part, out=out)
        for start in range(_BLOCK_ROWS, len(rows), _BLOCK_ROWS):
            part = self.matrix.take(rows[start : start + _BLOCK_ROWS], axis=0)
            out += part.T @ part

    def _costs(self, grams: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, ...]:
        diagonals = np.einsum("kii->ki", grams)
        total = diagonals[:, -1].copy()
        # Only the last row of the factor is needed, not its corner.
        diagonals[:, -1] = 4 * total + 1.0
        factors, jitter = _cholesky(grams, diagonals, sizes)
        pivots = np.einsum("kii->ki", factors)[:, :-1] ** 2 / diagonals[:, :-1]
        pulls, excesses = factors[:, -1, :-1], np.zeros(len(grams))
        if self.cost == "tse":
            explained = np.einsum("kn,kn->k", pulls, pulls)
            errors = np.maximum(total - explained, self.floor * sizes)
            for k in np.flatnonzero(pivots.min(axis=1) < _SHAKY_PIVOT):
                # Along an eigenvalue v, a ridge r loses the share r / (v + r) of a fit.
                inverse = lapack.dtrtri(factors[k, :-1, :-1].T)[0]
                trace = diagonals[k, :-1] @ np.einsum("ij,ij->i", inverse, inverse)
                excesses[k] = min(_SAFETY * jitter * trace * total[k], errors[k])
            return errors, excesses
        noise = self.floor * sizes + 1e-13 * total
        errors = np.maximum(
            total[:, None] - np.cumsum(pulls**2, axis=1), noise[:, None]
        )
        n_terms = np.cumsum(pivots > _LOST_PIVOT, axis=1)
        used = n_terms / sizes[:, None]
        errors *= risk_factor(ORDER_PENALTY * n_terms, sizes[:, None])
        errors /= np.maximum(1 - used, 1e-3) ** 2
        if self.cost == "gcv":
            return errors[:, -1], excesses
        errors[:, 1:][used[:, 1:] > _MAX_TERMS_A_ROW] = np.inf
        return errors.min(axis=1), excesses


def _cholesky(
    grams: np.ndarray, diagonals: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the factors and the least ridge they need. ``diagonals`` is a view."""
    jitter = _JITTER * grams.shape[1]
    while True:
        diagonals += jitter * (diagonals + 1e-6 * sizes[:, None])
        try:
            # The same matrices, in the order that LAPACK reads quickest.
            return np.linalg.cholesky(grams.transpose(0, 2, 1)), jitter
        except np.linalg.LinAlgError:
            if jitter > 1.0:
                raise
            jitter *= 100
