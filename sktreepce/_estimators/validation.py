"""Check the user's data, with errors that name the column at fault."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import (
    check_array,
    check_consistent_length,
    column_or_1d,
    validate_data,
)


def feature_names(estimator: BaseEstimator) -> tuple[str, ...]:
    """Return the column names seen in fit, or ``x0``, ``x1``, ... without any."""
    if hasattr(estimator, "feature_names_in_"):
        return tuple(map(str, estimator.feature_names_in_))
    return tuple(f"x{j}" for j in range(estimator.n_features_in_))


def check_inputs(estimator: BaseEstimator, X: Any, *, reset: bool) -> np.ndarray:
    """Return ``X`` as finite float64 rows. It may be the caller's own array."""
    try:
        array = validate_data(
            estimator,
            X,
            reset=reset,
            dtype=np.float64,
            order="C",
            ensure_all_finite=False,
        )
    except ValueError as error:
        if "feature names" not in str(error):
            _refuse_text(X, "Column")
        raise
    _refuse_non_finite(array, [f"column {name!r}" for name in feature_names(estimator)])
    return array


def check_output(estimator: BaseEstimator, X: np.ndarray, y: Any) -> np.ndarray:
    """Return ``y`` as a finite float64 vector with one value per row of ``X``."""
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, "
            "but the target y is None."
        )
    try:
        array = check_array(
            y,
            dtype=np.float64,
            ensure_2d=False,
            ensure_all_finite=False,
            input_name="y",
        )
    except ValueError:
        _refuse_text(y, "y")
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


def _refuse_text(data: Any, subject: str) -> None:
    """Raise an error that names the first column with text, if there is one."""
    try:
        table = np.asarray(
            data.to_numpy() if hasattr(data, "to_numpy") else data, object
        )
    except (TypeError, ValueError):
        return
    if table.ndim not in (1, 2) or not table.size:
        return
    columns = table.reshape(len(table), -1).T
    names = list(getattr(data, "columns", [f"x{j}" for j in range(len(columns))]))
    for name, column in zip(names, columns, strict=True):
        for value in column:
            if isinstance(value, str) and not _is_number(value):
                advice = "Encode categories as numbers, or drop the column."
                if _is_number(value.replace(",", ".")):
                    advice = "It has decimal commas: read the file with decimal=','."
                label = subject if subject == "y" else f"{subject} {name!r}"
                raise ValueError(
                    f"{label} holds text such as {value!r}, not numbers. {advice}"
                ) from None


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
