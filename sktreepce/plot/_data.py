"""Check and name the data that a display is given."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state

from .._validation.data import check_output
from .._validation.parameters import check_integer, is_integer


def read_output(estimator: BaseEstimator, X: Any, y: Any) -> tuple[np.ndarray, str]:
    """Return ``y``, or the predictions if it is None, with a label."""
    if y is None:
        return check_output(estimator, X, estimator.predict(X)), "Prediction"
    return check_output(estimator, X, y), str(getattr(y, "name", None) or "Output")


def column_numbers(features: Any, names: Sequence[str]) -> list[int]:
    """Return the positions of the inputs chosen by name or by position."""
    if isinstance(features, str) or is_integer(features):
        features = [features]
    numbers = []
    for feature in features:
        if isinstance(feature, str) and feature in names:
            numbers.append(names.index(feature))
        elif is_integer(feature) and 0 <= feature < len(names):
            numbers.append(int(feature))
        else:
            raise ValueError(
                f"features holds {feature!r}, which is neither a position below "
                f"{len(names)} nor one of the names {list(names)}."
            )
    if not numbers or len(set(numbers)) < len(numbers):
        raise ValueError(
            f"features must list at least one input, each once; got {features!r}."
        )
    return numbers


def drawn_rows(n_rows: int, subsample: int | None) -> np.ndarray:
    """Return up to ``subsample`` rows, shuffled so that no region hides another."""
    subsample = check_integer("subsample", subsample, 1, None)
    return check_random_state(0).permutation(n_rows)[:subsample]
