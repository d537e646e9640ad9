"""The slopes of a sum of expansions, which are sums of expansions again."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from .._polynomials.basis import Basis
from .._polynomials.warps import Warp
from .evaluation import Evaluator
from .expansion import Expansion


class Gradient:
    """Holds, for each input and each warp of it, the slope in the warped variable."""

    def __init__(self, expansions: Sequence[Expansion]) -> None:
        groups: dict[tuple[int, Warp], list[Expansion]] = defaultdict(list)
        differentiated = cache(_differentiated)
        for expansion in expansions:
            for j in np.flatnonzero(expansion.alphas.any(axis=0)).tolist():
                bases, own = list(expansion.bases), expansion.alphas[:, j] > 0
                bases[j] = basis = differentiated(bases[j])
                if basis.interval[0] < basis.interval[1]:
                    terms = expansion.alphas[own], expansion.coef[own]
                    groups[j, basis.warp].append(Expansion(tuple(bases), *terms))
        self._slopes = {key: Evaluator(group) for key, group in groups.items()}

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """Return a column for each input."""
        gradient = np.zeros(X.shape)
        for (j, warp), slope in self._slopes.items():
            gradient[:, j] += warp.slope(X[:, j]) * slope(X)
        return gradient


def _differentiated(basis: Basis) -> Basis:
    """Return the constant, then the other functions' slopes, where they have any."""
    slopes = basis.recurrence.derivatives()
    slopes = slopes if basis.mixing is None else basis.mixing @ slopes
    slopes[0, 0] = 1.0
    low = max(basis.interval[0], basis.trusted[0])
    high = min(basis.interval[1], np.nextafter(basis.trusted[1], np.inf))
    return replace(basis, interval=(low, high), mixing=slopes)
