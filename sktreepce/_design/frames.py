"""Put new runs in a frame that can be appended to the user's."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._distributions.marginals import AtomicMarginal, Marginal
from .._runtime.quiet import holding_filters
from .._validation.categories import column_values, plain_label


def natural_column(marginal: Marginal, x: np.ndarray) -> Any:
    """Give counts an integer type, and labels the type that they share."""
    if x.dtype == object:
        return x.tolist()
    are_counts = (
        isinstance(marginal, AtomicMarginal)
        and not (np.r_[marginal.atoms, x] % 1).any()
    )
    return x.astype(np.int64) if are_counts and np.abs(x).max() < 2**53 else x


def frame_like(
    X: Any, marginals: Sequence[Marginal], columns: Sequence[np.ndarray]
) -> Any:
    """Return a frame with the types of ``X``, wherever they can hold the values."""
    data = {}
    for j, (name, kind) in enumerate(zip(X.columns, X.dtypes, strict=True)):
        values = natural_column(marginals[j], columns[j])
        if columns[j].dtype == object:
            # A model keeps a label such as an interval or a date as its text.
            known = {*getattr(kind, "categories", ()), *column_values(X, j)}
            originals = {plain_label(value): value for value in known}
            values = [originals.get(label, label) for label in values]
        data[name] = _cast(type(X)({"x": values})["x"], kind)
    return type(X)(data)


def _cast(series: Any, kind: Any) -> Any:
    """Convert a column, unless that changes it by more than a float's rounding."""
    # Each library has errors and warnings of its own for a value that does not fit.
    with suppress(Exception), holding_filters(Warning):
        cast = series.astype(kind) if hasattr(series, "iloc") else series.cast(kind)
        if str(kind).lower().startswith("float") or cast.to_list() == series.to_list():
            return cast
    return series
