"""Detect training inputs that are clearly not independent."""

from collections.abc import Sequence
from math import prod

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from .._model.sample import spread_rows

_FALSE_ALARM_RATE = 1e-5
# Weaker correlations are not reported, however many rows prove them.
_MIN_CORRELATION = 0.25


def describe_dependence(X: np.ndarray, names: Sequence[str]) -> str | None:
    """Name the most dependent pair of inputs, if chance cannot explain it.

    Ranks and their squares are correlated, which finds monotone and U-shaped relations.
    """
    X = X[spread_rows(len(X), 2000)]
    n_features = X.shape[1]
    if n_features < 2:
        return None
    distinct = np.unique(X, axis=0)
    clear = _clear_correlations(X)
    # Among few possible points, repeats are the evidence. Otherwise they are repeated
    # runs, which would count the same chance pattern several times.
    n_points = prod(len(np.unique(column)) for column in distinct.T)
    if len(distinct) < len(X) and n_points > 2 * len(distinct):
        clear = np.minimum(clear, _clear_correlations(distinct))
    if not clear.any():
        return None
    a, b = sorted(k % n_features for k in np.unravel_index(clear.argmax(), clear.shape))
    return (
        f"The training inputs are dependent (most clearly {names[a]!r} and "
        f"{names[b]!r}), but Sobol' indices and Shapley effects assume "
        "independence. Use TreePCERegressor's tree_pce_indices_, which do not, or put "
        "NatafTransformer before the estimator."
    )


def _clear_correlations(X: np.ndarray) -> np.ndarray:
    """Correlate the ranks and their squares; give 0 wherever chance may explain it."""
    n_rows, n_features = X.shape
    if n_rows < 10:
        return np.zeros((2 * n_features, 2 * n_features))
    ranks = rankdata(X, axis=0) / (n_rows + 1) - 0.5
    scores = np.hstack([ranks, ranks**2])
    scores -= scores.mean(axis=0)
    spread = scores.std(axis=0)
    scores /= np.where(spread > 1e-9, spread, np.inf)
    correlation = np.abs(scores.T @ scores) / n_rows

    z = -ndtri(_FALSE_ALARM_RATE / (4 * n_features * (n_features - 1)))
    # Cornish-Fisher: rare levels give chance correlations a longer tail.
    skew = np.abs((scores**3).mean(axis=0))
    chance = z / np.sqrt(n_rows - 1) + np.outer(skew, skew) * (z**2 - 1) / (6 * n_rows)
    owner = np.tile(np.arange(n_features), 2)
    # A Sobol' design with few points per input has poor projections on some pairs.
    artefact = np.full(correlation.shape, 12.0)
    artefact[:n_features, :n_features] = 4.0
    artefact = np.minimum(artefact * n_features / n_rows, 0.96)
    least = np.maximum(np.maximum(chance, artefact), _MIN_CORRELATION)
    return correlation * ((correlation > least) & (owner[:, None] < owner))
