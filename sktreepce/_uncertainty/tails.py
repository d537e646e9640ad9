"""The mass of a tail and its inverse, with the errors of model and sampling."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._distributions.joint import JointDistribution
from .._distributions.sobol import normal_points
from .._model.runs import RunMap, cells_of, centres_of
from .importance import Points, Proposal, adapt
from .limit_state import LimitState

# Budget: the points of an estimate and of a level on the way to it. Then the same for
# an end of its interval, where each point costs many times more.
_SIZE, _LEVEL_SIZE, _END_SIZE, _END_LEVEL_SIZE = 2**16, 2**12, 2**13, 2**10
# Budget: plain sampling serves the probabilities down to this.
_COMMON = 0.02
# Budget: the points in the event from which its indices are estimated, and the least of
# those over all the inputs, which decides on wide tables.
_N_INSIDE, _N_REDRAWS = 2**13, 2**17
# Budget: the directions in which a region that no run has met is looked for, and the
# points that measure it.
_N_DIRECTIONS, _N_DRAWN = 2**10, 2**12


class Tail(NamedTuple):
    """A probability, its interval and standard error, and the points that gave it."""

    probability: float
    low: float
    high: float
    error: float
    points: Points


def tail_mass(
    state: LimitState, level: float, confidence: float, rng: np.random.Generator
) -> Tail:
    """Return the mass above a level, and its bounds if the model is off everywhere."""
    z, wide = ndtri((1 + confidence) / 2), Proposal.wide(state.distribution.n_inputs)
    inner = adapt(state, wide, _LEVEL_SIZE, rng, threshold=level)[-1]
    points = inner.draw(state, _SIZE, rng)
    probability, error = points.probability(level)
    if state.runs is None:
        return Tail(probability, 0.0, 1.0, error, points)
    ends = []
    for shift in (-z, z):
        shifted = partial(state.shifted, shift)
        proposal = adapt(shifted, inner, _END_LEVEL_SIZE, rng, threshold=level)[-1]
        draws = proposal.mixed(inner, 0.5).draw(shifted, _END_SIZE, rng)
        mass, own_error = draws.probability(level)
        ends.append(mass + shift * own_error)
    low, high = (
        min(ends[0], probability - z * error),
        max(ends[1], probability + z * error),
    )
    if not (state.run_values > level).any():
        high += _unexplored_mass(state.distribution, state.runs, confidence, rng)
    return Tail(probability, max(low, 0.0), min(high, 1.0), error, points)


def _unexplored_mass(
    space: JointDistribution, runs: RunMap, confidence: float, rng: np.random.Generator
) -> float:
    """Bound the mass of a half-space that holds no run, and faces a random way.

    Most limits involve few of the inputs, so most of the directions do too.
    """
    U = runs.scores
    shape = _N_DIRECTIONS, U.shape[1]
    counts = rng.geometric(1 / 3, (_N_DIRECTIONS, 1))
    ranks = np.argsort(rng.random(shape), axis=1)
    directions = rng.standard_normal(shape) * (ranks < counts)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    reach = (U @ directions.T).max(axis=0)
    # Nothing lies beyond the last value of a discrete input, which only a sample shows.
    drawn = space.near_scores(normal_points(_N_DRAWN, U.shape[1], rng))
    beyond = centres_of(cells_of(space.scores(drawn))) @ directions.T > reach + 1e-9
    masses = np.minimum(ndtr(-reach), (beyond.sum(axis=0) + 1) / _N_DRAWN)
    return float(np.quantile(masses, confidence) * len(U) / runs.n_runs)


def indicator_indices(
    state: LimitState, level: float, tail: Tail, rng: np.random.Generator
) -> np.ndarray:
    """Return a row of first-order and a row of total indices of ``state > level``.

    Given the event, let ``a`` be the chance that it still holds if only an input is
    kept, and ``b`` if only that input is drawn again. The indices are ``(a - p) / (1 -
    p)`` and ``(1 - b) / (1 - p)``.
    """
    (U, weights, values), p = tail.points, tail.probability
    indices = np.zeros((2, U.shape[1]))
    if not 0 < p < 1:
        return indices
    size = min(_N_INSIDE, max(_N_REDRAWS // U.shape[1], _N_INSIDE // 4))
    totals = np.cumsum(weights * (values > level))
    inside = U[np.searchsorted(totals, (np.arange(size) + 0.5) / size * totals[-1])]
    fresh = rng.permutation(normal_points(size, U.shape[1], rng))
    # The same points' own share stands for p, so that an inert input gets exactly 0.
    by_chance = np.mean(state(fresh) > level)
    for j, own in enumerate(np.eye(U.shape[1], dtype=bool)):
        kept = np.mean(state(np.where(own, inside, fresh)) > level)
        redrawn = np.mean(state(np.where(own, fresh, inside)) > level)
        indices[:, j] = kept - by_chance, 1 - redrawn
    return np.clip(indices / (1 - p), 0.0, 1.0)


def tail_levels(
    state: LimitState, masses: np.ndarray, shift: float, rng: np.random.Generator
) -> np.ndarray:
    """Return the levels with these masses above them.

    With a ``shift``, model and sampling both err by that many standard deviations.
    """
    n_inputs, function = state.distribution.n_inputs, partial(state.shifted, shift)
    size, level_size = (_END_SIZE, _END_LEVEL_SIZE) if shift else (_SIZE, _LEVEL_SIZE)
    evaluate, proposal = function if shift else state, Proposal.plain(n_inputs)
    if masses.min() < _COMMON:
        wide = Proposal.wide(n_inputs)
        stages = adapt(evaluate, wide, level_size, rng, probability=masses.min())
        # Each stage serves the masses near its own level.
        for k, stage in enumerate(stages[1:], 2):
            proposal = proposal.mixed(stage, 1 / k)
    points = proposal.draw(evaluate, size, rng)
    levels = points.level(masses)
    if shift:
        errors = [points.probability(level)[1] for level in levels]
        levels = points.level(np.maximum(masses - shift * np.array(errors), 0.0))
    return levels
