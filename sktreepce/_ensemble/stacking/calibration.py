"""Turn the disagreement between versions of a model into a standard deviation."""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from ..._model.box_sum import BoxSum, Spread
from ..._solvers.sample import spread_rows

# Budget: the new points at which the disagreement is read.
_N_PROBES = 1000
# Budget: the shares of the typical variance that are tried as a constant part.
_EVEN_SHARES = np.array([0.1, 0.2, 0.35, 0.5, 0.7, 0.9])
# Tuned: disagreement ranks the errors imperfectly, which fattens their tails.
_MARGIN = 1.15
# Tuned: rare disagreement, as in a jump's gap, escapes the percentiles but must show.
_LEAST_SCALE = 0.25
# The errors' middle, and the coverage that the bars promise.
_LEVELS = (0.5, 0.95)


def calibrate(
    model: BoxSum,
    contrasts: np.ndarray,
    X: np.ndarray,
    errors: np.ndarray,
    rng: np.random.Generator,
) -> Spread:
    """Scale the contrasts so that they imply errors like the held-out ``errors``.

    At the training rows every version has seen the answer, so the disagreement is read
    at new points. It is matched to the errors' median and 95th percentile.
    """
    disagreement = np.sum(model.combine(_look_alikes(X, rng), contrasts) ** 2, axis=0)
    median, large = np.quantile(np.abs(errors), _LEVELS)
    typical = np.quantile(disagreement, 0.8)
    if median == 0 or typical == 0:
        return Spread(contrasts[:0], float(np.mean(errors**2)))
    even = _EVEN_SHARES[:, None, None]
    deviations = np.sqrt(even + (1 - even) * disagreement / typical)
    draws = np.abs(deviations * rng.standard_normal((10, len(disagreement))))
    medians, larges = np.quantile(draws, _LEVELS, axis=(1, 2))
    best = np.argmin(np.abs(np.log(larges / medians * median / large)))
    variance, share = (_MARGIN * large / larges[best]) ** 2, _EVEN_SHARES[best]
    scaled = contrasts * np.sqrt(max(variance * (1 - share) / typical, _LEAST_SCALE))
    return Spread(scaled, float(variance * share))


def _look_alikes(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw new points with the columns' values and their rank correlations."""
    X = X[spread_rows(len(X), _N_PROBES)]
    # In a design with few levels, new runs fall among the old ones, not between them.
    if all(len(np.unique(column)) < len(X) / 8 for column in X.T):
        return X
    scores = ndtri(rankdata(X, axis=0) / (len(X) + 1))
    scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-12)
    levels = ndtr(rng.standard_normal((_N_PROBES, len(X))) @ scores)
    rows = np.minimum((levels * len(X)).astype(int), len(X) - 1)
    return np.take_along_axis(np.sort(X, axis=0), rows, axis=0)
