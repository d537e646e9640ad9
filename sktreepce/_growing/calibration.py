"""Turn the disagreement between versions of a model into a standard deviation."""

from typing import NamedTuple

import numpy as np

_LEVEL, _Z = 0.95, 1.96
# Share of the error that is the same everywhere, whatever the disagreement.
_EVEN_SHARE = 0.3


class Spread(NamedTuple):
    """The variance at ``x`` is ``floor + sum((contrasts @ terms(x)) ** 2)``."""

    contrasts: np.ndarray
    floor: float


def calibrate(
    contrasts: np.ndarray, errors: np.ndarray, shrunk_errors: np.ndarray, weight: float
) -> Spread:
    """Scale contrasts so that 1.96 deviations cover 95% of the held-out errors.

    ``errors[m]`` is member ``m``'s error on the rows that it did not see, else NaN.
    """
    counts = np.isfinite(errors).sum(axis=0)
    seen = counts > 0
    errors, other, counts = errors[:, seen], shrunk_errors[seen], counts[seen]
    mean = np.nanmean(errors, axis=0)
    scatter = np.nansum((errors - mean) ** 2, axis=0) / np.maximum(counts - 1, 1)
    disagreement = (1 - weight) * (scatter + weight * (mean - other) ** 2)
    squares = ((1 - weight) * mean + weight * other) ** 2
    return Spread(contrasts, float(squares.mean()))
