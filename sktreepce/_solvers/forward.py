"""Sparse polynomial fit that looks for new terms next to the ones it has."""

import math
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np

from .._data.sample import Sample
from .._model.expansion import TensorBasis, factor_rows, multiply_rows, truncated
from .._polynomials.basis import WHOLE_LINE
from .._polynomials.truncation import Truncation
from .levels import AliasCheck
from .penalties import heredity_factor, slope_factor
from .pool import in_single_precision, whitened_terms
from .selection import Selection
from .settings import SolverSettings
from .solver import Solver
from .stability import stabilise
from .stepwise import Dictionary, add_family, grow_selection

# Budget: the products among the first candidates, and the batches of a search.
_N_SEEDS, _MAX_ROUNDS = 250, 30


@lru_cache(maxsize=32)
def _seeds(n_features: int) -> np.ndarray:
    """Return the first candidates: low powers, and products if they are few."""
    singles = np.eye(n_features, dtype=np.int16)
    seeds = [singles * power for power in (1, 2, 3, 4)]
    total_degree = Truncation((1.0,) * n_features, 1.0, n_features)
    for degree in (3, 2):
        if total_degree.count(degree, _N_SEEDS) <= _N_SEEDS // (degree - 1) ** 2:
            return np.vstack([*seeds, total_degree.indices(degree)])
    return np.vstack(seeds)


def low_degree_families(n_features: int, limit: int) -> Iterator[np.ndarray]:
    """Yield the additive polynomials of degrees 1 to 4, and full ones of 2 and 3."""
    for width, degree in ((1, 1), (1, 2), (2, 2), (1, 3), (1, 4), (3, 3)):
        n_terms = (
            1 + degree * n_features
            if width == 1
            else math.comb(n_features + degree, degree)
        )
        # Inputs with few levels lack some of the terms.
        if n_terms <= 2 * limit and width <= n_features:
            yield Truncation((1.0,) * n_features, 1.0, width).indices(degree)


def _heredity(
    settings: SolverSettings, alphas: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    """Return each term's heredity factor. Its parents are one degree lower."""
    term, feature = np.nonzero(alphas)
    parents = alphas[term]
    parents[np.arange(len(term)), feature] -= 1
    known = set(map(np.ndarray.tobytes, chosen))
    missing = [parent.tobytes() not in known for parent in parents]
    n_parents = np.maximum(np.count_nonzero(alphas, axis=1), 1)
    shares = np.bincount(term, missing, len(alphas)) / n_parents
    heredity = heredity_factor(shares, settings.heredity)
    is_slope = (alphas.sum(axis=1) == 1) & settings.penalises_slopes
    return np.maximum(heredity, is_slope * slope_factor(alphas.shape[1]))


class _Polynomials(Dictionary):
    """The terms of a truncation scheme, named by their multi-indices."""

    def __init__(self, tensor: TensorBasis, sample: Sample, solver: Solver) -> None:
        self._tensor, self._sample = tensor, sample
        self._truncation, self._degree = solver.truncation, solver.max_degree
        self._highest = np.array([basis.recurrence.degree for basis in tensor.bases])
        self._table = tensor.table(sample.X)
        self._aliases = AliasCheck(sample, solver.settings.checks_aliases)
        self._single = in_single_precision(self._table)

    def columns(self, keys: np.ndarray, single: bool = False) -> np.ndarray:
        table = self._single if single else self._table
        return whitened_terms(multiply_rows(table, factor_rows(keys)), self._sample)

    def propose(self, selection: Selection, newest: np.ndarray | None) -> np.ndarray:
        n_features = len(self._highest)
        sources = selection.keys if newest is None else newest
        # A symmetric function skips every other degree, hence the double step.
        singles = np.eye(n_features, dtype=np.int16)
        steps = np.vstack([-singles, singles, 2 * singles])
        alphas = (sources[:, None] + steps).reshape(-1, n_features)
        if newest is None:
            alphas = np.vstack([_seeds(n_features), alphas])
        return self._admitted(alphas)

    def families(self, limit: int) -> Iterator[np.ndarray]:
        for family in map(
            self._admitted, low_degree_families(len(self._highest), limit)
        ):
            if len(family) <= limit:
                yield family

    def aliased(self, keys: np.ndarray) -> np.ndarray:
        return self._aliases.flag(
            keys, lambda key: [(j, WHOLE_LINE, k) for j, k in enumerate(key) if k]
        )

    def inputs(self, keys: np.ndarray) -> np.ndarray:
        return keys > 0

    def degrees(self, keys: np.ndarray) -> np.ndarray:
        return keys.sum(axis=1)

    def gram(self, keys: np.ndarray) -> np.ndarray:
        gram = np.ones((len(keys), len(keys)))
        for j, basis in enumerate(truncated(self._tensor.bases, keys)):
            if basis.recurrence.degree:
                values = basis.evaluate(self._sample.between_rows(j))
                products = values @ values.T / values.shape[1]
                gram *= products[keys[:, j]][:, keys[:, j]]
        return gram

    def _admitted(self, alphas: np.ndarray) -> np.ndarray:
        alphas = alphas[((alphas >= 0) & (alphas <= self._highest)).all(axis=1)]
        return alphas[self._truncation.admits(alphas, self._degree)]


def forward_selection(tensor: TensorBasis, sample: Sample, solver: Solver) -> Selection:
    """Select terms stepwise; the keys of the result are their multi-indices."""
    constant, settings = np.zeros(len(tensor.bases), np.int16), solver.settings
    selection = Selection(sample, constant, partial(_heredity, settings), settings)
    dictionary = _Polynomials(tensor, sample, solver)
    grow_selection(selection, dictionary, _MAX_ROUNDS)
    if wider := add_family(selection, dictionary):
        selection = wider
        grow_selection(selection, dictionary, _MAX_ROUNDS)
    stabilise(selection, dictionary)
    return selection
