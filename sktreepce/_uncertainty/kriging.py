"""A second opinion on a model, whose uncertainty grows with the distance from the runs.

A model's own error bars hold for points drawn like its runs. Here the Gaussian process
of the fits is laid out over the distributions' far tails instead, and is told where the
model jumps.
"""

import numpy as np

from .._gaussian_process.posterior import Posterior
from .._gaussian_process.prior import DEGREE, Features, learn_prior
from .._model.expansion import row_blocks
from .._model.interface import Model
from .._model.runs import RunMap
from .._polynomials.recurrences import legendre
from .jumps import find_jumps

# Budget: the rows that tune the process, and those that it is conditioned on.
_MAX_TUNING_ROWS, _MAX_ROWS = 250, 400
# Budget: the score up to which the kernel varies, with a mass of 1e-9 beyond it.
_REACH = 6.0
_LEGENDRE = legendre(-1.0, 1.0, DEGREE)


class Kriging:
    """Fitted to a map of runs. Of many, it prefers those near standardised levels."""

    def __init__(self, model: Model, runs: RunMap, levels: np.ndarray) -> None:
        self._space = space = model.distribution
        self._sharp = model.sharpened()
        rows = _ranked(runs.y, levels)[:_MAX_ROWS]
        X, y = space.near_scores(runs.scores[rows]), runs.y[rows]
        ends = np.outer([-_REACH, _REACH], np.ones(X.shape[1]))
        self._low, high = space.positions(space.near_scores(ends))
        self._width = np.where(high > self._low, high - self._low, 1.0)
        self._jumps, self._level = find_jumps(model, X), float(y.mean())
        self._posterior, tuning = None, slice(_MAX_TUNING_ROWS)
        if np.ptp(y[tuning]):
            prior = learn_prior(self._features(X[tuning]), y[tuning])
            self._posterior = Posterior(prior, self._features(X), y - self._level)

    def _features(self, X: np.ndarray) -> Features:
        z = 2 * (self._space.positions(X) - self._low) / self._width - 1
        legendres = _LEGENDRE.evaluate(z.T.clip(-1, 1)).transpose(1, 0, 2)
        above = np.reshape([jump(X) for jump in self._jumps], (-1, len(X)))
        sides = np.stack([np.ones(above.shape), 1.0 - above, above], axis=1)
        return Features.of(np.ascontiguousarray(legendres), sides)

    def squared_error(self, X: np.ndarray) -> np.ndarray:
        """Return the model's expected squared error, over the output's variance."""
        squares, model = np.zeros(len(X)), self._sharp
        if not self._posterior:
            return squares
        own = (model.predict(X) - model.offset) / model.scale - self._level
        for rows in row_blocks(len(X), len(self._posterior.alpha)):
            mean, variance = self._posterior.predict(self._features(X[rows]))
            squares[rows] = variance + (own[rows] - mean) ** 2
        return squares


def _ranked(y: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Order the rows, taking in turn the nearest to a level and one at random."""
    nearest = np.argsort(np.abs(y[:, None] - levels).min(axis=1), kind="stable")
    turns = np.column_stack([nearest, np.random.default_rng(0).permutation(len(y))])
    return turns.ravel()[np.sort(np.unique(turns, return_index=True)[1])]
