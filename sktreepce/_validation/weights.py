"""Check the user's weights, and turn repeated rows into weights."""

from typing import Any

import numpy as np

from .._data.design import distinct_rows, sampled_rows
from .._data.weights import Weights, weights_of

# Rounding: a row with a smaller share of the largest weight changes no sum of squares.
_NEGLIGIBLE = 1e-30


def check_weights(
    X: Any, y: Any, sample_weight: Any
) -> tuple[Any, Any, Weights, np.ndarray | None]:
    """Return the rows that have a weight, those weights, and the rows' numbers.

    The other rows may hold gaps.
    """
    if sample_weight is None:
        return X, y, None, None
    X, y = (own if _has_rows(own) or own is None else np.asarray(own) for own in (X, y))
    try:
        weights = np.asarray(sample_weight).astype(np.float64)
    except (TypeError, ValueError):
        raise ValueError("sample_weight must hold numbers.") from None
    if isinstance(sample_weight, np.ma.MaskedArray):
        weights[np.ma.getmaskarray(sample_weight)] = np.nan
    n_rows = X.shape[0] if getattr(X, "shape", ()) else np.size(X) and len(X)
    weights = weights if weights.ndim else np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight must have one value for each of the {n_rows} rows, but has "
            f"shape {weights.shape}."
        )
    if len(bad := np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))):
        raise ValueError(
            f"sample_weight must be finite and not negative, but is {weights[bad[0]]} "
            f"at row {bad[0]}. A weight of 0 leaves a row out."
        )
    if not weights.any():
        raise ValueError("sample_weight is zero in every row, which leaves no run.")
    if len(rows := np.flatnonzero(weights > _NEGLIGIBLE * weights.max())) < n_rows:
        if y is not None and len(y) != n_rows:
            raise ValueError(f"X has {n_rows} rows, but y has {len(y)}.")
        X, y = (None if own is None else take_rows(own, rows) for own in (X, y))
    return X, y, weights[rows], rows


def take_rows(data: Any, rows: np.ndarray) -> Any:
    """Return some rows of a list, an array, or a frame or a series of any library."""
    if isinstance(data, list | tuple):
        return [data[row] for row in rows]
    if hasattr(data, "column_names") or hasattr(data, "to_pylist"):
        return data.take(rows)
    return getattr(data, "iloc", data)[rows]


def _has_rows(data: Any) -> bool:
    return hasattr(data, "shape") or isinstance(data, list | tuple)


def weighed_rows(
    X: np.ndarray, y: np.ndarray, weights: Weights
) -> tuple[np.ndarray | slice, Weights]:
    """Return the rows to fit, and their weights.

    Copies of a row become one row of greater weight, unless some differ in their
    output, and so are replicates. Weighted rows are put in an order of their own, so
    that a fit depends neither on how they are written down nor on their order.
    """
    rows = np.arange(len(X))
    if not isinstance(first := sampled_rows(X), slice):
        group = distinct_rows(X)[1]
        if (y == y[first][group]).all():
            rows, weights = first, np.bincount(group, weights).astype(np.float64)
    # Without a continuous input, the order may be all that reveals a design.
    is_weighted = weights is not None and np.ptp(weights) > 0
    if is_weighted and any(len(np.unique(x[rows])) == len(rows) for x in X.T):
        shuffle = np.random.default_rng(0).permutation(len(rows))
        order = np.lexsort(X[rows].T)[shuffle]
        return rows[order], weights_of(weights, order)
    return rows if len(rows) < len(X) else slice(None), weights
