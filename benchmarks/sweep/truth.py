"""A study's true indices and probabilities, by sampling its simulator."""

import numpy as np
from scipy.special import betainc
from scipy.stats import qmc

from ..designs import Array, through_marginals
from .studies import Study

N_POINTS = 2**15
# A tail is heavy if its far quantile is this many interquartile ranges out.
_FAR, _HEAVY = 1e-9, 25


def draw_inputs(study: Study, seed: int) -> Array:
    """Return a sample of the distributions that the study's results refer to."""
    return _at_levels(study, _levels(len(study.marginals), seed))


def weighted_inputs(study: Study, seed: int) -> tuple[Array, Array]:
    """Return a sample for means of squares, and the weight of each row."""
    levels, weights = _stretched(study, _levels(len(study.marginals), seed))
    return _at_levels(study, levels), weights.prod(axis=1)


def total_indices(study: Study, seed: int = 0) -> Array:
    """Estimate them as Jansen does. A field's are shares of its summed variance."""
    d = len(study.marginals)
    (first, weights), (second, factors) = (
        _stretched(study, own) for own in np.hsplit(_levels(2 * d, seed), 2)
    )
    A, B, found = _at_levels(study, first), _at_levels(study, second), []
    y = study.simulate(A)
    for j in range(d):
        X = np.where(np.arange(d) == j, B, A)
        if study.link and j < 2:
            X = study.link.redrawn(A, j, second[:, j])
        other, own = study.simulate(X), weights.prod(axis=1) * factors[:, j]
        # The variance comes from the same points, so an extreme one counts in both.
        mean = np.average((y + other) / 2, axis=0, weights=own)
        whole = own @ ((y - mean) ** 2 + (other - mean) ** 2)
        found.append(np.sum(own @ (y - other) ** 2) / np.sum(whole))
    return np.array(found)


def _levels(n_columns: int, seed: int) -> Array:
    return qmc.Sobol(n_columns, rng=seed).random(N_POINTS) + 2.0**-31


def _is_of_runs(study: Study) -> bool:
    """Tell whether the runs' own values stand in for undeclared distributions."""
    return not (study.declared or study.design == "chosen")


def _at_levels(study: Study, levels: Array) -> Array:
    if study.link:
        return study.link.sample(levels)
    if not _is_of_runs(study):
        return through_marginals(levels, study.marginals)
    rows = (levels * len(study.X)).astype(int)
    return np.take_along_axis(np.sort(study.X, axis=0), rows, axis=0)


def _stretched(study: Study, levels: Array) -> tuple[Array, Array]:
    """Move levels into any heavy tails, and give each the weight that undoes that.

    Much of the variance may lie beyond the last point of a plain sample.
    """
    quantiles = np.array([own.isf([_FAR, 0.25, 0.75]) for own in study.marginals]).T
    far, upper, lower = quantiles
    is_heavy = (far - upper > _HEAVY * (upper - lower)) & (upper > lower)
    is_heavy &= not _is_of_runs(study)
    if study.link:
        is_heavy[:2] = is_heavy[:2].any()
    moved = betainc(3, 3, levels).clip(1e-12, 1 - 1e-12)
    slopes = 30 * (levels * (1 - levels)) ** 2
    return np.where(is_heavy, moved, levels), np.where(is_heavy, slopes, 1.0)


def meets_every_regime(study: Study) -> bool:
    """Tell whether some run lies on each side of every jump or kink that has two."""
    if not (breaks := study.simulator.breaks):
        return True
    runs, drawn = (breaks(study.seen(X)) > 0 for X in (study.X, draw_inputs(study, 1)))
    return all(
        np.all((runs == side).any(axis=0) | ~(drawn == side).any(axis=0))
        for side in (False, True)
    )
