"""Choose the regimes to report, and measure them on the training rows."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from .._data.sample import Sample
from .._model.boundary import Formula
from .._model.mixture import Mixture, Regimes, path_chance
from .._model.plateau import bounds_of
from .._results.rules import Rule
from .breaks import is_supported
from .projection_pursuit import Direction

# Budget: the points of a boundary at which the jump is taken, and their halvings.
_N_POINTS, _N_HALVINGS = 40, 20
# Tuned: a gate only serves a front if their formulas have this correlation, and if its
# jump is below this share of the output's spread.
_PARALLEL, _SLIGHT = 0.97, 0.25
# Tuned: the runs beside a plateau that show whether the output jumps off it, and the
# share of its spread within which they are close to the plateau.
_N_NEAREST, _CLOSE = 10, 0.02
# Rounding: a smaller share is what a slope leaves after the halvings.
_NONE = 1e-4


def report_regimes(
    model: Mixture,
    regimes: Regimes,
    directions: Sequence[Direction],
    sample: Sample,
    y: np.ndarray,
) -> Regimes:
    """Measure ``regimes``, or the two sides of a front if they only serve it."""
    X = sample.X
    regimes = _measured(model, _pruned(model, regimes, sample, y), X, y)
    for profile, front in directions:
        along = profile.formula(X)
        if front is not None and all(
            abs(np.corrcoef(along, formula(X))[0, 1]) > _PARALLEL
            and abs(jump) < _SLIGHT * model.scale
            for formula, jump in zip(regimes.formulas, regimes.jumps, strict=True)
        ):
            formula, sides = (
                _less(profile.formula, front),
                (((0, False),), ((0, True),)),
            )
            return _measured(model, Regimes((formula,), sides), X, y)
    return regimes


def _pruned(model: Mixture, regimes: Regimes, sample: Sample, y: np.ndarray) -> Regimes:
    """Drop the last boundaries on a path, as long as the runs show no break there."""
    X = sample.X
    for k in reversed(range(len(regimes.formulas))):
        numbers = regimes.apply(X)
        sides = [regimes.beside(k, up) for up in (False, True)]
        below, above = (np.isin(numbers, side) for side in sides)
        is_edge = any(
            plateau.has_most_of(y[side])
            for plateau in model.plateaus
            for side in (below, above)
        )
        rows = np.flatnonzero(below | above)
        if is_edge or len(sides[0] + sides[1]) > 2:
            continue
        if not (below.any() and above.any()) or not is_supported(
            X[rows], y[rows], [regimes.formulas[k](X[rows])], sample.take(rows).weights
        ):
            paths = {
                tuple((j - (j > k), up) for j, up in path if j != k)
                for path in regimes.paths
            }
            formulas = regimes.formulas[:k] + regimes.formulas[k + 1 :]
            regimes = Regimes(formulas, tuple(sorted(paths)))
    return regimes


def _less(formula: Formula, value: float) -> Formula:
    powers = np.vstack([0 * formula.powers[0], formula.powers])
    return replace(formula, powers=powers, coef=np.append(-value, formula.coef))


def counted_regimes(regimes: Regimes, X: np.ndarray, y: np.ndarray) -> Regimes:
    """Make each formula's leading term positive, and count the rows."""
    flips = [
        Rule(formula, [""] * X.shape[1], {}).is_negative for formula in regimes.formulas
    ]
    formulas = tuple(
        replace(formula, coef=-formula.coef) if flip else formula
        for formula, flip in zip(regimes.formulas, flips, strict=True)
    )
    paths = (tuple((k, up != flips[k]) for k, up in path) for path in regimes.paths)
    regimes = Regimes(formulas, tuple(sorted(paths)))
    numbers = regimes.apply(X)
    n_runs = np.bincount(numbers, minlength=len(regimes.paths))
    means = np.bincount(numbers, y / n_runs[numbers], len(n_runs))
    return regimes._replace(n_runs=n_runs, means=means)


def _measured(
    model: Mixture, regimes: Regimes, X: np.ndarray, y: np.ndarray
) -> Regimes:
    """Count the rows, and measure each boundary's jump."""
    regimes = counted_regimes(regimes, X, y)
    numbers, jumps = regimes.apply(X), np.zeros(len(regimes.formulas))
    for k, formula in enumerate(regimes.formulas):
        order = np.argsort(np.abs(formula(X)), kind="stable")
        sides = [
            order[np.isin(numbers[order], regimes.beside(k, up))]
            for up in (False, True)
        ]
        if all(map(len, sides)) and not _is_onset(model, *(y[rows] for rows in sides)):
            jumps[k] = _jump(model, formula, *(X[rows[:_N_POINTS]] for rows in sides))
    return regimes._replace(jumps=jumps)


def _is_onset(model: Mixture, one: np.ndarray, other: np.ndarray) -> bool:
    """Tell whether the outputs of two sides, nearest first, leave a plateau by degrees.

    The experts may make a step of so steep a rise.
    """
    for plateau, (on, off) in product(model.plateaus, [(one, other), (other, one)]):
        nearest = plateau.excess(off[off != plateau.value][:_N_NEAREST])
        if plateau.has_most_of(on) and len(nearest):
            return bool(np.median(nearest) < _CLOSE * model.scale)
    return False


def _jump(
    model: Mixture, formula: Formula, low: np.ndarray, above: np.ndarray
) -> float:
    """Compare the experts of the two sides, between the rows nearest to a boundary."""
    # Each row moves towards the nearest one across, and only in the formula's inputs.
    high, moved = low.copy(), formula.axes.inputs
    nearest = cdist(formula.axes(low), formula.axes(above)).argmin(axis=1)
    high[:, moved] = above[nearest][:, moved]
    for _ in range(_N_HALVINGS):
        middle = low / 2 + high / 2
        crossed = formula(middle)[:, None] > 0
        low, high = np.where(crossed, low, middle), np.where(crossed, middle, high)
    steps = np.zeros(len(low))
    for points, sign in ((low, -1), (high, 1)):
        signs = [gate.formula(points) > 0 for gate in model.gates]
        for expert, path, _ in model.branches:
            if path:
                predicted = expert.predict(points).clip(*bounds_of(model.plateaus))
                steps += sign * path_chance(path, signs, len(low)) * predicted
    size = np.abs(steps).mean()
    return float(np.copysign(size, steps.mean())) if size > _NONE * model.scale else 0.0
