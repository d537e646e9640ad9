"""Sparse polynomial fit that looks for new terms next to the ones it has."""

from functools import lru_cache

import numpy as np

from .._polynomials.truncation import Truncation
from .expansion import TensorBasis, factor_rows, multiply_rows
from .pool import Pool
from .selection import Selection

MAX_TERMS = 400
_N_SEEDS = 250
_PATIENCE = 3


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


def _neighbours(alphas: np.ndarray) -> np.ndarray:
    """Return the terms one degree away, or two up, which symmetric functions need."""
    singles = np.eye(alphas.shape[1], dtype=alphas.dtype)
    steps = np.vstack([-singles, singles, 2 * singles])
    return (steps[:, None] + alphas).reshape(-1, alphas.shape[1])


def forward_selection(
    tensor: TensorBasis,
    X: np.ndarray,
    y: np.ndarray,
    truncation: Truncation,
    degree: int,
    floor: float,
) -> Selection:
    """Select terms stepwise; the keys of the result are their multi-indices."""
    n_rows, n_features = X.shape
    table = tensor.table(X)
    single = table.clip(-1e6, 1e6).astype(np.float32)
    highest = np.array([basis.recurrence.degree for basis in tensor.bases])
    capacity = max(min(2 * n_rows // 3, n_rows - 1, MAX_TERMS), 1)
    selection = Selection(y, np.zeros(n_features, np.int16), capacity, floor)
    pool = Pool(
        selection,
        lambda alphas: multiply_rows(single, factor_rows(alphas)),
        capacity=max(min(2000, 3_000_000 // n_rows), 500, 4 * n_features),
    )
    proposals, stalls = _seeds(n_features), 0
    while stalls < _PATIENCE and selection.size < capacity and not selection.is_exact:
        proposals = proposals[((proposals >= 0) & (proposals <= highest)).all(axis=1)]
        pool.add(proposals[truncation.admits(proposals, degree)])
        size, limit = selection.size, 6 + selection.size // 3
        slots = pool.best(2 * limit)
        if not len(slots):
            break
        alphas = pool.keys[slots]
        columns = multiply_rows(table, factor_rows(alphas))
        accepted, refused = selection.offer(alphas, columns, limit)
        if not accepted and not refused:
            break
        pool.discard(slots[accepted])
        pool.rest(slots[refused])
        proposals = _neighbours(alphas[accepted])
        risks = selection.risks()
        stalls = (
            0 if risks[size:].min(initial=np.inf) < risks[:size].min() else stalls + 1
        )
    selection.settle()
    return selection
