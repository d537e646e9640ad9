"""Find projections along which the output varies, to be given to an expert as inputs.

This is projection pursuit: ``smooth(x) + sum_k g_k(formula_k(x))``, with linear
projections. Each ``g_k`` is a `Profile`, and a Gauss-Newton step on the projections is
one more ridge fit, whose leave-one-out errors so allow for the projections having been
fitted.
"""

from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._model.boundary import N_TRENDS, Axes, Formula, Profile
from .._solvers.penalties import NULL_PENALTY, ORDER_PENALTY, optimism
from .._solvers.ridge_regression import Columns, Polynomials, RidgeFit, fit_ridge
from .settings import RegimeSettings

# Budget: the waves of a projection, and the terms of the smooth part.
_N_WAVES, _N_SMOOTH = 28, 45
# Budget: a start's steps for each projection, and those of the best start.
_FIRST_STEPS, _LAST_STEPS = 3, 25
# Budget: the random ways in which a first projection is split in two.
_N_FORKS = 3
# Budget: a search ends after this many steps in a row that leave this much of the risk.
_PATIENCE, _PROGRESS = 3, 0.9
# Rounding: a ridge fit resolves no smaller share of the variance.
_EXACT = 1e-10
# Tuned: below this share, the error past the outermost projections outweighs that
# within.
_SMOOTH = 1e-7
# Tuned: hyperpriors of the trends' level and its fall with the power, and of the waves'
# level and its fall with log k and with k.
_WAVE_PRIORS = np.array([(3.0, 8.0), (3.0, 1.5), (4.0, 8.0), (3.0, 1.5), (0.2, 0.3)])
# Tuned: the waves span this share more than the projections, at each end. They level
# off at the end of their span, so a profile that is smooth enough gets a wider one.
_MARGIN, _WIDE_MARGIN = 0.15, 0.6
# Tuned: the spread of one step of a weight, in a projection of variance 1.
_STRIDE = 0.25
# An input stays in a projection if its weight is this many standard errors from 0.
_SIGNIFICANT = 2.5
# Tuned: a projection must leave less than this share of the error.
_LEFT = 0.5
# Tuned: a front climbs this many spreads of the output in one spread of its projection.
_STEEP = 4.0

_POWERS, _ORDERS = np.arange(1, N_TRENDS + 1), np.arange(1.0, _N_WAVES + 1)
_TRAITS = block_diag(
    np.column_stack([np.ones(N_TRENDS), 1 - _POWERS]),
    np.column_stack([np.ones(_N_WAVES), -np.log(_ORDERS), 1 - _ORDERS]),
)


class Direction(NamedTuple):
    """The output's profile along a projection, and the place of any steep front."""

    profile: Profile
    front: float | None


class _Index(NamedTuple):
    """A projection in the making: its axes' values, weights, and its ``g``.

    ``wave`` has the start, rate and coefficients of ``g``, and ``slopes`` its
    derivative on the rows.
    """

    axes: Axes
    U: np.ndarray
    weights: np.ndarray
    slopes: np.ndarray | None = None
    wave: tuple = ()
    margin: float = _MARGIN

    def angles(self) -> tuple[np.ndarray, float]:
        """Return the first wave's phase on the rows, and its slope."""
        projected = self.U @ self.weights
        width = np.ptp(projected) + 1e-12
        rate = np.pi / (1 + 2 * self.margin) / width
        return (projected - projected.min() + self.margin * width) * rate, rate


class _Pursuit(NamedTuple):
    indices: list[_Index]
    ridge: RidgeFit

    @property
    def error(self) -> float:
        """The leave-one-out sum of squares, with a penalty for each weight."""
        errors, dof = self.ridge.white_errors, self.ridge.slack.sum()
        n_weights = sum(np.count_nonzero(index.weights) for index in self.indices)
        penalty = ORDER_PENALTY * n_weights + NULL_PENALTY * bool(n_weights)
        return float(errors @ errors * optimism(0, dof, penalty))


def find_directions(
    X: np.ndarray,
    y: np.ndarray,
    choices: list[Axes],
    polynomials: Polynomials,
    ridge: RidgeFit,
    hints: list[np.ndarray],
    settings: RegimeSettings,
) -> tuple[list[Direction], RidgeFit]:
    """Return the directions that beat the plain ``ridge``, and the ridge fit with them.

    ``hints`` are values on the rows that a projection may resemble.
    """
    best = last = _Pursuit([], ridge)
    smooth, left = polynomials.likeliest(ridge.theta, _N_SMOOTH), y
    while len(last.indices) < settings.max_directions and best.error > _EXACT * len(y):
        starts = [
            [*last.indices, _Index(axes, U, weights)]
            for axes, U in ((axes, axes(X)) for axes in choices)
            for weights in _starts(U, left, hints)[: None if axes is choices[0] else 1]
        ]
        if len(last.indices) == 1 and settings.forks_directions:
            starts += _forks(last.indices[0], hints)
        found = (
            _pursue(own, smooth.first(0), y, _FIRST_STEPS * len(own)) for own in starts
        )
        last = min(found, key=attrgetter("error"))
        left = last.ridge.errors * last.ridge.slack
        last = _pursue(last.indices, smooth, y, _LAST_STEPS)
        if last.error < _LEFT * best.error:
            best = last = _pruned(last, smooth, y)
        # Two directions of one size hide each other, so a near miss gets a second.
        elif len(last.indices) > 1 or _LEFT**2 * last.error > best.error:
            break
    if all(np.count_nonzero(index.weights) == 1 for index in best.indices):
        return [], ridge
    widened = [index._replace(margin=_WIDE_MARGIN) for index in best.indices]
    wide = _pursue(widened, smooth, y, _PATIENCE)
    if _LEFT * wide.error < best.error + _SMOOTH * len(y):
        best = wide
    directions = list(map(_direction, best.indices))
    factor = np.sqrt(best.error / (best.ridge.white_errors @ best.ridge.white_errors))
    return directions, best.ridge._replace(errors=factor * best.ridge.errors)


def _starts(U: np.ndarray, y: np.ndarray, hints: list[np.ndarray]) -> list[np.ndarray]:
    """Return the slope of ``y``, its strongest bend (Li, 1992), and the hints'."""
    targets = np.column_stack([y, *hints])
    slopes = np.linalg.solve(U.T @ U + np.eye(U.shape[1]), U.T @ targets)
    residual = y - y.mean() - U @ slopes[:, 0]
    sizes, bends = np.linalg.eigh((U.T * residual) @ U)
    starts = [slopes[:, 0], bends[:, np.argmax(np.abs(sizes))], *slopes.T[1:]]
    return [start / (np.std(U @ start) + 1e-300) for start in starts]


def _forks(index: _Index, hints: list[np.ndarray]) -> list[list[_Index]]:
    """Split a projection in two, in a few ways: it may be a blend of two true ones."""
    U, weights = index.U, index.weights
    signs = np.random.default_rng(0).choice([-0.8, 0.8], (_N_FORKS, len(weights)))
    turns = list(weights * signs[np.ptp(signs, axis=1) > 0])
    for hint in _starts(U, U @ weights, hints)[2:]:
        across = hint - weights * np.mean((U @ hint) * (U @ weights))
        if (size := np.std(U @ across)) > 0.5:
            turns += [across / size, across / size / 2]
    return [
        [
            _Index(index.axes, U, w / (np.std(U @ w) + 1e-300))
            for w in (weights + turn, weights - turn)
        ]
        for turn in turns
    ]


def _pursue(
    indices: list[_Index], smooth: Columns, y: np.ndarray, n_steps: int
) -> _Pursuit:
    """Turn the projections for some steps, and return the state of least error."""
    best, theta, noise, stalls = None, None, 0.1, 0
    for step in range(n_steps + 1):
        angles = [index.angles() for index in indices]
        about = _TRAITS, _WAVE_PRIORS, smooth.weights
        waves = [Columns(_waves(phase), *about) for phase, _ in angles]
        turns = np.hstack([_turns(index) for index in indices])
        # The last trait is no unknown: it holds a step to its stride.
        stride = np.array([(np.log(_STRIDE**2 / noise), 1e-3)])
        columns, *others = [*waves, smooth] if smooth.design.size else waves
        for part in [*others, Columns(turns, np.ones((turns.shape[1], 1)), stride)]:
            columns = columns.joined(part)
        theta = None if theta is None else np.append(theta[:-1], stride[0, 0])
        ridge = fit_ridge(columns, y, 1 if step else 2, theta)
        theta, noise = ridge.theta, ridge.noise

        moved, start = [], len(ridge.coef) - turns.shape[1]
        for k, (index, (phase, rate)) in enumerate(zip(indices, angles, strict=True)):
            change = ridge.coef[start : start + len(index.weights)]
            start += len(change)
            weights = index.weights + change
            size = np.std(index.U @ weights) + 1e-300
            phase = phase + rate * (index.U @ change)
            own = ridge.coef[k * len(_TRAITS) : (k + 1) * len(_TRAITS)]
            slopes = rate * size * _slopes(phase, own)
            weights /= size
            wave = ((index.U @ weights)[0] - phase[0] / rate / size, rate * size, own)
            moved.append(index._replace(weights=weights, slopes=slopes, wave=wave))
        indices, state = moved, _Pursuit(moved, ridge)
        stalls = stalls + 1 if best and state.error > _PROGRESS * best.error else 0
        if step and (best is None or state.error < best.error):
            best = state
        if stalls == _PATIENCE:
            break
    assert best
    return best


def _harmonics(phase: np.ndarray) -> np.ndarray:
    """Return ``exp(i k phase)`` in rows; products are far quicker than sines."""
    rows = np.empty((_N_WAVES, len(phase)), dtype=complex)
    rows[0], known = np.exp(1j * phase), 1
    while known < _N_WAVES:
        new = rows[known : 2 * known]
        np.multiply(rows[: len(new)], rows[known - 1], out=new)
        known *= 2
    return rows


def _waves(phase: np.ndarray) -> np.ndarray:
    trends = np.vander(phase - np.pi / 2, N_TRENDS + 1, increasing=True)[:, 1:]
    return np.hstack([trends, _harmonics(phase).real.T])


def _slopes(phase: np.ndarray, coef: np.ndarray) -> np.ndarray:
    trend = np.polyval((_POWERS * coef[:N_TRENDS])[::-1], phase - np.pi / 2)
    return np.asarray(trend - ((_ORDERS * coef[N_TRENDS:]) @ _harmonics(phase)).imag)


def _turns(index: _Index) -> np.ndarray:
    """Return the fit's slope in each weight in use, at a fixed projection size."""
    if index.slopes is None:
        return 0 * index.U
    projected = index.U @ index.weights
    across = index.U - np.outer(
        projected, projected @ index.U / (projected @ projected + 1e-300)
    )
    return across * index.slopes[:, None] * (index.weights != 0)


def _pruned(found: _Pursuit, smooth: Columns, y: np.ndarray) -> _Pursuit:
    """Drop the inputs whose weights could be 0, and finish the fit."""
    sizes = [len(index.weights) for index in found.indices]
    # A step along the projection itself changes nothing, so its uncertainty is taken
    # out.
    variances = found.ridge.noise * np.sum(found.ridge.root**2, axis=0)
    uncertainties = np.split(variances[-sum(sizes) :], np.cumsum(sizes))
    indices = []
    for index, uncertainty in zip(found.indices, uncertainties, strict=False):
        squares = index.weights**2
        uncertainty = uncertainty - _STRIDE**2 * squares / squares.sum()
        is_kept = (squares > _SIGNIFICANT**2 * uncertainty) | (squares == squares.max())
        indices.append(index._replace(weights=index.weights * is_kept))
    pruned = _pursue(indices, smooth, y, _LAST_STEPS)
    return pruned if pruned.error < found.error / _LEFT else found


def _direction(index: _Index) -> Direction:
    assert index.slopes is not None
    used = np.flatnonzero(index.weights)
    powers = np.eye(len(index.weights), dtype=np.int16)[used]
    formula = Formula(index.axes, powers, index.weights[used]).trimmed()
    projected, slopes = index.U @ index.weights, np.abs(index.slopes)
    steepest = float(projected[np.argmax(slopes)])
    low, high = np.quantile(projected, [0.05, 0.95])
    # Past a front the output levels off, on both sides.
    ends = slopes[(projected <= low) | (projected >= high)]
    is_front = (
        slopes.max() > _STEEP * max(1.0, np.median(ends)) and low < steepest < high
    )
    return Direction(Profile(formula, *index.wave), steepest if is_front else None)
