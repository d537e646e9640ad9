"""Gather what a fit's runs show into its caveats."""

from collections.abc import Sequence

from .._data.sample import Sample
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

# A change of this share of the variance moves an index by a few hundredths.
_AT_STAKE = 0.03


def review(
    model: Model,
    sample: Sample,
    runs: RunMap,
    error: float,
    names: Sequence[str],
    dependence: Caveat | None,
) -> tuple[list[Caveat], float]:
    """Return the caveats of a fit, and its error, restated if the runs were chosen.

    ``dependence`` was found before the fit, and is dropped if the model explains it.
    """
    model, found = model.decided(), list[Caveat | None]()
    if sample.design.is_one_at_a_time:
        found.append(caveats.ONE_AT_A_TIME)
    else:
        found.append(few_levels(sample, model.leading, error, names))
    if unvisited := describe_unvisited(sample.marginals, sample.X, names):
        found.append(caveats.unvisited_mass(unvisited))
    elif (share := unfollowed_share(model.leading, runs)) > max(error, _AT_STAKE):
        found.append(caveats.heavy_tails(share))
    X = distinct_runs(sample.X)
    is_crowded, is_declared = False, not undeclared(sample.marginals, names)
    if sample.design.is_plain and (crowded := crowded_rows(model.leading, X)).any():
        # Runs along a boundary are correlated, though the inputs are not.
        if dependence and not (
            crowded.all() or describe_dependence(X[~crowded], names)
        ):
            dependence = None
        is_crowded = is_declared or not dependence
    if is_declared:
        if is_crowded:
            error = error_under_distribution(model)
    elif sample.design.is_plain:
        how = describe_choice(model.leading, X, sample.discrete, names)
        if how := how or "they crowd a level of the output" * is_crowded:
            found.append(caveats.chosen_runs(how))
    return [caveat for caveat in [*found, dependence] if caveat], error
