"""Sparse polynomial fit that looks for new terms next to the ones it has."""

import copy
from functools import lru_cache

import numpy as np

from .._polynomials.truncation import Truncation
from .expansion import TensorBasis, factor_rows, multiply_rows
from .pool import in_single_precision
from .selection import Selection
from .stepwise import Dictionary, grow_selection

_N_SEEDS = 250
_MAX_ROUNDS = 30
_BOLD_SHARE = 0.1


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


def _missing_parents(alphas: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return the share of each term's parents, a degree lower, not yet chosen."""
    term, feature = np.nonzero(alphas)
    parents = alphas[term]
    parents[np.arange(len(term)), feature] -= 1
    known = set(map(np.ndarray.tobytes, chosen))
    missing = [parent.tobytes() not in known for parent in parents]
    n_parents = np.maximum(np.count_nonzero(alphas, axis=1), 1)
    return np.bincount(term, missing, len(alphas)) / n_parents


class _Polynomials(Dictionary):
    """The terms of a truncation scheme, named by their multi-indices."""

    def __init__(
        self, tensor: TensorBasis, X: np.ndarray, truncation: Truncation, degree: int
    ) -> None:
        self._truncation, self._degree = truncation, degree
        self._highest = np.array([basis.recurrence.degree for basis in tensor.bases])
        self._table = tensor.table(X)
        self._single = in_single_precision(self._table)

    def columns(self, keys: np.ndarray, single: bool = False) -> np.ndarray:
        return multiply_rows(self._single if single else self._table, factor_rows(keys))

    def propose(self, selection: Selection, newest: np.ndarray | None) -> np.ndarray:
        n_features = len(self._highest)
        sources = selection.keys if newest is None else newest
        # A symmetric function skips every other degree, hence the double step.
        singles = np.eye(n_features, dtype=np.int16)
        steps = np.vstack([-singles, singles, 2 * singles])
        alphas = (sources[:, None] + steps).reshape(-1, n_features)
        if newest is None:
            alphas = np.vstack([_seeds(n_features), alphas])
        alphas = alphas[((alphas >= 0) & (alphas <= self._highest)).all(axis=1)]
        return alphas[self._truncation.admits(alphas, self._degree)]


def forward_selection(
    tensor: TensorBasis,
    X: np.ndarray,
    y: np.ndarray,
    truncation: Truncation,
    degree: int,
    floor: float,
) -> Selection:
    """Select terms stepwise; the keys of the result are their multi-indices."""
    selection = Selection(y, np.zeros(X.shape[1], np.int16), floor, _missing_parents)
    dictionary = _Polynomials(tensor, X, truncation, degree)
    grow_selection(selection, dictionary, _MAX_ROUNDS)
    if not selection.vetoed or selection.is_exact:
        return selection
    # A far row can veto every step towards a good fit of a smooth output. Passing over
    # the vetoes is as likely to spoil a rough one, so it must pay off decisively.
    bold = copy.deepcopy(selection)
    bold.is_bold = True
    grow_selection(bold, dictionary, _MAX_ROUNDS)
    return bold if bold.risks()[-1] < _BOLD_SHARE * selection.risks()[-1] else selection
