"""How precise a study is so far, which tells when to stop making runs."""

import numpy as np

from .._fitted import Fitted
from .._model.caveat import ERRORS
from .._uncertainty.tails import LEAST_BEYOND, tail_mass

_CONFIDENCE = 0.95


def precision(fitted: Fitted, threshold: float | None, seed: int) -> float:
    """Return the relative error of a probability, or with no threshold of the model.

    It is infinite while the runs are too few, or too regular, to show that error.
    """
    if fitted.caveats_on(ERRORS) or fitted.held_out_error is None:
        return np.inf
    if threshold is None:
        return fitted.held_out_error
    state, level = fitted.limit_state.facing(threshold)
    is_beyond = state.run_values > level
    if min(is_beyond.sum(), np.sum(~is_beyond)) < LEAST_BEYOND:
        return np.inf
    p, low, high, *_ = tail_mass(state, level, _CONFIDENCE, np.random.default_rng(seed))
    return max(high - p, p - low) / p if p else np.inf
