"""The thresholds on single inputs that a regime model has found."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from .._data.sample import Sample
from .._model.boundary import Formula
from .._model.expansion import Expansion
from .._model.mixture import Mixture, Regimes, path_chance
from .._results.rules import Rule
from .breaks import supported_thresholds

# Tuned: two experts have found one threshold if under this share of the runs part them.
_SAME = 0.02


def gather_thresholds(
    model: Mixture,
    regimes: Regimes,
    found: Mapping[tuple[Expansion, ...], tuple[np.ndarray, Sample]],
    X: np.ndarray,
    y: np.ndarray,
    categorical: Collection[int],
) -> np.ndarray:
    """Merge the experts' tables, with each importance as a share of all the variance.

    Each is first tested on its expert's own sample. Boundaries on one input are added.
    A row holds an input, a threshold, its importance and the agreement on it.
    """
    chances, rows = [gate.chance_above(X) for gate in model.gates], []
    z = (y - model.offset) / model.scale
    for (_, path, weight), part in zip(model.branches, model.parts, strict=True):
        inside = path_chance(path, chances, len(X))
        mean = inside @ z / (inside.sum() or 1.0)
        share = weight * np.mean(inside * (z - mean) ** 2)
        table, own = found[part.expansions]
        table = supported_thresholds(table, own.X, own.y, categorical, own.weights)
        # An expert's last inputs may be formulas.
        rows += list(table[table[:, 0] < X.shape[1]] * [1, 1, share, 1])
    merged: list[np.ndarray] = []
    for row in sorted(rows, key=lambda row: -row[2]):
        if twins := [twin for twin in merged if is_same(X, twin, row)]:
            twins[0][2] += row[2]
        else:
            merged.append(row)
    for row in _on_one_input(regimes, model.scale):
        merged += [] if any(is_same(X, twin, row) for twin in merged) else [row]
    return np.reshape(sorted(merged, key=lambda row: -row[2]), (-1, 4))


def is_same(X: np.ndarray, one: Any, other: Any) -> bool:
    """Tell whether two pairs of an input and a value part the runs alike."""
    x = X[:, int(one[0])]
    return bool(one[0] == other[0] and np.mean((x < one[1]) != (x < other[1])) < _SAME)


def as_threshold(formula: Formula) -> tuple[int, float] | None:
    """Return the input and the value at which a formula is 0, if it is that simple."""
    if len(formula.axes.inputs) > 1 or formula.powers.max() > 1:
        return None
    j = int(formula.axes.inputs[0])
    return j, Rule(formula, [""] * (j + 1), {}).threshold


def _on_one_input(regimes: Regimes, scale: float) -> Iterator[np.ndarray]:
    """Weigh such boundaries by their jumps or, at a kink, by their sides' means."""
    for k, formula in enumerate(regimes.formulas):
        sides = [[*regimes.beside(k, up)] for up in (False, True)]
        counts = np.array([regimes.n_runs[side].sum() for side in sides])
        if (place := as_threshold(formula)) and counts.all():
            low, high = (
                np.average(regimes.means[side] / scale, weights=regimes.n_runs[side])
                for side in sides
            )
            step = regimes.jumps[k] / scale or high - low
            share = step**2 * counts.prod() / counts.sum() / regimes.n_runs.sum()
            yield np.array([*place, min(share, 1.0), 1.0])
