"""Find where a fitted model jumps, whichever estimator built it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._data.sample import spread_rows
from .._distributions.joint import JointDistribution
from .._model.boundary import Formula
from .._model.interface import Model

# Tells which points lie above a jump.
Jump = Callable[[np.ndarray], np.ndarray]

# Budget: the rows at which a step is measured, and the most jumps along the axes.
_N_ROWS, _MAX_JUMPS = 16, 5
# Tuned: a step is taken across this many normal scores on each side, and counts from
# this share of the output's standard deviation.
_HALF_WIDTH, _LEAST_STEP = 0.06, 0.1


def find_jumps(model: Model, X: np.ndarray) -> list[Jump]:
    """Return the regimes' boundaries, and the largest steps at the edges of boxes."""
    jumps = [partial(_above_formula, gate.formula) for gate in model.gates]
    return [*jumps, *(partial(_above_edge, j, t) for j, t, _ in find_steps(model, X))]


def find_steps(model: Model, X: np.ndarray) -> list[tuple[int, float, float]]:
    """Return the input, the place and the standardised size of each of those steps."""
    expansions = (e for part in model.parts for e in part.expansions)
    edges = np.array([expansion.box[: X.shape[1]] for expansion in expansions])
    edges = edges.reshape(-1, X.shape[1], 2)
    rows, found = X[spread_rows(len(X), _N_ROWS)], []
    for j, own in enumerate(map(np.unique, edges.transpose(1, 0, 2))):
        own = own[np.isfinite(own)]
        if len(own):
            found += _steps(
                model, JointDistribution([model.marginals[j]]), rows, j, own
            )
    return [
        (j, edge, size) for size, j, edge in sorted(found, reverse=True)[:_MAX_JUMPS]
    ]


def _steps(
    model: Model, line: JointDistribution, X: np.ndarray, j: int, edges: np.ndarray
) -> list[tuple[float, int, float]]:
    """Return the size, input and place of each step, one for edges close together."""
    scores = line.scores(edges[:, None])[:, 0]
    around = scores + _HALF_WIDTH * np.array([[-3], [-1], [1], [3]])
    moved = np.tile(X, (around.size, 1))
    moved[:, j] = np.repeat(line.near_scores(around.reshape(-1, 1)), len(X))
    y = model.predict(moved).reshape(*around.shape, -1) / model.scale
    # A third difference leaves a step, and next to nothing of a smooth change.
    steps = (3 * (y[2] - y[1]) - (y[3] - y[0])) / 2
    sizes, found = np.sqrt(np.mean(steps**2, axis=1)), []
    while (size := sizes.max()) > _LEAST_STEP:
        distances = np.abs(scores - scores[sizes.argmax()])
        alike = (distances < _HALF_WIDTH) & (sizes > 0.9 * size)
        found.append((size, j, float(np.median(edges[alike]))))
        sizes[distances < 4 * _HALF_WIDTH] = 0.0
    return found


def _above_formula(formula: Formula, X: np.ndarray) -> np.ndarray:
    return formula(X) > 0


def _above_edge(feature: int, edge: float, X: np.ndarray) -> np.ndarray:
    return np.asarray(X[:, feature] >= edge)
