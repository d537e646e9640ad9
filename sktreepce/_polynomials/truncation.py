"""Truncation schemes: which multi-indices an expansion may use."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

_SLACK = 1 + 1e-9
_MAX_STATES = 60_000


@dataclass(frozen=True)
class Truncation:
    """The multi-indices whose weighted ``q_norm`` is at most a degree.

    Attributes
    ----------
    weights : tuple of float
        One per input, the smallest being 1.
    q_norm : float
        1 is total degree, below 1 hyperbolic, ``inf`` the max-norm.
    max_interaction : int
        Most inputs in one term.
    """

    weights: tuple[float, ...]
    q_norm: float
    max_interaction: int

    def admits(self, alphas: np.ndarray, degree: int) -> np.ndarray:
        """Tell which rows of ``alphas`` belong to the scheme."""
        cost = self._cost(alphas * np.array(self.weights), degree).sum(axis=1)
        few_inputs = np.count_nonzero(alphas, axis=1) <= self.max_interaction
        return (cost <= _SLACK) & few_inputs

    def count(self, degree: int, limit: int) -> int:
        """Count the terms without listing them.

        A count above ``limit`` is a floor, and so may be one above 60,000 when the
        inputs have many different weights.
        """
        spent, active = np.zeros(1), np.zeros(1, dtype=int)
        ways: np.ndarray = np.ones(1)
        for weight in self.weights:
            rows, _, spent, active = self._extend(spent, active, weight, degree)
            ways = ways[rows]
            if ways.sum() > limit:
                break
            if len(np.unique(np.round(spent, 12))) > _MAX_STATES:
                # Rounding the budgets up bounds the memory, and can only lose terms.
                spent = np.minimum(np.ceil(spent * 4096) / 4096, 1.0)
            state = np.round(spent, 12) + 1j * active
            _, first, same = np.unique(state, return_index=True, return_inverse=True)
            spent, active, ways = spent[first], active[first], np.bincount(same, ways)
        return int(ways.sum())

    def indices(self, degree: int) -> np.ndarray:
        """List the terms by rising total degree, the constant first (read-only)."""
        return _list_indices(self, degree)

    def _cost(self, weighted: np.ndarray, degree: int) -> np.ndarray:
        """Return the share of the degree's budget that each entry spends."""
        allowed = weighted <= degree * _SLACK
        share = np.minimum(weighted / max(degree, 1), 1.0) ** self.q_norm
        return np.where(allowed, 0.0 if np.isinf(self.q_norm) else share, 2.0)

    def _extend(
        self, spent: np.ndarray, active: np.ndarray, weight: float, degree: int
    ) -> tuple[np.ndarray, ...]:
        """Append each admissible degree of one more input to partial multi-indices."""
        degrees = np.arange(degree + 1)
        spent = spent[:, None] + self._cost(degrees * weight, degree)
        active = active[:, None] + (degrees > 0)
        kept = (spent <= _SLACK) & (active <= self.max_interaction)
        return (*np.nonzero(kept), spent[kept], active[kept])


@lru_cache(maxsize=32)
def _list_indices(scheme: Truncation, degree: int) -> np.ndarray:
    alphas = np.zeros((1, 0), dtype=np.int16)
    spent, active = np.zeros(1), np.zeros(1, dtype=int)
    for weight in scheme.weights:
        rows, degrees, spent, active = scheme._extend(spent, active, weight, degree)
        alphas = np.column_stack([alphas[rows], degrees.astype(np.int16)])
    alphas = alphas[::-1]
    alphas = alphas[np.argsort(alphas.sum(axis=1), kind="stable")]
    alphas.flags.writeable = False
    return alphas
