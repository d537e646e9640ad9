"""The paper's double sum, term by term: suits many small or unrelated expansions."""

from collections.abc import Sequence

import numpy as np

from .._model.box_sum import Terms
from .._model.expansion import row_blocks, unique_rows
from .integrals import AxisIntegrals


class TermPairs:
    """Computes ``g(t) = E[f(X) f(X')]``; see `Engine`."""

    def __init__(self, terms: Terms, axes: Sequence[AxisIntegrals]) -> None:
        self._functions, self._coef, self._axes = terms.functions, terms.coef, axes

    def value(self, kept: np.ndarray) -> float:
        """Return ``g`` where the inputs flagged in ``kept`` are shared."""
        coef = self._coef
        for j in np.flatnonzero(~kept):
            coef = coef * self._axes[j].mean[self._functions[:, j]]
        if not kept.any():
            return float(coef.sum() ** 2)
        functions, group = unique_rows(self._functions[:, kept])
        coef = np.bincount(group, coef)
        matrices = [self._axes[j].product for j in np.flatnonzero(kept)]
        total = 0.0
        for rows in row_blocks(len(coef), len(coef), min_rows=8):
            product = self._pair_weights(coef, rows)
            for matrix, column in zip(matrices, functions.T, strict=True):
                product *= matrix[column[rows]].take(column[rows.start :], axis=1)
            total += product.sum()
        return float(total)

    def gradient(self, t: float) -> np.ndarray:
        """Return the derivatives of ``g`` where every input has probability ``t``."""
        used = np.flatnonzero(self._functions.any(axis=0))
        n_terms = len(self._coef)
        slopes = np.zeros(len(self._axes))
        for rows in row_blocks(n_terms, n_terms * len(used) // 2, min_rows=4):
            # Products over the inputs before and after j leave j out at linear cost.
            before = self._pair_weights(self._coef, rows)
            blends, heads = [], []
            for j in used:
                mean, product = self._axes[j]
                left = self._functions[rows, j]
                right = self._functions[rows.start :, j]
                blend = product[left].take(right, axis=1)
                covariance = blend - mean[left, None] * mean[right]
                if t != 1.0:
                    blend -= (1 - t) * covariance
                covariance *= before
                before *= blend
                blends.append(blend)
                heads.append(covariance)
            after = np.ones_like(before)
            for j, blend, head in zip(
                used[::-1], blends[::-1], heads[::-1], strict=True
            ):
                slopes[j] += np.vdot(head, after)
                after *= blend
        return slopes

    @staticmethod
    def _pair_weights(coef: np.ndarray, rows: slice) -> np.ndarray:
        """Weigh a block of rows against later terms, which stand for earlier ones too."""
        weights = np.outer(coef[rows], coef[rows.start :])
        weights[:, len(weights) :] *= 2
        return weights
