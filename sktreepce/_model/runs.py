"""A coarse map of a model's runs, which tells how far a point is from any of them.

It keeps no run's exact input or output, since a saved model may be passed on.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._distributions.marginals import Marginal
from .interface import Model

# Budget: about the most runs that are mapped, and a cell's width in normal scores.
MAX_RUNS, _CELL = 2000, 1 / 8


class RunMap(NamedTuple):
    """The cell of each run, and the standardised output at the centre of that cell.

    That output is the model's there, plus the run's own residual. ``n_runs`` also
    counts the runs that were left out.
    """

    cells: np.ndarray
    y: np.ndarray
    n_runs: int

    @property
    def scores(self) -> np.ndarray:
        """The normal scores of the centres."""
        return centres_of(self.cells)

    def outline(self) -> "RunMap":
        """Return the map that has no run, but only each input's outermost cells."""
        corners = np.array([self.cells.min(axis=0), self.cells.max(axis=0)])
        return RunMap(corners, np.empty(0), self.n_runs)

    def ranges(self, marginals: Sequence[Marginal]) -> np.ndarray:
        """Return the lower and the upper edge of the outermost cells, by input."""
        edges = centres_of(np.array([self.cells.min(0) - 0.5, self.cells.max(0) + 0.5]))
        columns = [
            np.interp(u, *marginal.score_table[::-1], *marginal.support)
            for marginal, u in zip(marginals, edges.T, strict=True)
        ]
        return np.column_stack(columns)


def cells_of(scores: np.ndarray) -> np.ndarray:
    """Return the cells that hold some normal scores."""
    return np.round(scores / _CELL).astype(np.int8)


def centres_of(cells: np.ndarray) -> np.ndarray:
    """Return the normal scores in the middle of some cells."""
    return cells * _CELL


def map_runs(model: Model, X: np.ndarray, y: np.ndarray) -> RunMap:
    """Map the runs or, of too many, some at random and the most extreme ones."""
    n_runs, space = len(y), model.distribution
    if n_runs > MAX_RUNS:
        ranked, n_ends = np.argsort(y, kind="stable"), MAX_RUNS // 10
        rng = np.random.default_rng(0)
        middle = rng.choice(ranked[n_ends:-n_ends], MAX_RUNS - 2 * n_ends, False)
        rows = np.concatenate([ranked[:n_ends], middle, ranked[-n_ends:]])
        rows = np.append(rows, np.setdiff1d([X.argmin(axis=0), X.argmax(axis=0)], rows))
        X, y = X[rows], y[rows]
    cells = cells_of(space.scores(X))
    sharp = model.sharpened()
    moved = y - sharp.predict(X) + sharp.predict(space.near_scores(centres_of(cells)))
    return RunMap(cells, (moved - model.offset) / model.scale, n_runs)
