"""Scale a model's error bars until they imply errors like its held-out ones.

The variance is a constant for each leaf or for the whole model, plus a term that grows
where versions of the model disagree. Every version has seen the answer at the training
rows, so their disagreement is read at new points.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from .._data.sample import Sample, spread_rows
from .._model.box_sum import BoxSum
from .._model.error_bars import ErrorBars
from .._model.mixture import Mixture
from .._solvers.uncertainty import Uncertainty

# Budget: the new points, and the errors that are drawn at each.
_N_PROBES, _N_DRAWS = 1000, 10
# Tuned: of dependent inputs, a new point lies halfway to one of so many nearest runs.
_N_NEIGHBOURS = 10
# Tuned: several quantiles around the promised 95% are steadier than that one alone.
_LEVELS = (0.85, 0.9, 0.95, 0.975)
# Tuned: few runs seldom show the worst errors, so the bars widen by exp(this / runs).
_FEW_RUNS = 16.0
# Tuned: rare disagreement, as in a jump's gap, escapes the quantiles but must show.
_LEAST_SCALE = 0.25
# Tuned: under noise a fit is steady, and its disagreement is magnified so much at most.
_MAX_BALANCE = 10.0
# Tuned: the least share of the variance that is left on the levels of a design.
_LEAST_ON_LEVELS = 0.01
# Tuned: an average of fits keeps at least this share of their error bars' variance.
_LEAST_CALIBRATION = 0.1


def ensemble_error_bars(
    model: BoxSum,
    contrasts: np.ndarray,
    errors: np.ndarray,
    sample: Sample,
    on_levels: float,
) -> ErrorBars:
    """Scale contrasts by the errors that a model is expected to make on new runs."""
    disagreement = np.sum(model.combine(_look_alikes(sample), contrasts) ** 2, axis=0)
    size = float(np.mean(errors**2))
    of_even, of_contrasts = _factors(
        size + 0 * disagreement, disagreement, errors, sample
    )
    bars = ErrorBars(contrasts * np.sqrt(of_contrasts), size * of_even)
    return _with_levels(bars, sample, on_levels)


def leaf_error_bars(
    model: BoxSum, uncertainties: Sequence[Uncertainty | None], sample: Sample
) -> ErrorBars:
    """Gather the uncertainty about each expansion, whose first term is the constant.

    No two boxes with an uncertainty overlap, so they share the rows of the contrasts.
    """
    distinct = list({id(own): own for own in uncertainties if own}.values())
    table = np.zeros((len(distinct[0].contrasts) + 1, model.n_coefficients))
    ends = np.cumsum([len(expansion.coef) for expansion in model.expansions])
    for end, uncertainty in zip(ends, uncertainties, strict=True):
        if uncertainty:
            start = end - uncertainty.contrasts.shape[1]
            table[0, start], table[1:, start:end] = (
                uncertainty.size**0.5,
                uncertainty.contrasts,
            )
    squares = model.combine(_look_alikes(sample), table) ** 2
    errors = np.concatenate([own.errors for own in distinct])
    of_even, of_contrasts = _factors(
        squares[0], squares[1:].sum(axis=0), errors, sample
    )
    table[0] *= np.sqrt(of_even)
    table[1:] *= np.sqrt(of_contrasts)
    between = sum(own.between * len(own.errors) for own in distinct)
    on_levels = 1 - between / (errors @ errors or 1.0)
    return _with_levels(ErrorBars(table, 0.0), sample, on_levels)


def calibrated(model: Mixture, sample: Sample, inner: np.ndarray) -> Mixture:
    """Narrow the error bars of an average to its errors within the regimes."""
    if all(branch.weight == 1 for branch in model.branches):
        return model
    variances = model.sharpened().relative_deviation(_look_alikes(sample)) ** 2
    factor = matching_factor(variances, inner, sample.n_units)
    return replace(model, calibration=float(np.clip(factor, _LEAST_CALIBRATION, 1.0)))


def _factors(
    even: np.ndarray, disagreement: np.ndarray, errors: np.ndarray, sample: Sample
) -> tuple[float, float]:
    """Return the factors on the two parts of the variance, given at new points.

    The parts are made alike in size. Then normal errors of their summed variance are
    scaled to have the quantiles of the held-out ``errors``.
    """
    typical = max(np.quantile(disagreement, 0.8), even.mean() / _MAX_BALANCE, 1e-300)
    balance = even.mean() / typical
    variances = even + balance * disagreement
    fallback = even.mean() / (variances.mean() or 1.0)
    scale = matching_factor(variances, errors, sample.n_units, fallback)
    return scale, float(max(scale * balance, _LEAST_SCALE))


def matching_factor(
    variances: np.ndarray, errors: np.ndarray, n_units: int, fallback: float = 1.0
) -> float:
    """Return the factor under which normal errors have the quantiles of ``errors``.

    The ``fallback`` serves if most of either are 0.
    """
    scores = np.random.default_rng(0).standard_normal((_N_DRAWS, len(variances)))
    drawn = np.quantile(np.abs(scores) * np.sqrt(variances), _LEVELS)
    seen = np.quantile(np.abs(errors), _LEVELS)
    if drawn.all() and seen.all():
        fallback = np.exp(2 * np.mean(np.log(seen) - np.log(drawn)))
    return float(fallback * np.exp(2 * min(_FEW_RUNS / n_units, 1.0)))


def _with_levels(spread: ErrorBars, sample: Sample, share: float) -> ErrorBars:
    stepped = np.flatnonzero(sample.design.stepped).tolist() if share < 1 else []
    levels = tuple((j, np.unique(sample.X[:, j])) for j in stepped)
    return spread._replace(levels=levels, on_levels=max(share, _LEAST_ON_LEVELS))


def _look_alikes(sample: Sample) -> np.ndarray:
    """Draw new points with the columns' values, and related as the runs' inputs are."""
    X = sample.X[spread_rows(len(sample.X), _N_PROBES)]
    # In a design with few levels, new runs fall among the old ones, not between them.
    if all(len(np.unique(column)) < len(X) / 8 for column in X.T):
        return X
    levels, rng = rankdata(X, axis=0) / (len(X) + 1), np.random.default_rng(0)
    if sample.is_dependent:
        # A copula would also put points where no run can fall, and the huge
        # disagreement there would narrow the bars everywhere else.
        starts = levels[rng.integers(len(X), size=_N_PROBES)]
        places = np.minimum(np.arange(2, _N_NEIGHBOURS + 2), len(X))
        near = KDTree(levels).query(starts, places)[1]
        levels = (starts + levels[rng.permuted(near, axis=1)[:, 0]]) / 2
    else:
        scores = ndtri(levels)
        scores /= np.maximum(np.linalg.norm(scores, axis=0), 1e-12)
        levels = ndtr(rng.standard_normal((_N_PROBES, len(X))) @ scores)
    rows = np.minimum((levels * len(X)).astype(int), len(X) - 1)
    return np.take_along_axis(np.sort(X, axis=0), rows, axis=0)
