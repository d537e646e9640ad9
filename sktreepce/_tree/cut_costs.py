"""Evaluate the cuts of one input from Gram matrices, without refitting.

A least-squares error depends on the span of the terms, not on their basis, so both
children can use the parent's design matrix.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._model.expansion import row_blocks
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
        grams = np.empty((2, n_cuts + 1, width, width))
        lefts, rights = grams
        self._bin_grams(order, cuts, out=lefts)
        # Both sides are summed, since total minus left would cancel in a thin child.
        rights[-1] = lefts[-1]
        for k in range(n_cuts - 1, 0, -1):
            np.add(rights[k + 1], lefts[k], out=rights[k])
        for k in range(1, n_cuts):
            lefts[k] += lefts[k - 1]
        left = self._costs(lefts[:-1], cuts)
        right = self._costs(rights[1:], len(order) - cuts)
        return np.array([left[0], right[0]]), np.array([left[1], right[1]])

    def uncut(self) -> float:
        """Return the cost of all the rows together."""
        gram = self.matrix.T @ self.matrix
        return float(self._costs(gram[None], np.array([len(self.matrix)]))[0][0])

    def _bin_grams(self, order: np.ndarray, cuts: np.ndarray, out: np.ndarray) -> None:
        width = self.matrix.shape[1]
        edges = [0, *cuts.tolist(), len(order)]
        for gram, (start, stop) in zip(out, pairwise(edges), strict=True):
            for block in row_blocks(stop - start, width):
                rows = self.matrix.take(order[start:stop][block], axis=0)
                if block.start:
                    gram += rows.T @ rows
                else:
                    np.matmul(rows.T, rows, out=gram)

    def _costs(self, grams: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, ...]:
        diagonals = np.einsum("kii->ki", grams)
        total = diagonals[:, -1].copy()
        # Only the last row of the factor is needed, not its corner.
        diagonals[:, -1] = 4 * total + 1.0
        factors, jitter = _cholesky(grams, diagonals, sizes)
        pivots = np.einsum("kii->ki", factors)[:, :-1] ** 2 / diagonals[:, :-1]
        explained = np.cumsum(factors[:, -1, :-1] ** 2, axis=1)
        noise = self.floor * sizes + (1e-13 * total if self.cost != "tse" else 0.0)
        errors = np.maximum(total[:, None] - explained, noise[:, None])
        excesses = np.zeros(len(grams))
        if self.cost == "tse":
            shaky = np.flatnonzero(pivots.min(axis=1) < _SHAKY_PIVOT)
            # Along an eigenvalue v, a ridge r loses the share r / (v + r) of the fit.
            scales = np.sqrt(diagonals[shaky, None, :-1])
            inverses = np.linalg.inv(factors[shaky, :-1, :-1]) * scales
            lost = _SAFETY * jitter * np.sum(inverses**2, axis=(1, 2))
            excesses[shaky] = np.minimum(lost * total[shaky], errors[shaky, -1])
            return errors[:, -1], excesses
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
            return np.linalg.cholesky(grams), jitter
        except np.linalg.LinAlgError:
            if jitter > 1.0:
                raise
            jitter *= 100
