"""The mass of a tail and its inverse, with the errors of model and sampling."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from .._distributions.joint import Draw
from .._distributions.sobol import normal_points
from .importance import Points, Proposal, adapt
from .limit_state import LimitState

# Budget: the points of an estimate and of a level on the way to it. Then the same for
# an end of its interval, where each point costs many times more.
_SIZE, _LEVEL_SIZE, _END_SIZE, _END_LEVEL_SIZE = 2**16, 2**12, 2**13, 2**10
# Budget: plain sampling serves the probabilities down to this.
_COMMON = 0.02
# Budget: the least and the most points in the event from which its indices are
# estimated, and in between, those over all the inputs and the terms that they cost.
_LEAST_INSIDE, _N_INSIDE, _N_REDRAWS, _MOST_TERMS = 2**11, 2**16, 2e5, 2e8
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
    z, wide = ndtri((1 + confidence) / 2), Proposal.wide(state.distribution)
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
        high += _unexplored_mass(state, confidence, rng)
    if n_rows := state.distribution.dependence.n_rows:
        low, high = with_sample_error(probability, low, high, n_rows, z)
    return Tail(probability, max(low, 0.0), min(high, 1.0), error, points)


def wilson_interval(p: float, n_rows: int, z: float) -> np.ndarray:
    """Return the ends of the interval of a share ``p`` in a sample."""
    half = z * np.sqrt(p * (1 - p) * n_rows + z**2 / 4)
    return np.clip(
        (p * n_rows + z**2 / 2 + np.array([-half, half])) / (n_rows + z**2), 0, 1
    )


def with_sample_error(
    p: float, low: float, high: float, n_rows: int, z: float
) -> tuple[float, float]:
    """Widen an interval, since the distribution is known only through a sample."""
    ends = np.array([[low, high], wilson_interval(p, n_rows, z)])
    if not 0 < p < 1:
        return float(ends.min()), float(ends.max())
    low, high = expit(logit(p) + [-1, 1] * np.hypot(*(logit(ends) - logit(p))))
    return float(low), float(high)


def _unexplored_mass(
    state: LimitState, confidence: float, rng: np.random.Generator
) -> float:
    """Bound the mass of a half-space that holds no run, and faces a random way.

    Most limits involve few of the inputs, so most of the directions do too.
    """
    assert state.runs
    U, space = state.run_points, state.distribution
    shape = _N_DIRECTIONS, U.shape[1]
    counts = rng.geometric(1 / 3, (_N_DIRECTIONS, 1))
    ranks = np.argsort(rng.random(shape), axis=1)
    directions = rng.standard_normal(shape) * (ranks < counts)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    reach = (U @ directions.T).max(axis=0)
    # Nothing lies beyond the last value of a discrete input, which only a sample shows.
    normal = normal_points(_N_DRAWN, U.shape[1], rng)
    drawn = (
        space.near_scores(normal) if space.is_independent else space.sample(normal).X
    )
    beyond = state.coarse(drawn) @ directions.T > reach + 1e-9
    masses = np.minimum(ndtr(-reach) / space.mass, (beyond.sum(axis=0) + 1) / _N_DRAWN)
    return float(np.quantile(masses, confidence) * len(U) / state.runs.n_runs)


def indicator_indices(
    state: LimitState, level: float, tail: Tail, rng: np.random.Generator
) -> np.ndarray:
    """Return rows of first-order and total indices and Shapley effects of an event.

    Given ``state > level``, let ``a`` be the chance that it still holds if only some
    inputs are kept. Their closed index is ``(a - p) / (1 - p)``, and the total index of
    the others is ``(1 - a) / (1 - p)``.
    """
    (U, weights, values), p, space = tail.points, tail.probability, state.distribution
    indices = np.zeros((3, U.shape[1]))
    if not 0 < p < 1:
        return indices
    n_redraws = min(_N_REDRAWS, _MOST_TERMS / state.model.n_coefficients)
    size = 2 ** int(np.log2(np.clip(n_redraws / U.shape[1], _LEAST_INSIDE, _N_INSIDE)))
    totals = np.cumsum(weights * (values > level))
    rows = np.searchsorted(totals, (np.arange(size) + 0.5) / size * totals[-1])
    scores = space.correlated(U[rng.permutation(rows)])
    inside = Draw(space.at_scores(scores), scores)
    fresh = space.sample(normal_points(size, U.shape[1], rng))

    def holds(X: np.ndarray) -> np.ndarray:
        return np.asarray(state.sign * state.model.predict(X) > level, dtype=np.float64)

    # The same points' own share stands for p, so that an inert input gets exactly 0.
    before = holds(fresh.X)
    for j, own in enumerate(np.eye(U.shape[1], dtype=bool)):
        kept, redrawn = (holds(space.blend(inside, fresh, k, rng)) for k in (own, ~own))
        indices[:2, j] = np.mean([kept - before, 1 - redrawn], axis=1) / (1 - p)
    for step, X in space.walk(inside, fresh, rng):
        after = holds(X)
        indices[2] += np.bincount(step, after - before, U.shape[1]) / size
        before = after
    indices = indices.clip(0.0, 1.0)
    indices[2] /= indices[2].sum() or 1.0
    return indices


def tail_levels(
    state: LimitState, masses: np.ndarray, shift: float, rng: np.random.Generator
) -> np.ndarray:
    """Return the levels with these masses above them.

    With a ``shift``, model and sampling both err by that many standard deviations.
    """
    space, function = state.distribution, partial(state.shifted, shift)
    size, level_size = (_END_SIZE, _END_LEVEL_SIZE) if shift else (_SIZE, _LEVEL_SIZE)
    evaluate, proposal = function if shift else state, Proposal.plain(space)
    if masses.min() < _COMMON:
        wide = Proposal.wide(space)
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
