"""Recognise a floor or a ceiling among the outputs of some runs."""

import numpy as np

from .._model.plateau import Plateau
from .design import distinct_rows
from .sample import Sample

# Tuned: the least or greatest output is a plateau if this many distinct runs have it,
# and this share of all.
_LEAST_RUNS, _LEAST_SHARE = 5, 0.02


def find_plateaus(sample: Sample, y: np.ndarray) -> list[Plateau]:
    """Return the floor, then the ceiling, of an output ``y`` in the user's units."""
    found, is_free = [], (np.ptp(sample.X, axis=0) > 0) & ~sample.discrete
    for value, sign in ((y.min(), 1.0), (y.max(), -1.0)) if sample.y.any() else ():
        X = sample.X[y == value]
        if len(X) < max(_LEAST_RUNS, _LEAST_SHARE * len(y)):
            continue
        # The runs of a design may agree because they differ only in an idle input.
        is_region = np.ptp(X[:, is_free], axis=0).all()
        if is_region and len(distinct_rows(X)[0]) >= _LEAST_RUNS:
            found.append(Plateau(float(value), sign))
    return found
