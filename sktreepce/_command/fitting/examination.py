"""Fit a model to all the runs, and ask it what the reports need."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._analysis.effects import effect_of
from ..._data.design import recognise
from ..._diagnostics.choice import describe_choice, distinct_runs
from ..._diagnostics.coverage import undeclared
from ..._model.caveat import Caveat
from ..._results.effects import MainEffect
from ..._results.indices import IndexArray, SobolIndices
from ..._results.pointwise import PointwiseIndices
from ..._sensitivity.shares import Shares
from ..._uncertainty.crowding import crowded_rows
from ..._wrappers.surrogate import Surrogate, unwrap
from ..study.study import Study
from .crashes import Crashes, find_crashes
from .models import Job
from .noise import Scatter, read_scatter
from .structure import Structure, find_structure
from .tails import Limits, Tails, ask_tails
from .validation import deviations, output_weights, rough_indices, with_shapley

NEGLIGIBLE_SHARE = 0.01
# Budget: the inputs whose effects are drawn, and those whose pairs are sampled.
_MAX_EFFECTS, _MAX_PAIRED = 30, 40
# Budget: the points of an effect that is exact, that is sampled, or that is nearly
# flat.
_EXACT_GRID, _SAMPLED_GRID, _FLAT_GRID = 201, 41, 13
_N_DRAWS = 4096


class Examination(NamedTuple):
    """A fitted model and its results. A field's effects and draws are of its `summary`.

    ``own_error`` is the held-out error that the fit expects of itself.
    ``shares`` has the rows of `rough_indices` in full precision, and ``ranking`` lists
    the inputs by the last of them. Their ``effects``, and the ``draws`` of the output,
    are computed only for a report that has figures.
    ``spreads`` are the outputs' standard deviations: in the runs or, if those
    ``are_chosen``, under the declared distributions.
    """

    model: Any
    own_error: float
    indices: SobolIndices
    shares: Shares
    ranking: list[int]
    rough: Shares
    pairs: IndexArray | None
    pointwise: PointwiseIndices | None
    structure: Structure
    caveats: list[Caveat]
    effects: dict[int, MainEffect]
    draws: np.ndarray
    are_chosen: bool
    spreads: np.ndarray
    tails: Tails
    scatter: Scatter | None
    crashes: Crashes | None

    @property
    def is_dependent(self) -> bool:
        """Whether the inputs are, so that Shapley effects lead."""
        return len(self.shares.values) > 2


def summary(model: Any, runs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Average a field's outputs, after standardising them if their units differ."""
    if runs.ndim == 1:
        return values
    if not model.scale_outputs:
        return np.asarray(values.mean(axis=1))
    weights = output_weights(model, deviations(runs))
    return np.asarray(
        (values - runs.mean(axis=0)) @ weights / np.sum(weights > 0) ** 0.5
    )


def examine(job: Job, study: Study, has_figures: bool, limits: Limits) -> Examination:
    """Do all of it at once: a model that is sent elsewhere forgets its indices."""
    model = job.fitted(X := study.X)
    surrogate = unwrap(model)
    fitted, codes = surrogate.fitted, surrogate.inputs(X)
    indices, pointwise, pairs = surrogate.indices(), None, None
    if job.y.ndim > 1:
        model.output_names_ = np.array(job.names, dtype=object)
        pointwise = model.pointwise_indices_
    both = np.array([indices.first_order, indices.total_order])
    shares = with_shapley(surrogate, Shares(both, indices.sampling_error))
    is_affordable = not indices.sampling_error or X.shape[1] <= _MAX_PAIRED
    if fitted.model.distribution.is_independent and is_affordable:
        second, error = surrogate.decomposition.of_pairs()
        pairs = IndexArray(second, surrogate.names, error)

    ranking = np.argsort(-shares.values[-1], kind="stable").tolist()
    effects, draws = {}, np.empty(0)
    if has_figures:
        fine = _SAMPLED_GRID if indices.sampling_error else _EXACT_GRID
        for j in ranking[:_MAX_EFFECTS]:
            is_flat = (
                indices.sampling_error and indices.first_order[j] < NEGLIGIBLE_SHARE
            )
            effect = effect_of(surrogate, j, _FLAT_GRID if is_flat else fine)
            effects[j] = replace(effect, values=summary(model, job.y, effect.values))
        draws = fitted.model.predict(fitted.model.distribution.spread_points(_N_DRAWS))
        draws = summary(model, job.y, draws)
    structure = find_structure(surrogate, codes, job.y, job.names[0])
    caveats = fitted.all_caveats(indices.sampling_error)
    spreads = np.atleast_1d(deviations(job.y, job.weights))
    if are_chosen := bool(indices.variance) and _are_chosen(surrogate, codes):
        spreads = np.atleast_1d(np.sqrt((pointwise or indices).variance))
    crashes = find_crashes(surrogate, codes, study.crashed(model.categories_))
    return Examination(
        model,
        fitted.held_out_error or 0.0,
        indices,
        shares,
        ranking,
        rough_indices(model),
        pairs,
        pointwise,
        structure,
        caveats,
        effects,
        draws,
        are_chosen,
        spreads,
        ask_tails(model, codes, job.y, limits, crashes),
        read_scatter(surrogate, codes),
        crashes,
    )


def _are_chosen(model: Surrogate, X: np.ndarray) -> bool:
    """Tell whether the runs are no sample of a fully declared distribution."""
    fitted, names = model.fitted.limit_state.model, model.names
    if undeclared(fitted.marginals, names) or not recognise(X).is_plain:
        return False
    X = distinct_runs(X)
    return bool(
        crowded_rows(fitted, X).any()
        or describe_choice(fitted, X, model.estimator.is_categorical_, names)
    )
