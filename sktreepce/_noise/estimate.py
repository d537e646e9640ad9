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

# Budget: the distinct rows that the noise is fitted to, and those of a first test.
_MAX_ROWS, _N_SCREENED = 2000, 600
# Tuned: residuals show noise only on so many runs, and if they keep a share of the
# held-out squared error. A fit that leaves less has followed each run. The share falls
# between these numbers of runs, as the other tests gain power.
_MIN_UNITS, _MANY_UNITS, _LEAST_LEFT = 50, (150, 300), (0.35, 0.15)
# Tuned: the most kurtosis of uneven noise, before and after it is standardised.
_MAX_RAW_KURTOSIS, _MAX_KURTOSIS = 15.0, 5.0
# Tuned: the most correlation between neighbours, and the widest ratio of variances.
_MAX_CORRELATION, _MAX_RATIO = 0.15, 4000.0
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
    sample: Sample, weights: Weights, model: Model, error: float, infers: bool
) -> Estimate | None:
    """Judge a model with this held-out error, which was fitted with these weights.

    None leaves its error bars as they are: the runs show no noise, or only an even one
    that they hold already. Unless it ``infers``, only replicates or weights show any.
    """
    distinct = sample.without_repeats()
    scatter, rows = (
        Scatter.of(sample, distinct),
        spread_rows(len(distinct.y), _MAX_ROWS),
    )
    is_repeated = scatter.variance > sample.floor
    infers = (infers or sample.weights is not None) and distinct.n_units >= _MIN_UNITS
    if not (is_repeated or (infers and error > sample.floor)):
        return None
    used = replace(sample, weights=weights).without_repeats().take(rows)
    residuals = used.y - (model.predict(used.X) - sample.offset) / sample.scale
    left = float(np.mean(used.whiten(residuals) ** 2))
    # A residual is too small by one minus its leverage, and a held-out error too large.
    inflation = max(error / (left or error or 1.0), 1.0) ** 0.5
    is_left = left > error * np.interp(used.n_units, _MANY_UNITS, _LEAST_LEFT)
    scores = residuals * np.sqrt(inflation * scatter.totals[rows])
    found: _Variance | None = None
    if is_repeated:
        found = _from_replicates(used, scatter, rows, scores if is_left else None)
    elif is_left:
        found = _from_residuals(used, scores, sample.weights is not None)
    if not found:
        return None

    variances = found.level * (found.shape(distinct.X) if found.shape else 1.0)
    of_means = variances / scatter.totals
    held = float(np.mean(used.whiten(np.sqrt(of_means[rows])) ** 2))
    unsure = error * (1 - 1 / inflation)
    # A bias shows beyond the scatter that the noise alone gives the error.
    bias = max(error - unsure - held * (1 + (2 / len(used.y)) ** 0.5), 0.0)
    share = max((unsure + bias) / (unsure + bias + held), _LEAST_MISFIT)
    unit = scatter.totals / scatter.counts
    level, shape = _of_usual_run(used, found.level, found.shape, unit[rows])
    noise = Noise(
        sample.scale * level**0.5,
        shape,
        float(np.median(model.deviation(used.X)) * np.sqrt(1 - share)),
        share,
        found.error,
        is_repeated,
        float(np.average(shape(used.X), weights=used.weights)) if shape else np.inf,
    )
    # Residuals hold the misfit already, and replicates do not.
    better = 1 / (of_means + is_repeated * (bias + unsure / 2) / unit)
    return Estimate(
        noise,
        unsure
        + bias
        + float(np.sum(variances * scatter.counts) / len(sample.y))
        - error,
        _by_run(sample, better / scatter.totals),
        _efficiency(used, better[rows]),
        float(np.average(residuals**2, weights=scatter.totals[rows])),
    )


class _Variance(NamedTuple):
    """That of a run of weight 1, and the relative standard error of its root."""

    level: float
    shape: Shape | None
    error: float

    @classmethod
    def of(cls, sample: Sample, squares: np.ndarray, dof: np.ndarray) -> "_Variance":
        """Fit sums of squares with these degrees of freedom."""
        rows = np.flatnonzero(dof)
        level, shape = fit_variance(
            sample.take(rows), squares[rows] / dof[rows], dof[rows]
        )
        n_fitted = shape.model.n_coefficients if shape else 1
        return cls(level, shape, float(n_fitted / 2 / dof.sum()) ** 0.5)


def _from_replicates(
    used: Sample, scatter: Scatter, rows: np.ndarray | slice, scores: np.ndarray | None
) -> _Variance:
    """Use the points' whitened residuals too, if their runs' scatter explains them."""
    counts, _, squares = (own[rows] for own in scatter)
    if scores is not None and np.mean(scores**2) < _CONFIRMED * scatter.variance:
        return _Variance.of(used, squares + scores**2, 1.0 * counts)
    if squares.any():
        return _Variance.of(used, squares, counts - 1.0)
    return _Variance(scatter.variance, None, (2 * np.sum(scatter.counts - 1)) ** -0.5)


def _from_residuals(
    used: Sample, scores: np.ndarray, is_weighted: bool
) -> _Variance | None:
    """Return None unless whitened residuals could be uneven, independent noise."""
    # This quick test spares most deterministic simulators the fit of a shape.
    first = spread_rows(len(scores), _N_SCREENED)
    if not _is_white(used.X[first], scores[first], _MAX_RAW_KURTOSIS):
        return None
    found = _Variance.of(used, scores**2, np.ones(len(scores)))
    if shape := found.shape:
        if shape.high - shape.low > np.log(_MAX_RATIO):
            return None
        scores = scores / np.sqrt(shape(used.X))
    elif not is_weighted:
        return None
    return found if _is_white(used.X, scores, _MAX_KURTOSIS) else None


def _is_white(X: np.ndarray, scores: np.ndarray, max_kurtosis: float) -> bool:
    """Tell whether residuals have light tails, and no likeness to their neighbours."""
    size, ranks = np.mean(scores**2), rankdata(X, axis=0)
    if not np.mean(scores**4) < max_kurtosis * size**2:
        return False
    neighbours = KDTree(ranks).query(ranks, [2, 3, 4])[1]
    likeness = np.mean(scores * scores[neighbours].mean(axis=1))
    return bool(likeness < _MAX_CORRELATION * size)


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
