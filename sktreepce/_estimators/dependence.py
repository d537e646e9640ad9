"""Detect training inputs that are clearly not independent."""

from collections.abc import Sequence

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
    # Repeated runs would count the same chance pattern several times.
    X = np.unique(X[spread_rows(len(X), 2000)], axis=0)
    n_rows, n_features = X.shape
    if n_features < 2 or n_rows < 10:
        return None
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
    clear = (correlation > np.maximum(chance, _MIN_CORRELATION)) & (
        owner[:, None] < owner
    )
    if not clear.any():
        return None
    a, b = np.unravel_index(np.argmax(correlation * clear), clear.shape)
    return (
        f"The training inputs are dependent (most clearly {names[owner[a]]!r} and "
        f"{names[owner[b]]!r}), but Sobol' indices and Shapley effects assume "
        "independence. Use TreePCERegressor's tree_pce_indices_, which do not, or put "
        "NatafTransformer before the estimator."
    )
