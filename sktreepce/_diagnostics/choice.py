"""Detect runs that were chosen, even if no distribution says how a sample would lie."""

from collections.abc import Sequence

import numpy as np
from scipy.special import betainc, chdtrc
from scipy.stats import rankdata

from .._data.design import distinct_rows
from .._data.sample import spread_rows
from .._model.interface import Model
from .._model.runs import MAX_RUNS
from .._polynomials.warps import sample_warp
from .._uncertainty.jumps import find_steps

# For each of the two tests.
_FALSE_ALARM_RATE = 1e-3
# A crowd is at least this many values, this many times as dense as the values around.
_LEAST_CROWD, _DENSER = 8, 6.0
# The shares of the rows that may have been a first design.
_FIRST_SHARES = (0.2, 0.35, 0.5, 0.65, 0.8)
# However many rows prove it, a smaller correlation with the batch moves no index.
_LEAST_DRIFT = 0.2
# A table whose order has this correlation with a column was sorted by it.
_SORTED = 0.95
_MIN_ROWS = 30


def distinct_runs(X: np.ndarray) -> np.ndarray:
    """Return the rows to test, in order. A repeated run is no further evidence."""
    first = distinct_rows(X)[0]
    return np.asarray(X[first[spread_rows(len(first), MAX_RUNS)]])


def describe_choice(
    model: Model, X: np.ndarray, discrete: np.ndarray, names: Sequence[str]
) -> str | None:
    """Say how the runs of a plain design differ from any sample of a smooth density."""
    if len(X) < _MIN_ROWS:
        return None
    for j, place, _ in find_steps(model, X):
        if _is_crowded(np.unique(X[:, j]), place):
            return f"they crowd the jump in {names[j]!r}"
    # Tables are often grouped by a label or a count, and the output then is too.
    if not discrete.all() and _drifts(
        X[:, ~discrete], model.predict(X), discrete.any()
    ):
        return "the later rows are spread differently from the first ones"
    return None


def _is_crowded(values: np.ndarray, place: float) -> bool:
    """Compare the values nearest a place with most others, evened out or not."""
    n_around, chances = int(0.7 * len(values)), []
    counts = np.arange(_LEAST_CROWD, n_around)
    for forward in (np.asarray, sample_warp(values).forward):
        distances = np.sort(np.abs(forward(values) - forward(place)))
        shares = np.minimum(_DENSER / 2 * distances[counts] / distances[n_around], 1.0)
        own = betainc(counts, n_around - counts, shares)
        chances.append(np.where(shares < counts / n_around / 2, own, 1.0))
    return bool(np.max(chances, axis=0).min(initial=1.0) < _FALSE_ALARM_RATE / 10)


def _drifts(X: np.ndarray, y: np.ndarray, is_grouped: np.bool_) -> bool:
    """Tell whether the first rows' ranks have another mean or spread than the rest."""
    n_rows = len(X)
    ranks = rankdata(np.column_stack([X, y]), axis=0) / (n_rows + 1) - 0.5
    order = np.linspace(-0.5, 0.5, n_rows)
    if np.any(
        (order @ ranks) ** 2 > _SORTED**2 * (order @ order) * np.sum(ranks**2, 0)
    ):
        return False
    # Runs that were put far out are extreme in several inputs at once.
    radii = np.sum(ranks[:, :-1] ** 2, axis=1, keepdims=True)
    ranks = ranks[:, :-1] if is_grouped else ranks
    for features in np.hstack([ranks, ranks**2]), radii:
        axes, sizes, _ = np.linalg.svd(features - features.mean(0), full_matrices=False)
        axes = axes[:, sizes > 1e-9]
        for share in _FIRST_SHARES:
            k = int(share * n_rows)
            explained = np.sum(axes[:k].sum(axis=0) ** 2) * n_rows / (k * (n_rows - k))
            chance = chdtrc(axes.shape[1], (n_rows - 1) * explained)
            is_clear = chance < _FALSE_ALARM_RATE / (2 * len(_FIRST_SHARES))
            if is_clear and explained > _LEAST_DRIFT**2:
                return True
    return False
