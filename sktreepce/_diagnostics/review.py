"""Gather what a fit's runs show into its caveats."""

from collections.abc import Collection, Sequence

import numpy as np

from .._data.design import recognise
from .._data.sample import Sample
from .._distributions.dependence import INDEPENDENT
from .._distributions.joint import JointDistribution
from .._model.caveat import Caveat
from .._model.interface import Model
from .._model.runs import RunMap
from .._uncertainty.beyond import unfollowed_share
from .._uncertainty.crowding import crowded_rows, error_under_distribution
from . import caveats
from .choice import describe_choice, distinct_runs
from .coverage import describe_unvisited, undeclared
from .dependence import describe_dependence
from .levels import few_levels
from .reach import describe_beyond, describe_empty_region

# A change of this share of the variance moves an index by a few hundredths.
_AT_STAKE = 0.03
# The caveats on a dependence that the runs have, and the distribution lacks.
_OF_DEPENDENCE = ("dependent_inputs", "undeclared_constraint")


def review(
    trained: Model,
    distribution: JointDistribution,
    sample: Sample,
    runs: RunMap,
    error: float,
    names: Sequence[str],
    categorical: Collection[int],
    advice: str,
) -> tuple[list[Caveat], float]:
    """Return the caveats of a fit, and its error, restated if the runs were chosen.

    ``advice`` is what the estimator's user can do about dependent runs.
    """
    trained, found = trained.decided(), list[Caveat | None]()
    model = (
        trained
        if distribution.dependence is INDEPENDENT
        else trained.under(distribution)
    )
    if sample.design.is_one_at_a_time:
        found.append(caveats.ONE_AT_A_TIME)
    else:
        found.append(few_levels(sample, trained.leading, error, names))
    marginals, groups = distribution.restricted_marginals, distribution.groups
    if unvisited := describe_unvisited(marginals, sample.X, names):
        found.append(caveats.unvisited_mass(unvisited))
    else:
        found.append(_heavy_tails(trained, model.distribution, runs, error))
    dependence = None
    if sample.is_dependent:
        design = recognise(sample.X).without_levels(
            np.isin(range(len(names)), [*categorical])
        )
        dependence = describe_dependence(sample.X, names, design, categorical, groups)
    # Runs that break a constraint are of use to the fit, but no sample of the inputs.
    X = distinct_runs(sample.X)
    X = X[inside] if (inside := distribution.admits(X)).any() else X
    is_crowded, is_declared = False, not undeclared(distribution.marginals, names)
    if sample.design.is_plain and (crowded := crowded_rows(model.leading, X)).any():
        # Runs along a boundary are correlated, though the inputs are not.
        if dependence and not (
            crowded.all() or describe_dependence(X[~crowded], names, groups=groups)
        ):
            dependence = None
        is_crowded = is_declared or not dependence
    if is_declared:
        if is_crowded:
            error = error_under_distribution(model, sample.X)
    elif sample.design.is_plain:
        how = describe_choice(trained.leading, X, sample.discrete, names)
        if how := how or "they crowd a level of the output" * is_crowded:
            found.append(caveats.chosen_runs(how))
    if dependence:
        found.append(caveats.dependent_inputs(dependence, advice))
    elif sample.design.is_plain and not unvisited:
        empty = describe_empty_region(distribution, X, names, categorical)
        found.append(caveats.undeclared_constraint(empty) if empty else None)
    return [caveat for caveat in found if caveat], error


def review_again(
    known: Sequence[Caveat],
    trained: Model,
    distribution: JointDistribution,
    changed: np.ndarray,
    runs: RunMap | None,
    error: float,
    names: Sequence[str],
    categorical: Collection[int],
) -> tuple[Caveat, ...]:
    """Return the caveats under a new distribution, with some marginals ``changed``."""
    kept = [own for own in known if _still_holds(own, distribution, changed, names)]
    if runs is None:
        return (
            *kept,
            caveats.beyond_runs("it may, since this model has no map of them"),
        )
    old = trained.leading.distribution
    ends, points = runs.ranges(old.marginals), old.near_scores(runs.scores)
    new = distribution.restricted_marginals
    finding = describe_beyond(new, old.marginals, ends, runs.n_runs, names)
    is_told = finding or any(caveat.kind in _OF_DEPENDENCE for caveat in kept)
    # Runs that fill their own marginals' box leave no region for a new one to find.
    is_told = is_told or not len(runs.y)
    if not is_told and describe_empty_region(old, points, names, categorical):
        finding = describe_empty_region(distribution, points, names, categorical, False)
    added = (
        caveats.beyond_runs(finding)
        if finding
        else _heavy_tails(trained, distribution, runs, error)
    )
    return (*kept, added) if added else tuple(kept)


def _still_holds(
    caveat: Caveat,
    distribution: JointDistribution,
    changed: np.ndarray,
    names: Sequence[str],
) -> bool:
    """Tell whether a new distribution leaves a caveat standing."""
    is_named = np.array([repr(name) in caveat.message for name in names])
    if caveat.kind in _OF_DEPENDENCE:
        return len({*distribution.groups[is_named]}) != 1
    if caveat.kind == "unvisited_mass":
        return not changed[is_named].all()
    if caveat.kind == "chosen_runs":
        return bool(undeclared(distribution.marginals, names))
    # These two are found anew.
    return caveat.kind not in ("beyond_runs", "heavy_tails")


def _heavy_tails(
    trained: Model, distribution: JointDistribution, runs: RunMap, error: float
) -> Caveat | None:
    share = unfollowed_share(trained.leading, distribution, runs, error)
    return caveats.heavy_tails(share) if share > max(error, _AT_STAKE) else None
