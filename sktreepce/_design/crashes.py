"""Learn where a simulator crashes, as an outcome of its inputs."""

from typing import Any

import numpy as np

from .._fitted import Fitted
from .._model.outcome import Outcome
from .._regimes.outcomes import MAX_FACES, fit_outcome
from .._validation.sampling import make_sample


def check_failed(failed: Any, n_rows: int) -> np.ndarray:
    """Return a flag for each row."""
    flags = np.zeros(n_rows, dtype=bool) if failed is None else np.asarray(failed)
    if flags.shape != (n_rows,) or not all(flag in (0, 1) for flag in flags.tolist()):
        raise ValueError(
            f"failed must hold True or False for each of the {n_rows} rows of X, as "
            "np.isnan(y) does."
        )
    if flags.all():
        raise ValueError("failed marks every row of X, which must hold all the runs.")
    return flags.astype(bool)


def fit_crashes(fitted: Fitted, X: np.ndarray, failed: np.ndarray) -> Outcome:
    """Return the chance of a crash. ``X`` holds the runs that ended."""
    space, y = fitted.model.distribution, failed.astype(np.float64)
    names = [f"x{j}" for j in range(X.shape[1])]
    sample = make_sample(X, y, space.marginals, names, fitted.categories.labels)
    return fit_outcome(sample, y, MAX_FACES)[0].under(space)
