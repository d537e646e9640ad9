"""What the sensitivity functions share: checks, the caveat, and interval results."""

import warnings
from numbers import Real
from typing import Any

import numpy as np

from .._estimators.base import SurrogateRegressor
from .._results.indices import ConfidenceInterval, SobolIntervals
from .._validation.data import feature_names


def check_confidence_level(level: Any) -> float:
    """Return ``level`` if it is a probability other than 0 and 1."""
    if isinstance(level, Real) and 0 < float(level) < 1:
        return float(level)
    raise ValueError(
        f"confidence_level must lie strictly between 0 and 1, like 0.95; got {level!r}."
    )


def warn_of_caveat(model: SurrogateRegressor, sampling_error: float = 0.0) -> None:
    """Warn the caller of a public function, if the model's indices need it."""
    if caveat := model._caveat(sampling_error):
        warnings.warn(caveat, UserWarning, stacklevel=4)


def with_intervals(
    model: SurrogateRegressor, indices: np.ndarray, margin: np.ndarray, level: float
) -> SobolIntervals:
    """Build the result from arrays with a first-order row and a total row."""
    indices, low, high = np.clip(
        [indices, indices - margin, indices + margin], 0.0, 1.0
    )
    return SobolIntervals(
        indices[0],
        indices[1],
        ConfidenceInterval(low[0], high[0]),
        ConfidenceInterval(low[1], high[1]),
        level,
        feature_names(model),
        model._caveat(),
    )
