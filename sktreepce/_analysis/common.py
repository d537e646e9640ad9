"""What the sensitivity functions share: checks, the caveat, and interval results."""

import warnings
from numbers import Real
from typing import Any

import numpy as np

from .._distributions.problems import is_problem, read_problem
from .._results.indices import ConfidenceInterval, SobolIntervals
from .._validation.data import declaration, feature_names
from .._wrappers.surrogate import Surrogate


def check_confidence_level(level: Any) -> float:
    """Return ``level`` if it is a probability other than 0 and 1."""
    if isinstance(level, Real) and 0 < float(level) < 1:
        return float(level)
    raise ValueError(
        f"confidence_level must lie strictly between 0 and 1, like 0.95; got {level!r}."
    )


def warn_of_caveat(model: Surrogate, sampling_error: float = 0.0) -> None:
    """Warn the caller of a public function, if the model's indices need it."""
    if caveat := model.caveat(sampling_error):
        warnings.warn(caveat, UserWarning, stacklevel=4)


def with_intervals(
    model: Surrogate, indices: np.ndarray, margin: np.ndarray, level: float
) -> SobolIntervals:
    """Build the result from arrays with a first-order row and a total row."""
    triple = np.clip([indices, indices - margin, indices + margin], 0.0, 1.0)
    indices, low, high = model.columns.spread(triple)
    return SobolIntervals(
        indices[0],
        indices[1],
        ConfidenceInterval(low[0], high[0]),
        ConfidenceInterval(low[1], high[1]),
        level,
        model.names,
        model.caveat(),
    )


def declared_groups(model: Surrogate) -> dict[str, np.ndarray]:
    """Flag the user's inputs in each group of a SALib problem, if it has groups."""
    declared = declaration(model.estimator)
    if not is_problem(declared):
        return {}
    _, names, groups = read_problem(declared)
    # A ProblemSpec gives each input a group of its own.
    if groups is None or groups == names:
        return {}
    own = feature_names(model.estimator)
    labels = np.array([groups[(names or own).index(name)] for name in own])
    return {g: model.columns.spread(labels == g) for g in dict.fromkeys(groups)}
