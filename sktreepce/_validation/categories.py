"""Find the categorical columns of a table, and read their labels."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._diagnostics.caveats import listed
from .._runtime.quiet import holding_filters
from .parameters import input_position

# Budget: as in scikit-learn's histogram boosting.
MAX_LEVELS = 255
# More labels than this, with under two runs each, name the runs.
_FEW_LEVELS = 10


def categorical_columns(
    setting: Any, X: Any, entries: Sequence[Any], names: Sequence[str]
) -> list[int]:
    """Read ``categorical_features``, given each input's entry of ``distributions``."""
    declared = {j for j, entry in enumerate(entries) if is_label_marginal(entry)}
    if setting is None:
        chosen = set()
    elif isinstance(setting, str) and setting == "from_dtype":
        chosen = {
            j for j, marginal in enumerate(entries) if holds_labels(X, j, marginal)
        }
    elif np.ndim(setting) != 1:
        raise ValueError(
            'categorical_features must be "from_dtype", None, a list of column names '
            f"or positions, or a boolean for each input; got {setting!r}."
        )
    elif np.asarray(setting).dtype == bool:
        if len(setting) != len(names):
            raise ValueError(
                f"categorical_features has {len(setting)} booleans, but X has "
                f"{len(names)} inputs."
            )
        chosen = set(np.flatnonzero(setting).tolist())
    else:
        chosen = {input_position("categorical_features", k, names) for k in setting}
    return sorted(chosen | declared)


def is_label_marginal(entry: Any) -> bool:
    """Tell whether an entry lists labels, with or without their probabilities."""
    if isinstance(entry, list | tuple):
        return bool(entry) and all(
            isinstance(label, str) and not is_number(label) for label in entry
        )
    # A pandas Series is not a Mapping.
    return hasattr(entry, "items")


def label_probabilities(entry: Any) -> dict[Hashable, float]:
    """Return the labels of such an entry that can occur, with their probabilities."""
    if isinstance(entry, list | tuple):
        pairs = [(label, 1 / len(entry)) for label in entry]
    else:
        pairs = list(entry.items())
    marginal = {plain_label(label): chance for label, chance in pairs}
    if len(marginal) < len(pairs):
        raise ValueError("it has a label twice")
    if not all(isinstance(p, Real) and float(p) >= 0 for p in marginal.values()):
        raise ValueError(
            f"each label needs a probability from 0 to 1, but got {marginal}"
        )
    # Thirds may have been written as 0.333.
    if abs((total := sum(marginal.values())) - 1) > 5e-3:
        raise ValueError(f"its probabilities add up to {total:g}, not 1")
    return {label: p / total for label, p in marginal.items() if p}


def is_frame(X: Any) -> bool:
    """Tell whether a table is from pandas or Polars."""
    return hasattr(type(X), "dtypes") and hasattr(X, "columns")


def column_values(X: Any, j: int) -> list[Any]:
    """Return a column of a pandas or Polars frame, or of an array."""
    if hasattr(X, "iloc"):
        return list(X.iloc[:, j].to_list())
    return list(X[:, j].to_list() if is_frame(X) else X[:, j].tolist())


def are_identifiers(n_labels: int, n_rows: int) -> bool:
    """Tell whether a column has so many labels that they name its runs."""
    return n_labels == n_rows > 2 or n_labels > max(n_rows / 2, _FEW_LEVELS)


def find_labels(
    values: list[Any], name: str, is_declared: bool
) -> tuple[Hashable, ...]:
    """Return a column's labels as they first appear, an order blind to spelling."""
    labels = tuple(map(plain_label, _distinct(values, name)))
    count, n_rows = len(labels), len(values)
    if are_identifiers(count, n_rows) and not is_declared:
        raise ValueError(
            f"Column {name!r} has {count} labels in {n_rows} rows, such as "
            f"{labels[0]!r}, so it looks like an identifier and not an input. Drop it "
            "or, if it is a category, give its labels in distributions."
        )
    if count > MAX_LEVELS:
        raise ValueError(
            f"Column {name!r} has {count} labels, and a category can have "
            f"{MAX_LEVELS}. Group the rare ones."
        )
    return labels


def encode(values: list[Any], labels: Sequence[Hashable], name: str) -> np.ndarray:
    """Return each value's position among the labels."""
    codes = {label: float(code) for code, label in enumerate(labels)}
    known = {value: codes.get(plain_label(value)) for value in _distinct(values, name)}
    if unseen := [value for value, code in known.items() if code is None]:
        raise ValueError(
            f"Column {name!r} holds {listed(unseen)}, which no training run had. Its "
            f"labels are {listed(labels)}."
        )
    return np.array([known[value] for value in values])


def is_missing(value: Any) -> bool:
    """Tell whether a cell is None, NaN or one of pandas' own markers."""
    if isinstance(value, float | np.floating):
        return bool(np.isnan(value))
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def is_number(text: str) -> bool:
    """Tell whether some text converts to a float."""
    try:
        float(text)
    except ValueError:
        return False
    return True


@holding_filters()
def holds_labels(X: Any, j: int, entry: Any = None) -> bool:
    """Tell whether a frame's column has categories, or text that is not numbers."""
    if not is_frame(X):
        return False
    kind = str(list(X.dtypes)[j]).lower()
    is_category = kind.startswith(("categor", "enum", "dictionary"))
    if not (is_category or kind.startswith(("object", "str", "large_string"))):
        return False
    if is_category and entry is None:
        return True
    # Numbers with a stray word or decimal commas must stay an error.
    cells = [value for value in column_values(X, j) if not is_missing(value)]
    words = [isinstance(v, str) and not is_number(v.replace(",", ".")) for v in cells]
    return 2 * sum(words) > len(words)


def _distinct(values: list[Any], name: str) -> Mapping[Any, None]:
    if missing := [row for row, value in enumerate(values) if is_missing(value)]:
        raise ValueError(
            f"Found {len(missing)} missing labels in column {name!r} (first at row "
            f"{missing[0]}). Remove these runs, or give them a label of their own."
        )
    return dict.fromkeys(values)


def plain_label(label: Any) -> Hashable:
    """Return a label as a built-in value that any file can hold; 2.0 becomes 2."""
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, float) and label.is_integer():
        return int(label)
    return label if type(label) in (bool, int, float, str) else str(label)
