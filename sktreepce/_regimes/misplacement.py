"""The error that a regime model makes by putting new runs on the wrong side."""

import numpy as np

from .._data.sample import Sample
from .._distributions.marginals import AtomicMarginal
from .._model.mixture import Mixture

# Tuned: the boundaries' own uncertainty counts for as much as this many misplaced runs.
_PRIOR_RUNS = 5.0
# Budget: the points over which it is averaged.
_N_POINTS = 2**13


def with_misplacement(
    model: Mixture, sample: Sample, errors: np.ndarray, inner: np.ndarray
) -> float:
    """Return the mean squared error on new runs, over the output's variance.

    ``errors`` are held out, and so are the ``inner`` ones, for which each run's regime
    was known. Their difference rests on the few runs beside a jump, or on none, so it
    is pooled with what the boundaries expect of themselves, and is no less than that.
    """
    if sample.is_dependent or not model.gates:
        return float(np.mean(errors**2))
    seen, misses = np.mean(errors**2 - inner**2), (errors - inner) ** 2
    n_runs = misses.sum() ** 2 / (misses @ misses or 1.0)
    expected = model.misplacement(_new_points(model, sample))
    pooled = (n_runs * seen + _PRIOR_RUNS * expected) / (n_runs + _PRIOR_RUNS)
    return float(np.mean(inner**2) + max(pooled, expected))


def _new_points(model: Mixture, sample: Sample) -> np.ndarray:
    """Draw from the marginals, or between the runs' values where none is declared."""
    X, rng = model.distribution.spread_points(_N_POINTS), np.random.default_rng(0)
    for j, marginal in enumerate(sample.marginals):
        if isinstance(marginal, AtomicMarginal) and marginal.is_empirical:
            X[:, j] = rng.choice(sample.between_rows(j), len(X))
    return X
