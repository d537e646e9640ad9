"""The mass of a tail and its inverse, with the errors of model and sampling."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from .._distributions.joint import Draw
from .._distributions.sobol import normal_points
from .importance import Function, Points, Proposal, adapt
from .limit_state import LimitState

# An interval is trusted only with this many runs on the rarer side.
LEAST_BEYOND = 5
# Budget: the points of an estimate and of a level on the way to it. Then the same for
# its interval, where each point costs many times more.
_SIZE, _LEVEL_SIZE, _END_SIZE, _END_LEVEL_SIZE = 2**16, 2**12, 2**13, 2**10
# Budget: the joint draws of the simulator that give an interval.
_N_DRAWS = 400
# Tuned: the model may also err everywhere at once, by this share of its deviation. The
# draws alone would rule out a smaller tail, since scatter mostly adds to one.
_BIAS = 0.5
# Budget: the sampling also seeks the runs that pass with so many deviations of noise.
_LUCK = (1.5, 3.5)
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
    """Return the mass above a level, with its interval over draws of the simulator."""
    z, inner = ndtri((1 + confidence) / 2), _for_a_level(state, level, rng)
    points = inner.draw(state, _SIZE, rng)
    masses = points.weights * _chances(state, level, points.U, points.values)
    probability, error = (
        min(float(masses.sum()), 1.0),
        float(masses.std() * len(masses) ** 0.5),
    )
    if state.runs is None:
        return Tail(probability, 0.0, 1.0, error, points)
    proposal = inner
    for k, shifted in enumerate((partial(state.shifted, s) for s in (-z, z)), 2):
        end = adapt(shifted, inner, _END_LEVEL_SIZE, rng, threshold=level)[-1]
        proposal = proposal.mixed(end, 1 / k)
    U, weights, values = proposal.draw(state, _END_SIZE, rng)
    # The same points' own estimate is taken off, and most of their error with it.
    draws, factors = _draws(state, U, z, rng), np.ones(_N_DRAWS + 2)
    if state.noise and state.is_single:
        factors = np.exp(state.noise.error * _sampling_scores(z, rng))
    changes = _chances(state, level, U, draws, factors)
    changes -= _chances(state, level, U, values)[:, None]
    errors = np.hypot(error, np.sqrt(weights**2 @ changes**2))
    masses = probability + weights @ changes + errors * _sampling_scores(z, rng)
    low, high = _interval(probability, masses, confidence)
    if not (state.run_values > level).any():
        high += _unexplored_mass(state, confidence, rng)
    if n_rows := state.distribution.dependence.n_rows:
        low, high = with_sample_error(probability, low, high, n_rows, z)
    return Tail(probability, max(low, 0.0), min(high, 1.0), error, points)


def overlap(
    state: LimitState, level: float, chance: Function, rng: np.random.Generator
) -> float:
    """Return the mass above a level where another event happens too.

    That event's ``chance`` is a function of the inputs.
    """
    U, weights, values = _for_a_level(state, level, rng).draw(state, _SIZE, rng)
    X = state.distribution.at_normal(U)
    return float(weights @ (state.chances(level, X, values) * chance(X)))


def _for_a_level(state: LimitState, level: float, rng: np.random.Generator) -> Proposal:
    """Return a proposal for the points at which a run may pass a level."""
    wide = Proposal.wide(state.distribution)
    proposal = adapt(state, wide, _LEVEL_SIZE, rng, threshold=level)[-1]
    for k, luck in enumerate(_LUCK if state.is_noisy else (), 2):
        own = adapt(partial(state.lucky, luck), wide, _LEVEL_SIZE, rng, threshold=level)
        proposal = proposal.mixed(own[-1], 1 / k)
    return proposal


def _chances(
    state: LimitState,
    level: float,
    U: np.ndarray,
    values: np.ndarray,
    factors: Any = 1.0,
) -> np.ndarray:
    X = state.distribution.at_normal(U) if state.is_noisy else U
    return state.chances(level, X, values, factors)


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
    the others is ``(1 - a) / (1 - p)``. Any noise counts as one more input, whose own
    indices are left out.
    """
    (U, weights, values), p, space = tail.points, tail.probability, state.distribution
    indices = np.zeros((3, U.shape[1]))
    if not 0 < p < 1:
        return indices
    n_redraws = min(_N_REDRAWS, _MOST_TERMS / state.model.cost)
    size = 2 ** int(np.log2(np.clip(n_redraws / U.shape[1], _LEAST_INSIDE, _N_INSIDE)))
    totals = np.cumsum(weights * _chances(state, level, U, values))
    rows = np.searchsorted(totals, (np.arange(size) + 0.5) / size * totals[-1])
    scores = space.correlated(U[rng.permutation(rows)])
    inside = Draw(space.at_scores(scores), scores)
    fresh = space.sample(normal_points(size, U.shape[1], rng))

    def holds(X: np.ndarray) -> np.ndarray:
        return state.chances(level, X, state.values(X))

    # The same points' own share stands for p, so that an inert input gets exactly 0.
    before, still = holds(fresh.X), holds(inside.X) + 1e-300 if state.is_noisy else 1.0
    for j, own in enumerate(np.eye(U.shape[1], dtype=bool)):
        kept, redrawn = (holds(space.blend(inside, fresh, k, rng)) for k in (own, ~own))
        undone = 1 - np.minimum(redrawn, still) / still
        indices[:2, j] = np.mean([kept - before, undone], axis=1) / (1 - p)
    for step, X in space.walk(inside, fresh, rng):
        after = holds(X)
        indices[2] += np.bincount(step, after - before, U.shape[1]) / size
        before = after
    indices = indices.clip(0.0, 1.0)
    indices[2] /= indices[2].sum() or 1.0
    return indices


def tail_levels(
    state: LimitState, masses: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return the levels with these masses above them."""
    proposal = _for_masses(state, state, masses, _LEVEL_SIZE, rng)
    return np.asarray(proposal.draw(state, _SIZE, rng).level(masses))


def level_bounds(
    state: LimitState,
    masses: np.ndarray,
    levels: np.ndarray,
    confidence: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the two ends of those levels' intervals, over draws of the simulator."""
    z = ndtri((1 + confidence) / 2)
    own, raised = (
        _for_masses(state, function, masses, _END_LEVEL_SIZE, rng)
        for function in (state, partial(state.shifted, z))
    )
    points, found = own.mixed(raised, 0.5).draw(state, _END_SIZE, rng), []
    draws = _draws(state, points.U, z, rng)
    for values, score in zip(draws.T, _sampling_scores(z, rng), strict=True):
        drawn = points._replace(values=values)
        errors = np.array([drawn.probability(own)[1] for own in drawn.level(masses)])
        found.append(drawn.level(np.maximum(masses - errors * score, 0.0)))
    return _interval(levels, np.array(found), confidence)


def _draws(
    state: LimitState, U: np.ndarray, z: float, rng: np.random.Generator
) -> np.ndarray:
    """Return joint draws, and last the model lowered and raised everywhere at once."""
    biased = [state.shifted(sign * _BIAS * z, U) for sign in (-1, 1)]
    return np.column_stack([state.draws(U, _N_DRAWS, rng), *biased])


def _sampling_scores(z: float, rng: np.random.Generator) -> np.ndarray:
    """Return by how many standard errors the sampling errs, for each of those."""
    return np.append(rng.standard_normal(_N_DRAWS), [-_BIAS * z, _BIAS * z])


def _interval(estimate: Any, draws: np.ndarray, confidence: float) -> np.ndarray:
    """Add up the scatter of the draws' results, and the effect of a bias."""
    signs = np.reshape([-1, 1], (2, *[1] * np.ndim(estimate)))
    central = np.quantile(draws[:-2], (1 + confidence * signs.ravel()) / 2, axis=0)
    margins = (np.maximum(signs * (own - estimate), 0) for own in (central, draws[-2:]))
    return np.asarray(estimate + signs * np.hypot(*margins))


def _for_masses(
    state: LimitState,
    function: Function,
    masses: np.ndarray,
    size: int,
    rng: np.random.Generator,
) -> Proposal:
    """Return a proposal for the levels of a function that have these masses above."""
    proposal, wide = (
        Proposal.plain(state.distribution),
        Proposal.wide(state.distribution),
    )
    if masses.min() < _COMMON:
        stages = adapt(function, wide, size, rng, probability=masses.min())
        # Each stage serves the masses near its own level.
        for k, stage in enumerate(stages[1:], 2):
            proposal = proposal.mixed(stage, 1 / k)
    return proposal
