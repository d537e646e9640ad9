"""Cross-validate a model. The same refits give intervals for its indices."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier

from ..._analysis.intervals import margin_from_refits
from ..._data.design import recognise, sampled_rows
from ..._data.weights import Weights, normalised
from ..._design.kfold import DesignKFold
from ..._diagnostics.caveats import few_levels_held
from ..._distributions.marginals import AtomicMarginal
from ..._estimators.pce import PCERegressor
from ..._model.caveat import Caveat
from ..._sensitivity.shares import Shares
from ..._validation.dependence import joint_distribution
from ..._wrappers.surrogate import Surrogate, unwrap
from ..study.study import Study
from .models import Job, predict_with_bars

N_FOLDS = 5
CONFIDENCE = 0.95
# Budget: the rounds of points at which the folds' indices are sampled, and their
# Shapley effects.
_N_ROUNDS, _N_SHAPLEY_ROUNDS = 2, 3

Fold = tuple[np.ndarray, np.ndarray]


class Refit(NamedTuple):
    """One fold's predictions for its test rows, and its indices.

    ``totals`` are its total indices under the distribution of the fit to all the runs.
    """

    predicted: np.ndarray
    std: np.ndarray
    indices: Shares
    totals: Shares


class Validation(NamedTuple):
    """Held-out predictions of the rows that were ``tested``, and the indices' bounds.

    ``misses`` are those rows' weighted `relative_squares`. ``low`` and ``high`` have a
    row for each kind of `rough_indices`. ``n_units`` counts the independent runs.
    ``shifts`` are the median distances of the folds' total indices from the model's.
    """

    n_folds: int
    n_units: int
    tested: np.ndarray
    observed: np.ndarray
    predicted: np.ndarray
    std: np.ndarray
    misses: np.ndarray
    low: np.ndarray
    high: np.ndarray
    shifts: np.ndarray

    @property
    def error(self) -> float:
        """The mean squared error, over the variance."""
        return float(self.misses.mean())

    @property
    def coverage(self) -> float:
        """The share of the outputs that lie within their 95% error bars."""
        rounding = 1e-9 * np.ptp(self.observed, axis=0)
        is_held = np.abs(self.observed - self.predicted) <= 1.96 * self.std + rounding
        return float(is_held[..., rounding > 0].mean())


def make_folds(study: Study, seed: int | None) -> tuple[list[Fold], Caveat | None]:
    """Hold out whole runs, blocks or levels. Also say if too few levels were."""
    codes, categorical = study.codes, study.categorical
    table = codes.astype(object)
    for j in categorical:
        table[:, j] = [f"label {code}" for code in codes[:, j]]
    folds, _, share_held = _split(table, seed)
    usable = []
    for train, test in folds:
        # No model can predict a label that it has not seen.
        is_new = np.zeros(len(codes), dtype=bool)
        for j in categorical:
            is_new |= ~np.isin(codes[:, j], codes[train, j])
        train = np.union1d(train, np.flatnonzero(is_new))
        if len(test := np.setdiff1d(test, train)):
            usable.append((train, test))
    if not usable:
        raise ValueError("the labels are too rare: no run can be held out to test on.")
    return usable, few_levels_held(share_held)


def _split(table: np.ndarray, seed: int | None) -> tuple[Any, ...]:
    for n_folds in range(N_FOLDS, 2, -1):
        with suppress(ValueError):
            return DesignKFold(n_folds, random_state=seed)._deal(table)
    return DesignKFold(2, random_state=seed)._deal(table)


def refit(job: Job, distributions: Any, X: np.ndarray, fold: Fold) -> Refit:
    """Fit one fold."""
    train, test = fold
    if is_classifier(job.model) and not np.ptp(job.y[train]):
        # No run with the other outcome is left, so nothing is known to matter.
        job = job._replace(
            model=PCERegressor(categorical_features=job.model.categorical_features)
        )
    fitted = job.fitted(X, train, distributions=distributions)
    predicted, std = predict_with_bars(fitted, X[test])
    indices = rough_indices(fitted)
    values, error = _under_all_runs(unwrap(fitted), X) or indices
    return Refit(predicted, std, indices, Shares(values[1], error))


def _under_all_runs(model: Surrogate, X: np.ndarray) -> Shares | None:
    """Return a fold's indices with all the runs as its undeclared marginals, if any.

    They then differ from the whole fit's only because the function does.
    """
    old, X = model.fitted.model.distribution, model.inputs(X)
    marginals = tuple(
        AtomicMarginal.from_sample(x)
        if isinstance(own, AtomicMarginal) and own.is_empirical
        else own
        for own, x in zip(old.marginals, X.T, strict=True)
    )
    # A sample of some inputs' ranks needs the values that it ranked.
    if marginals == old.marginals or old.dependence.samples:
        return None
    restated = model.fitted.under(joint_distribution(marginals, old.dependence, X))
    return restated.decomposition.of_inputs(_N_ROUNDS)


def rough_indices(model: Any) -> Shares:
    """Return exact indices, or ones that are sampled only well enough to compare.

    The rows are first-order and total ones and, under dependence, Shapley effects.
    """
    surrogate = unwrap(model)
    found = surrogate.decomposition.of_inputs(_N_ROUNDS)
    return with_shapley(surrogate, found, _N_SHAPLEY_ROUNDS)


def with_shapley(
    model: Surrogate, found: Shares, n_rounds: int | None = None
) -> Shares:
    """Add a row of Shapley effects to some indices, if the inputs are dependent."""
    if model.function.distribution.is_independent:
        return found
    values, error = model.decomposition.by_shapley(n_rounds)
    return Shares(np.vstack([found.values, values]), max(found.error, error))


def deviations(y: np.ndarray, weights: Weights = None) -> np.ndarray:
    """Return each output's standard deviation, even where its square would overflow."""
    sizes = np.abs(y).max(axis=0) + (~y.any(axis=0))
    centred = y / sizes - np.average(y / sizes, 0, weights)
    return np.asarray(np.sqrt(np.average(centred**2, 0, weights)) * sizes)


def relative_squares(
    model: Any, spreads: np.ndarray, residuals: np.ndarray
) -> np.ndarray:
    """Return each row's squared error, as a share of the outputs' variance."""
    weighted = (residuals * output_weights(model, spreads)).reshape(len(residuals), -1)
    return np.asarray(np.sum(weighted**2, axis=1))


def output_weights(model: Any, spreads: np.ndarray) -> np.ndarray:
    """Return the model's weights on the outputs, scaled to a summed variance of 1."""
    if getattr(model, "scale_outputs", False):
        return np.asarray(
            (spreads > 0) / (spreads + (spreads == 0)) / np.sum(spreads > 0) ** 0.5
        )
    return np.full(np.shape(spreads), 1 / (np.hypot.reduce(np.ravel(spreads)) or 1.0))


def validate(
    model: Any,
    rough: Shares,
    own: Shares,
    study: Study,
    y: np.ndarray,
    spreads: np.ndarray,
    folds: list[Fold],
    refits: list[Refit],
) -> Validation:
    """Gather the folds of a fitted model, given its ``own`` and its `rough_indices`."""
    tested = np.concatenate([test for _, test in folds])
    predicted, std = (np.concatenate([r[k] for r in refits]) for k in (0, 1))
    misses = relative_squares(model, spreads, y[tested] - predicted)
    if (weights := normalised(study.done_weights)) is not None:
        misses *= weights[tested]
    n_units = recognise(study.codes).n_units(
        np.arange(len(y))[sampled_rows(study.codes)]
    )
    shares = np.array([len(train) / len(y) for train, _ in folds])
    indices = own.values
    # Sampled on the same points, two models' indices err alike.
    offset = indices - rough.values
    others = np.array(
        [r.indices.values + offset * bool(r.indices.error) for r in refits]
    )
    # The folds share the runs out, so their deviations add up to about 0.
    n_free, labels = max(len(folds) - 1, 1), unwrap(model).labels
    margin = margin_from_refits(
        labels, indices, others, shares, misses.mean() / n_units, CONFIDENCE, n_free
    )
    margin += own.error * (indices > 0)
    low, high = np.clip([indices - margin, indices + margin], 0.0, 1.0)
    totals = np.array(
        [r.totals.values + offset[1] * bool(r.totals.error) for r in refits]
    )
    # A fold that lacks an extreme run may go far astray, where the whole fit does not.
    shifts = np.median(np.abs(totals - indices[1]), axis=0)
    return Validation(
        len(folds),
        n_units,
        tested,
        y[tested],
        predicted,
        std,
        misses,
        low,
        high,
        shifts,
    )
