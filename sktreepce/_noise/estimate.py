"""Tell a simulator's noise from a fit's misfit, and weigh the runs by it.

A run of weight ``w`` has the noise variance ``s(x) / w``. Replicates measure ``s``.
Without them the residuals do, but only if they behave as independent normal noise
would, which the misfit of a deterministic simulator seldom does.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import rankdata

from .._data.design import distinct_rows
from .._data.sample import Sample, spread_rows
from .._data.weights import Weights, group_means, normalised
from .._model.interface import Model
from .._model.noise import Noise, Shape
from .shape import fit_logs, fit_variance

# Budget: the distinct rows that the noise is fitted to.
_MAX_ROWS = 2000
# Tuned: residuals show noise only on so many runs, and if they keep a share of the
# held-out squared error. A fit that leaves less has followed each run. The share falls
# between these numbers of runs, as the other tests gain power.
_MIN_UNITS, _MANY_UNITS, _LEAST_LEFT = 50, (150, 300), (0.35, 0.15)
# Tuned: the most kurtosis of noise, the most correlation between neighbours, and the
# widest ratio of its variances.
_MAX_KURTOSIS, _MAX_CORRELATION, _MAX_RATIO = 5.0, 0.15, 4000.0
# Tuned: beside replicates, residuals count as noise up to this many times their size.
_CONFIRMED = 1.3
# Tuned: the least share of an error bar's variance that is misfit.
_LEAST_MISFIT = 0.01


class Estimate(NamedTuple):
    """What a fit shows of the noise, with squared errors over the output's variance.

    Attributes
    ----------
    noise : Noise
    added : float
        What the fit's held-out error lacks, to be that of a single new run.
    weights, efficiency
        The weights that the noise calls for, and the variance of a mean with those,
        over that with the fit's own.
    residual : float
        The mean square of the residuals, under the given weights alone.
    """

    noise: Noise
    added: float
    weights: Weights
    efficiency: float
    residual: float


class Scatter(NamedTuple):
    """The runs at each distinct point: their number, weight and sum of squares."""

    counts: np.ndarray
    totals: np.ndarray
    squares: np.ndarray

    @classmethod
    def of(cls, sample: Sample, distinct: Sample) -> "Scatter":
        """Compare the runs with those of `Sample.without_repeats`."""
        group = np.arange(len(sample.y))
        if len(distinct.y) < len(group):
            group = distinct_rows(sample.X)[1]
        totals = group_means(sample.y, group, sample.weights)[1]
        squares = np.bincount(group, sample.whiten(sample.y - distinct.y[group]) ** 2)
        return cls(np.bincount(group), totals, squares)

    @property
    def variance(self) -> float:
        """The pooled variance of a run of weight 1, or 0 if none is repeated."""
        return float(self.squares.sum() / max(np.sum(self.counts - 1), 1))


def estimate_noise(
    sample: Sample, weights: Weights, model: Model, error: float
) -> Estimate | None:
    """Judge a model with this held-out error, which was fitted with these weights.

    None leaves its error bars as they are: the runs show no noise, or only an even one
    that they hold already.
    """
    distinct = sample.without_repeats()
    scatter, rows = (
        Scatter.of(sample, distinct),
        spread_rows(len(distinct.y), _MAX_ROWS),
    )
    is_repeated = scatter.variance > sample.floor
    if not (is_repeated or (error > sample.floor and distinct.n_units >= _MIN_UNITS)):
        return None
    used = replace(sample, weights=weights).without_repeats().take(rows)
    counts, totals, within = (own[rows] for own in scatter)
    residuals = used.y - (model.predict(used.X) - sample.offset) / sample.scale
    left = float(np.mean(used.whiten(residuals) ** 2))
    # A residual is too small by one minus its leverage, and a held-out error too large.
    inflation = max(error / (left or error or 1.0), 1.0) ** 0.5
    between = inflation * totals * residuals**2
    is_left = left > error * np.interp(used.n_units, _MANY_UNITS, _LEAST_LEFT)
    if not (is_repeated or is_left):
        return None

    squares, dof = within + between, counts.astype(np.float64)
    if is_repeated and not (is_left and between.mean() < _CONFIRMED * scatter.variance):
        squares, dof = within, dof - 1
    level, shape = scatter.variance, None
    if squares[known := np.flatnonzero(dof)].any():
        level, shape = fit_variance(
            used.take(known), squares[known] / dof[known], dof[known]
        )
    variances = level * (shape(distinct.X) if shape else np.ones(len(distinct.y)))
    of_means = variances[rows] / totals
    if not is_repeated:
        scores = residuals * np.sqrt(inflation / of_means)
        is_uneven = bool(shape) or sample.weights is not None
        if not (is_uneven and _is_white(used.X, scores, shape)):
            return None

    held = float(np.mean(used.whiten(np.sqrt(of_means)) ** 2))
    misfit = error * (1 - 1 / inflation)
    # A bias shows beyond the scatter that the noise alone gives the error.
    bias = max(error - misfit - held * (1 + (2 / len(counts)) ** 0.5), 0.0)
    # Residuals hold the misfit already, and replicates do not.
    lacking, misfit = is_repeated * (bias + misfit / 2), misfit + bias
    share = max(misfit / (misfit + held), _LEAST_MISFIT)
    unit = scatter.totals / scatter.counts
    better = unit / (variances / scatter.counts + lacking)
    in_bars = np.median(model.deviation(used.X)) * np.sqrt(1 - share)
    level, shape = _of_usual_run(used, level, shape, unit[rows])
    noise = Noise(
        sample.scale * level**0.5,
        shape,
        float(in_bars),
        share,
        float((1 + (shape.model.n_coefficients if shape else 0)) / 2 / dof.sum())
        ** 0.5,
        is_repeated,
        float(np.average(shape(used.X), weights=used.weights)) if shape else np.inf,
    )
    added = misfit + float(np.average(variances, weights=scatter.counts)) - error
    return Estimate(
        noise,
        added,
        _by_run(sample, better / scatter.totals),
        _efficiency(used, better[rows]),
        float(np.average(residuals**2, weights=totals)),
    )


def _is_white(X: np.ndarray, scores: np.ndarray, shape: Shape | None) -> bool:
    """Tell whether standardised residuals could be independent and normal."""
    if shape and shape.high - shape.low > np.log(_MAX_RATIO):
        return False
    ranks, size = rankdata(X, axis=0), np.mean(scores**2)
    neighbours = KDTree(ranks).query(ranks, [2, 3, 4])[1]
    correlation = np.mean(scores * scores[neighbours].mean(axis=1)) / size
    kurtosis = np.mean(scores**4) / size**2
    return bool(correlation < _MAX_CORRELATION and kurtosis < _MAX_KURTOSIS)


def _of_usual_run(
    sample: Sample, level: float, shape: Shape | None, weights: np.ndarray
) -> tuple[float, Shape | None]:
    """Return the noise of a new run, which has the median weight of those around it."""
    if np.ptp(weights) < 1e-9:
        return level, shape
    logs = np.log((shape(sample.X) if shape else 1.0) / weights)
    if shape := fit_logs(sample, logs, None, True):
        logs -= np.log(shape(sample.X))
    return level * float(np.exp(np.median(logs))), shape


def _efficiency(used: Sample, best: np.ndarray) -> float:
    own = np.ones(len(best)) if used.weights is None else used.weights
    return float(own.sum() ** 2 / np.sum(own**2 / best) / best.sum())


def _by_run(sample: Sample, factors: np.ndarray) -> Weights:
    """Multiply each run's weight by the factor of its distinct point."""
    if len(factors) < len(sample.y):
        factors = factors[distinct_rows(sample.X)[1]]
    return normalised(factors if sample.weights is None else factors * sample.weights)
