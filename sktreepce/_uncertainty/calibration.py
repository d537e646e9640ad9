"""Scale a model's error bars until they imply errors like its held-out ones.

The variance is half an even part and half the disagreement between versions of the
model. At the training rows every version has seen the answer, so it is read at new
points.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from .._data.sample import Sample, spread_rows
from .._model.box_sum import BoxSum
from .._model.error_bars import ErrorBars
from .._solvers.uncertainty import Uncertainty

# Budget: the new points, and the errors that are drawn at each.
_N_PROBES, _N_DRAWS = 1000, 10
# Tuned: several quantiles around the promised 95% are steadier than that one alone.
_LEVELS = (0.85, 0.9, 0.95, 0.975)
# Tuned: few runs seldom show the worst errors, so the bars widen by exp(this / runs).
_FEW_RUNS = 16.0
# Tuned: rare disagreement, as in a jump's gap, escapes the quantiles but must show.
_LEAST_SCALE = 0.25
# Tuned: the quantiles may change the leaves' own variances by this factor at most.
_MAX_CHANGE = 20.0
# Tuned: under noise a fit is steady, and its disagreement is magnified this much at
# most.
_MAX_BALANCE = 3.0
# Tuned: the least share of the variance that is left on the levels of a design.
_LEAST_ON_LEVELS = 0.01


def ensemble_error_bars(
    model: BoxSum,
    contrasts: np.ndarray,
    errors: np.ndarray,
    sample: Sample,
    on_levels: float,
) -> ErrorBars:
    """Scale contrasts by the errors that a model is expected to make on new runs."""
    disagreement = _variances(model, _look_alikes(sample.X), contrasts)
    typical = np.quantile(disagreement, 0.8)
    if not (typical and np.quantile(np.abs(errors), _LEVELS[0])):
        return ErrorBars(contrasts, float(np.mean(errors**2)))
    even = _scale(1 + disagreement / typical, errors) * _margin(sample)
    contrasts = contrasts * np.sqrt(max(even / typical, _LEAST_SCALE))
    return _with_levels(ErrorBars(contrasts, even), sample, on_levels)


def leaf_error_bars(
    model: BoxSum, uncertainties: Sequence[Uncertainty | None], sample: Sample
) -> ErrorBars:
    """Gather the uncertainty about each expansion, whose first term is the constant.

    No two boxes with an uncertainty overlap, so they share the rows of the contrasts.
    """
    distinct = list(
        {
            id(uncertainty): uncertainty for uncertainty in uncertainties if uncertainty
        }.values()
    )
    table = np.zeros((len(distinct[0].contrasts) + 1, model.n_coefficients))
    ends = np.cumsum([len(expansion.coef) for expansion in model.expansions])
    for end, uncertainty in zip(ends, uncertainties, strict=True):
        if uncertainty:
            start = end - uncertainty.contrasts.shape[1]
            table[0, start], table[1:, start:end] = (
                uncertainty.size**0.5,
                uncertainty.contrasts,
            )
    squares = model.combine(_look_alikes(sample.X), table) ** 2
    even, disagreement = squares[0], squares[1:].sum(axis=0)
    balance = even.mean() / max(disagreement.mean(), even.mean() / _MAX_BALANCE, 1e-300)
    share = 1 / (1 + balance * disagreement.mean() / (even.mean() or 1.0))
    errors = np.concatenate([uncertainty.errors for uncertainty in distinct])
    scale = _scale(share * (even + balance * disagreement), errors)
    scale = share * np.clip(scale, 1 / _MAX_CHANGE, _MAX_CHANGE) * _margin(sample)
    table[1:] *= np.sqrt(balance)
    between = sum(
        uncertainty.between * len(uncertainty.errors) for uncertainty in distinct
    )
    on_levels = 1 - between / (errors @ errors or 1.0)
    return _with_levels(ErrorBars(table * np.sqrt(scale), 0.0), sample, on_levels)


def _variances(model: BoxSum, X: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
    return np.sum(model.combine(X, contrasts) ** 2, axis=0)


def _scale(variances: np.ndarray, errors: np.ndarray) -> float:
    """Return the factor with which normal errors of such variances match ``errors``."""
    scores = np.random.default_rng(0).standard_normal((_N_DRAWS, len(variances)))
    drawn = np.quantile(np.abs(scores) * np.sqrt(variances), _LEVELS)
    seen = np.quantile(np.abs(errors), _LEVELS)
    known = (drawn > 0) & (seen > 0)
    logs = np.log(seen[known]) - np.log(drawn[known])
    return float(np.exp(2 * logs.mean())) if known.any() else 1.0


def _margin(sample: Sample) -> float:
    return float(np.exp(2 * min(_FEW_RUNS / sample.n_units, 1.0)))


def _with_levels(spread: ErrorBars, sample: Sample, share: float) -> ErrorBars:
    stepped = np.flatnonzero(sample.design.stepped).tolist() if share < 1 else []
    levels = tuple((j, np.unique(sample.X[:, j])) for j in stepped)
    return spread._replace(levels=levels, on_levels=max(share, _LEAST_ON_LEVELS))


def _look_alikes(X: np.ndarray) -> np.ndarray:
    """Draw new points with the columns' values and their rank correlations."""
    X, rng = X[spread_rows(len(X), _N_PROBES)], np.random.default_rng(0)
    # In a design with few levels, new runs fall among the old ones, not between them.
    if all(len(np.unique(column)) < len(X) / 8 for column in X.T):
        return X
    scores = ndtri(rankdata(X, axis=0) / (len(X) + 1))
    scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-12)
    levels = ndtr(rng.standard_normal((_N_PROBES, len(X))) @ scores)
    rows = np.minimum((levels * len(X)).astype(int), len(X) - 1)
    return np.take_along_axis(np.sort(X, axis=0), rows, axis=0)
