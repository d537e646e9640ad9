"""The engine's variances for several box models at once, as covariance matrices."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import sparse

from .._model.box_sum import BoxSum
from .._model.field import merged
from .engine import Engine
from .term_pairs import TermPairs

# Budget: the functions of one input in a batch of models. Their integrals take memory
# in proportion to its square.
_MAX_FUNCTIONS = 1000


def covariances(models: Sequence[BoxSum]) -> tuple[np.ndarray, np.ndarray]:
    """Return the models' means, and a stack of covariance matrices.

    It holds that of the models, then each input's first-order part of it, and then each
    input's total part.
    """
    batches, count = _batches(models), len(models)
    means = np.empty(count)
    stack = np.empty((1 + 2 * len(models[0].marginals), count, count))
    for one, other in list(combinations(batches, 2)) or [(batches[0], [])]:
        rows = np.array(one + other)
        found = _Covariances([models[k] for k in rows])
        means[rows], stack[:, rows[:, None], rows] = found.means, found.stack()
    return means + [model.offset for model in models], stack


def _batches(models: Sequence[BoxSum]) -> list[list[int]]:
    batches: list[list[int]] = [[]]
    for k in range(len(models)):
        expansions = [e for i in [*batches[-1], k] for e in models[i].expansions]
        sizes = [
            sum(basis.n_functions - 1 for basis in set(bases))
            for bases in zip(*(e.bases for e in expansions), strict=True)
        ]
        if batches[-1] and max(sizes) > _MAX_FUNCTIONS:
            batches.append([])
        batches[-1].append(k)
    return batches


class _Covariances(Engine):
    """An engine for the models' distinct terms, with a row of coefficients for each."""

    def __init__(self, models: Sequence[BoxSum]) -> None:
        terms, self._rows = merged(models)
        super().__init__(terms)
        self.means = self._rows @ self._means.prod(axis=1)

    def stack(self) -> np.ndarray:
        first, terms = [], np.arange(len(self._coef))
        for j, axis in enumerate(self._axes):
            places = terms, self._functions[:, j]
            shape = len(terms), len(axis.mean)
            weights = self._rows @ sparse.csr_array(
                (self.averaged_over(j), places), shape
            )
            first.append(weights @ axis.covariance() @ weights.T)
        pairs = TermPairs(self._model, self._axes, self._functions)
        products, total = pairs.matrices(self._rows)
        return np.array([products - np.outer(self.means, self.means), *first, *total])
