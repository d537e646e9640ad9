"""Check the user's data, with errors that name the column at fault."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import date, time, timedelta
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import (
    check_array,
    check_consistent_length,
    column_or_1d,
    validate_data,
)

from .._distributions.declaration import marginals_of
from .._distributions.problems import problem_names
from .._model.categories import Labels
from .._runtime.quiet import holding_filters
from .categories import column_values, encode, is_frame, is_missing, is_number

# How the names of these types start, in Python, NumPy, pandas, Arrow and Polars.
_TIME_TYPES = ("date", "time", "duration", "period")


def feature_names(estimator: BaseEstimator) -> tuple[str, ...]:
    """Return the columns' names, or else the declared ones, or ``x0``, ``x1``, ..."""
    if hasattr(estimator, "feature_names_in_"):
        return tuple(map(str, estimator.feature_names_in_))
    count, names = estimator.n_features_in_, problem_names(declaration(estimator)) or []
    return tuple(names if len(names) == count else (f"x{j}" for j in range(count)))


def declaration(estimator: Any) -> Any:
    """Return the marginals among what is `stated`."""
    return marginals_of(stated(estimator))


def stated(estimator: Any) -> Any:
    """Return the ``distributions`` of an estimator, or of the one that it wraps."""
    while estimator is not None:
        if (found := getattr(estimator, "distributions", None)) is not None:
            return found
        estimator = getattr(estimator, "estimator", None)
    return None


@holding_filters()
def as_table(estimator: BaseEstimator, X: Any, *, reset: bool) -> Any:
    """Check only the columns of a frame or a 2-D array; None if ``X`` is neither."""
    if sparse.issparse(X):
        raise TypeError(
            "Sparse data was passed for X, but dense data is required. If its columns "
            "are one-hot, pass each category as one column of labels, in a frame or "
            "with categorical_features=...: it then gets one index. Otherwise use "
            "X.toarray()."
        )
    table = X
    if not isinstance(X, np.ndarray) and not is_frame(X):
        table = np.asarray(X, dtype=object) if isinstance(X, list | tuple) else None
    if len(shape := getattr(table, "shape", ())) != 2 or not all(shape):
        return None
    validate_data(estimator, X, reset=reset, skip_check_array=True)
    return table


@holding_filters()
def check_inputs(
    estimator: BaseEstimator, X: Any, *, reset: bool, labels: Labels | None = None
) -> np.ndarray:
    """Return ``X`` as finite float64 rows. It may be the caller's own array.

    A label becomes its position in ``labels``, which are by default the fitted ones.
    """
    if labels is None:
        fitted = getattr(estimator, "_fitted", None)
        labels = fitted.categories.labels if fitted else {}
    convert = partial(validate_data, estimator, reset=reset)
    # Older scikit-learn versions do not read the column names of every kind of frame.
    names = getattr(X, "columns", None)
    _refuse_times(X, names, labels)
    has_table = labels or sparse.issparse(X)
    if has_table and (table := as_table(estimator, X, reset=reset)) is not None:
        names = feature_names(estimator) if names is None else names
        X, convert = np.array(_unmasked(table), dtype=object), check_array
        for j, own in labels.items():
            X[:, j] = encode(column_values(table, j), own, names[j])
    try:
        array = convert(
            _unmasked(X), dtype=np.float64, order="C", ensure_all_finite=False
        )
    except (TypeError, ValueError) as error:
        if "feature names" not in str(error).lower():
            advice = "Repair or drop the column."
            if hasattr(estimator, "categorical_features"):
                advice += " If it is a category, name it in categorical_features."
            _refuse_cells(X, names, advice)
        raise
    names = feature_names(estimator) if names is None else names
    refuse_non_finite(array, [f"column {name!r}" for name in names])
    return array


@holding_filters()
def check_output(estimator: BaseEstimator, X: np.ndarray, y: Any) -> np.ndarray:
    """Return ``y`` as a finite float64 vector with one value per row of ``X``."""
    array = _as_outputs(estimator, y, np.float64)
    if array.ndim == 2 and array.shape[1] > 1:
        raise ValueError(
            f"y should be a 1d array, but has {array.shape[1]} columns. For several "
            "outputs, use FieldPCERegressor or, if they have nothing in common, "
            "sklearn.multioutput.MultiOutputRegressor."
        )
    array = column_or_1d(array, warn=True)
    check_consistent_length(X, array)
    refuse_non_finite(array[:, None], ["y"])
    return array


@holding_filters()
def check_outputs(
    estimator: BaseEstimator, X: np.ndarray, y: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return a field's finite outputs, perhaps the caller's array, and their names."""
    array = _as_outputs(estimator, y, [np.float64, np.float32])
    if array.ndim != 2:
        advice = "For one output, use RegimePCERegressor or TreePCESumRegressor."
        if array.ndim > 2:
            advice = "Flatten each map with y.reshape(len(y), -1)."
        raise ValueError(
            "y must have a row for each run and a column for each output, but has "
            f"shape {array.shape}. {advice}"
        )
    check_consistent_length(X, array)
    given = getattr(y, "columns", [f"y{i}" for i in range(array.shape[1])])
    names = np.array([str(name) for name in given], dtype=object)
    refuse_non_finite(array, [f"output {name!r}" for name in names])
    return array, names


@holding_filters()
def check_classes(
    estimator: BaseEstimator, X: np.ndarray, y: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return the two outcomes, and each run's `outcome_values`."""
    if y is None:
        _as_outputs(estimator, y, None)
    y = column_or_1d(_unmasked(y), warn=True)
    check_consistent_length(X, y)
    is_gap = np.vectorize(is_missing)(y) if y.dtype == object else np.zeros(len(y))
    numbers = y if y.dtype.kind == "f" else np.where(is_gap, np.nan, 0.0)
    refuse_non_finite(numbers[:, None], ["y"])
    if len({*y.tolist()}) != 2 or y.dtype == object:
        check_classification_targets(y)
    classes, codes = np.unique(y, return_inverse=True)
    if len(classes) > 2:
        raise ValueError(
            f"Only binary classification is supported. y has {len(classes)} classes; "
            "fit one outcome against the rest, or use a regressor for a quantity."
        )
    if len(classes) < 2:
        raise ValueError(
            f"y has one class: every run is {classes.tolist()[0]!r}. Runs with both "
            "outcomes are needed to place a boundary."
        )
    return classes, outcome_values(classes)[codes]


def outcome_values(classes: np.ndarray) -> np.ndarray:
    """Return two outcomes as numbers: their own, or else 0 and 1."""
    return classes.astype(np.float64) if classes.dtype.kind in "iuf" else np.arange(2.0)


def _as_outputs(estimator: BaseEstimator, y: Any, dtype: Any) -> np.ndarray:
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, "
            "but the target y is None."
        )
    _refuse_times(y, getattr(y, "columns", "y"))
    try:
        return check_array(
            _unmasked(y),
            dtype=dtype,
            ensure_2d=False,
            allow_nd=isinstance(dtype, list),
            ensure_all_finite=False,
            input_name="y",
        )
    except (TypeError, ValueError):
        _refuse_cells(y, getattr(y, "columns", "y"), "An output must be a number.")
        raise


def _unmasked(data: Any) -> Any:
    """Turn masked entries into NaN; conversion would use the values under the mask."""
    if isinstance(data, np.ma.MaskedArray):
        return np.ma.filled(data.astype(np.float64), np.nan)
    return data


def refuse_non_finite(array: np.ndarray, labels: Sequence[str]) -> None:
    """Raise an error that counts the NaN and infinities of each labelled column."""
    finite = np.isfinite(array)
    if finite.all():
        return
    counts = len(array) - finite.sum(axis=0)
    places = [f"{n} in {label}" for n, label in zip(counts, labels, strict=True) if n]
    places[10:] = [f"more in {len(places) - 10} others"] * (len(places) > 10)
    first = finite.all(axis=1).argmin()
    raise ValueError(
        f"Found NaN or infinity: {', '.join(places)} (first at row {first}). "
        "Remove or repair these runs; they are never dropped silently."
    )


def _refuse_times(data: Any, names: Any, skipped: Collection[int] = ()) -> None:
    """Refuse dates and durations, which convert to counts of a unit that may vary."""
    for j, kind in _column_types(data):
        if j not in skipped and kind.lower().startswith(_TIME_TYPES):
            subject = names if isinstance(names, str) else "X"
            if j is not None and not isinstance(names, str):
                subject = f"Column {f'x{j}' if names is None else names[j]!r}"
            raise ValueError(
                f"{subject} holds dates or times, of type {kind}. Convert them to "
                "numbers."
            )


def _column_types(data: Any) -> Sequence[tuple[int | None, str]]:
    """Name the types in each column. None stands for all the columns of an array."""
    if is_frame(data):
        return list(enumerate(map(str, data.dtypes)))
    if isinstance(data, list | tuple):
        with suppress(ValueError):  # ragged rows get their own error later
            data = np.asarray(data)
    if isinstance(data, np.ndarray) and data.dtype == object and data.ndim in (1, 2):
        cells = enumerate(np.atleast_2d(data.T))
        return [(j, kind.__name__) for j, x in cells for kind in set(map(type, x))]
    return [(None, str(getattr(data, "dtype", "")))]


def _refuse_cells(data: Any, names: Any, advice: str) -> None:
    """Raise an error that names the first column of text or dates, or counts gaps."""
    try:
        table = np.asarray(data, object)
    except (TypeError, ValueError):
        return
    if table.ndim not in (1, 2) or not table.size:
        return
    table = table.reshape(len(table), -1)
    names = [f"x{j}" for j in range(table.shape[1])] if names is None else names
    labels = [f"column {name!r}" for name in names]
    labels = [names] * table.shape[1] if isinstance(names, str) else labels
    for label, column in zip(labels, table.T, strict=True):
        for value in column:
            if complaint := _complaint(value, advice):
                subject = label.replace("column", "Column", 1)
                raise ValueError(f"{subject} holds {complaint}") from None
    # pandas' own marker of a missing value does not convert to NaN.
    refuse_non_finite(np.where(np.vectorize(is_missing)(table), np.nan, 0.0), labels)


def _complaint(value: Any, advice: str) -> str | None:
    """Describe a cell that holds text or a date, and what to do about it."""
    if isinstance(value, date | time | timedelta):
        return f"dates or times such as {value}. Convert them to numbers."
    if not isinstance(value, str) or is_number(value):
        return None
    if is_number(value.replace(",", ".")):
        advice = "It has decimal commas: read the file with decimal=','."
    return f"text such as {value!r}, not numbers. {advice}"
