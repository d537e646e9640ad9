"""Check the user's data, with errors that name the column at fault."""

from collections.abc import Sequence
from datetime import date, time, timedelta
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import (
    check_array,
    check_consistent_length,
    column_or_1d,
    validate_data,
)

from .._runtime.quiet import holding_filters


def feature_names(estimator: BaseEstimator) -> tuple[str, ...]:
    """Return the column names seen in fit, or ``x0``, ``x1``, ... without any."""
    if hasattr(estimator, "feature_names_in_"):
        return tuple(map(str, estimator.feature_names_in_))
    return tuple(f"x{j}" for j in range(estimator.n_features_in_))


@holding_filters()
def check_inputs(estimator: BaseEstimator, X: Any, *, reset: bool) -> np.ndarray:
    """Return ``X`` as finite float64 rows. It may be the caller's own array."""
    try:
        array = validate_data(
            estimator,
            _unmasked(X),
            reset=reset,
            dtype=np.float64,
            order="C",
            ensure_all_finite=False,
        )
    except (TypeError, ValueError) as error:
        if "feature names" not in str(error).lower():
            _refuse_non_numbers(X, is_output=False)
        raise
    # Older scikit-learn versions do not read the column names of every kind of frame.
    names = getattr(X, "columns", feature_names(estimator))
    _refuse_non_finite(array, [f"column {name!r}" for name in names])
    return array


@holding_filters()
def check_output(estimator: BaseEstimator, X: np.ndarray, y: Any) -> np.ndarray:
    """Return ``y`` as a finite float64 vector with one value per row of ``X``."""
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, "
            "but the target y is None."
        )
    try:
        array = check_array(
            _unmasked(y),
            dtype=np.float64,
            ensure_2d=False,
            ensure_all_finite=False,
            input_name="y",
        )
    except (TypeError, ValueError):
        _refuse_non_numbers(y, is_output=True)
        raise
    if array.ndim == 2 and array.shape[1] > 1:
        raise ValueError(
            f"y should be a 1d array, but has {array.shape[1]} columns. For several "
            "outputs, wrap the estimator in sklearn.multioutput.MultiOutputRegressor."
        )
    array = column_or_1d(array, warn=True)
    check_consistent_length(X, array)
    _refuse_non_finite(array[:, None], ["y"])
    return array


def _unmasked(data: Any) -> Any:
    """Turn masked entries into NaN; conversion would use the values under the mask."""
    if isinstance(data, np.ma.MaskedArray):
        return np.ma.filled(data.astype(np.float64), np.nan)
    return data


def _refuse_non_finite(array: np.ndarray, labels: Sequence[str]) -> None:
    finite = np.isfinite(array)
    if finite.all():
        return
    counts = len(array) - finite.sum(axis=0)
    places = [f"{n} in {label}" for n, label in zip(counts, labels, strict=True) if n]
    first = finite.all(axis=1).argmin()
    raise ValueError(
        f"Found NaN or infinity: {', '.join(places)} (first at row {first}). "
        "Remove or repair these runs; they are never dropped silently."
    )


def _refuse_non_numbers(data: Any, *, is_output: bool) -> None:
    """Raise an error that names the first column of text or dates, or counts gaps."""
    try:
        table = np.asarray(data, object)
    except (TypeError, ValueError):
        return
    if table.ndim not in (1, 2) or not table.size:
        return
    table = table.reshape(len(table), -1)
    names = getattr(data, "columns", [f"x{j}" for j in range(table.shape[1])])
    labels = ["y" if is_output else f"column {name!r}" for name in names]
    for label, column in zip(labels, table.T, strict=True):
        for value in column:
            if complaint := _complaint(value):
                subject = label.replace("column", "Column", 1)
                raise ValueError(f"{subject} holds {complaint}") from None
    # pandas' own marker of a missing value does not convert to NaN.
    missing = np.vectorize(lambda v: v is None or type(v).__name__ == "NAType")(table)
    _refuse_non_finite(np.where(missing, np.nan, 0.0), labels)


def _complaint(value: Any) -> str | None:
    """Describe a cell that holds text or a date, and what to do about it."""
    if isinstance(value, date | time | timedelta):
        return f"dates or times such as {value}. Convert them to numbers."
    if not isinstance(value, str) or _is_number(value):
        return None
    advice = "Encode categories as numbers, or drop the column."
    if _is_number(value.replace(",", ".")):
        advice = "It has decimal commas: read the file with decimal=','."
    return f"text such as {value!r}, not numbers. {advice}"


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
