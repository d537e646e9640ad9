"""Part a cross-validated error into the simulator's noise and the fit's misfit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._data.design import distinct_rows
from ..._data.sample import spread_rows
from ..._data.weights import normalised, weights_of
from ..._results.numbers import format_number
from ..._sensitivity.decompose import decompose
from ..._wrappers.surrogate import Surrogate
from ..study.study import Study
from ..words import percent
from .validation import Validation, output_weights, relative_squares

# Less noise than this share of the variance is not worth a reader's time, and nor is an
# input with less of the noise's variation.
_LEAST_SHARE, _LEAST_DRIVER = 0.002, 0.05
# Without replicates, noise is told from misfit only with so many runs an input, and if
# it is this share of the error.
_RUNS_PER_INPUT, _MOST_OF_ERROR = 20, 0.6
# Points whose mean has less noise than this share of the variance count alike.
_PRECISE = 0.02
_N_POINTS = 2**12


class Scatter(NamedTuple):
    """A model's noise under the inputs' distribution.

    ``size`` is its root mean square, ``span`` holds nine in ten of its standard
    deviations, and ``drivers`` are the total indices of its logarithm. ``on_runs`` is
    its mean variance on the runs, over theirs.
    """

    size: float
    span: list[float]
    drivers: np.ndarray
    on_runs: float


def read_scatter(model: Surrogate, X: np.ndarray) -> Scatter | None:
    """Ask a regressor that was fitted to these runs."""
    if model.classes is not None:
        return None
    fitted, whole = model.fitted, model.fitted.model
    noise, space = fitted.known_noise(""), whole.distribution

    def relative(points: np.ndarray) -> np.ndarray:
        own = noise.deviation(points, whole) / whole.units
        return np.asarray(np.linalg.norm(own.reshape(len(points), -1), axis=1))

    sizes = whole.scale * relative(
        space.spread_points(_N_POINTS // np.size(whole.units) + 64)
    )
    drivers = np.zeros(space.n_inputs)
    if noise.shape:
        shares = decompose(noise.shape.model.under(space))
        drivers = (
            shares.of_inputs().values[1]
            if space.is_independent
            else shares.by_shapley().values
        )
    rows = X[spread_rows(len(X), _N_POINTS // np.size(whole.units) + 64)]
    return Scatter(
        float(np.hypot.reduce(sizes) / len(sizes) ** 0.5),
        np.quantile(sizes, [0.05, 0.95]).tolist(),
        drivers,
        float(np.mean(relative(rows) ** 2)),
    )


class Separation(NamedTuple):
    """The noise's ``share`` of the variance, and the ``misfit`` over that of the mean.

    ``margin`` is the standard error of the misfit, which only replicates give.
    """

    share: float
    misfit: float
    margin: float
    is_repeated: bool


def separate(
    study: Study,
    model: Surrogate,
    own: Validation,
    spreads: np.ndarray,
    scatter: Scatter | None,
) -> Separation | None:
    """Return None if the runs show no noise, or cannot tell it from misfit."""
    first, group = distinct_rows(study.codes[own.tested])
    if len(first) < len(group):
        found = _by_replicates(study, model, own, spreads, group)
    else:
        found = _by_residuals(study, model, own, spreads, scatter)
    return found if found and found.share > _LEAST_SHARE else None


def _by_replicates(
    study: Study,
    model: Surrogate,
    own: Validation,
    spreads: np.ndarray,
    group: np.ndarray,
) -> Separation | None:
    """Take from each point's squared mean error what its runs' scatter explains."""
    errors = (own.observed - own.predicted) * output_weights(model.estimator, spreads)
    errors, weights = (
        errors.reshape(len(group), -1),
        weights_of(normalised(study.done_weights), own.tested),
    )
    weights = np.ones(len(group)) if weights is None else weights
    members = sparse.csr_array((weights, (group, np.arange(len(group)))))
    totals, dof = members.sum(axis=1), np.bincount(group) - 1
    means = members @ errors / totals[:, None]
    squares = members @ np.sum((errors - means[group]) ** 2, axis=1)
    pooled = float(squares.sum() / dof.sum())
    of_means = np.where(dof, squares / np.maximum(dof, 1), pooled) / totals
    misfits = np.sum(means**2, axis=1) - of_means
    shares = (pooled / totals + _PRECISE) ** -2
    shares /= shares.sum()
    misfit = shares @ misfits
    # Single runs all rely on the pooled variance, and so share its error.
    borrowed = shares @ (of_means * (dof == 0)) * (2 / dof.sum()) ** 0.5
    margin = np.hypot(np.linalg.norm(shares * (misfits - misfit)), borrowed)
    misfit, signal = max(misfit, _own_misfit(model)), max(1 - pooled, 1e-9)
    return Separation(min(pooled, 1.0), misfit / signal, margin / signal, True)


def _by_residuals(
    study: Study,
    model: Surrogate,
    own: Validation,
    spreads: np.ndarray,
    scatter: Scatter | None,
) -> Separation | None:
    if not scatter or own.n_units < _RUNS_PER_INPUT * max(len(study.names), 5):
        return None
    if scatter.on_runs < _MOST_OF_ERROR * own.error:
        return None
    # A residual is as much too small as a held-out error is too large.
    residuals = own.observed - model.fitted.model.predict(
        model.inputs(study.X[own.tested])
    )
    squares = relative_squares(model.estimator, spreads, residuals)
    left = np.average(squares, weights=weights_of(study.done_weights, own.tested))
    if (share := float(np.sqrt(min(left, own.error) * own.error))) >= 1:
        return None
    return Separation(share, (own.error - share) / (1 - share), 0.0, False)


def _own_misfit(model: Surrogate) -> float:
    """Return the usual squared misfit in a fit's own error bars."""
    noise, fitted = model.fitted.noise, model.fitted
    if not noise or fitted.model.leading is not fitted.model:
        return 0.0
    X = fitted.model.distribution.spread_points(_N_POINTS)
    bars = noise.misfit(fitted.model.deviation(X), X)
    return float(np.median(bars / fitted.model.scale) ** 2)


def in_words(
    found: Separation, scatter: Scatter | None, names: list[str], is_field: bool
) -> Iterator[str]:
    """Yield the sentences on the noise."""
    source = (
        "Repeated runs differ" if found.is_repeated else "The residuals look like noise"
    )
    yield (
        f"{source}: the simulator's own noise is {percent(found.share)} of the runs' "
        "variance. The indices share out the rest, which is that of the mean output."
    )
    if not scatter or not scatter.size:
        return
    drivers = [
        f"{names[j]} {scatter.drivers[j]:.2f}"
        for j in np.argsort(-scatter.drivers, kind="stable")
        if scatter.drivers[j] >= _LEAST_DRIVER
    ]
    low, high, size = (
        format_number(x, np.inf, 2) for x in (*scatter.span, scatter.size)
    )
    if not is_field:
        yield (
            f"Its standard deviation is mostly between {low} and {high}."
            if drivers
            else f"Its standard deviation is about {size}."
        )
    yield (
        f"These inputs drive it, with their shares: {', '.join(drivers)}."
        if drivers
        else "No input was found to change it."
    )
