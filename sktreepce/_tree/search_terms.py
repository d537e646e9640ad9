"""The terms with which the cuts of a node with a sparse expansion are scored."""

import numpy as np

from .._model.expansion import Expansion
from .._polynomials.truncation import Truncation


def search_terms(
    expansion: Expansion,
    highest: np.ndarray,
    scheme: Truncation,
    degree: int,
    limit: int,
) -> np.ndarray:
    """List up to ``limit`` terms, most useful first.

    Each of the expansion's terms comes after all those that divide it, so that the span
    of any leading set is the same in a child's basis. Low powers fill the room left.
    """
    ranked: dict[tuple[int, ...], None] = {}

    def include(alpha: tuple[int, ...]) -> None:
        for j, power in enumerate(alpha):
            lower = (*alpha[:j], power - 1, *alpha[j + 1 :]) if power else None
            if lower and lower not in ranked and len(ranked) < limit:
                include(lower)
        if len(ranked) < limit:
            ranked[alpha] = None

    singles = np.eye(len(highest), dtype=np.int16)
    fillers = np.vstack([singles[highest >= 1], 2 * singles[highest >= 2]])
    by_weight = np.argsort(-np.abs(expansion.coef).astype(np.float32), kind="stable")
    wanted = [expansion.alphas[by_weight], fillers[scheme.admits(fillers, degree)]]
    for alpha in np.vstack([0 * singles[0], *wanted]).tolist():
        if len(ranked) >= limit:
            break
        include(tuple(alpha))
    return np.array(list(ranked), dtype=np.int16)
