"""The Gaussian process that tells how a model's errors hang together.

A model's error bars give the size of each error near the runs. This process is
conditioned on the map of the runs, over the distribution's far tails too, and is told
where the model jumps. Its posterior gives the errors' correlation, the share of them
that is noise, and a second opinion whose uncertainty grows away from the runs.

The product kernel suits smooth outputs, and the radial one kinks. The one that predicts
left-out runs better is used.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.special import ndtri

from .._data.sample import spread_rows
from .._gaussian_process.posterior import Posterior
from .._gaussian_process.prior import DEGREE, Features, learn_prior
from .._gaussian_process.radial_tuning import learn_kernel
from .._model.expansion import row_blocks, unique_rows
from .._model.interface import Model
from .._model.noise import Noise
from .._model.runs import RunMap
from .._polynomials.recurrences import legendre
from .jumps import find_jumps

# Budget: the rows that tune the process, and those that it is conditioned on.
_MAX_TUNING_ROWS, _MAX_ROWS = 250, 400
# Budget: the score up to which the kernel varies, with a mass of 1e-9 beyond it.
_REACH = 6.0
# Budget: the points among which the correlation is exact, and the variance left out.
_N_LANDMARKS, _LEFT_OUT = 600, 1e-4
# Tuned: the process sees few of the runs, so its noise may be this many times too low.
_NUGGET_MARGIN = 1.25
# Rounding: the least posterior variance, over the prior's.
_LEAST_VARIANCE = 1e-9
_LEGENDRE = legendre(-1.0, 1.0, DEGREE)


class ErrorProcess:
    """Of many runs, it prefers those near some standardised ``levels``."""

    def __init__(self, model: Model, runs: RunMap, levels: np.ndarray) -> None:
        self._space = space = model.distribution
        self._sharp = model.sharpened()
        X = space.near_scores(runs.scores)
        fitted = (self._sharp.predict(X) - model.offset) / model.scale
        self._left = float(np.mean((runs.y - fitted) ** 2))
        # To choose runs by their own outputs would choose their noise too.
        rows = _ranked(fitted if len(X) > _MAX_TUNING_ROWS else runs.y, levels)[
            :_MAX_ROWS
        ]
        self._X, y = X[rows], runs.y[rows]
        ends = np.outer([-_REACH, _REACH], np.ones(space.n_inputs))
        self._low, high = space.positions(space.near_scores(ends))
        self._width = np.where(high > self._low, high - self._low, 1.0)
        self._jumps, self._level = find_jumps(model, self._X), float(y.mean())
        self._y, tuning = y - self._level, slice(_MAX_TUNING_ROWS)
        Z, t = self._positions(self._X[tuning]), self._y[tuning] / (y.std() or 1.0)
        # With tanh units, the variance far from the runs would rest on chance.
        radial = learn_kernel(Z, t, np.random.default_rng(0), n_units=0)
        options: list[tuple[Any, Callable]] = [(radial, radial.embed)]
        if np.ptp(t):
            options.append((learn_prior(self._features(Z), t), self._features))
        Z = self._positions(self._X)
        fits = [(Posterior(own, read(Z), self._y), own, read) for own, read in options]
        self._posterior, self._kernel, self._read = min(
            fits, key=lambda fit: fit[0].loo_loss
        )

    def _positions(self, X: np.ndarray) -> np.ndarray:
        """Return the inputs on [-1, 1], and then the side of each jump as -1 or 1."""
        z = 2 * (self._space.positions(X) - self._low) / self._width - 1
        return np.column_stack([z.clip(-1, 1), *(2 * f(X) - 1 for f in self._jumps)])

    def _features(self, Z: np.ndarray) -> Features:
        z, signs = np.vsplit(Z.T, [self._space.n_inputs])
        legendres = np.ascontiguousarray(_LEGENDRE.evaluate(z).transpose(1, 0, 2))
        return Features.of(
            legendres, np.stack([signs**2, signs < 0, signs > 0], axis=1)
        )

    def _points(self, X: np.ndarray) -> Any:
        return self._read(self._positions(X))

    def _predicted(self, X: np.ndarray) -> np.ndarray:
        model = self._sharp
        return (model.predict(X) - model.offset) / model.scale - self._level

    def squared_error(self, X: np.ndarray, has_noise: bool = True) -> np.ndarray:
        """Return the model's expected squared error, over the output's variance."""
        squares, own, posterior = np.zeros(len(X)), self._predicted(X), self._posterior
        for rows in row_blocks(len(X), len(self._y)):
            points = self._points(X[rows])
            noise = 0.0 if has_noise else self._kernel.noise
            squares[rows] = posterior.amplitude * (posterior.variance(points) - noise)
            squares[rows] += (own[rows] - posterior.mean(points)) ** 2
        return squares

    @cached_property
    def _trust(self) -> float:
        """How far the process's noise counts.

        It also takes for noise what it cannot resolve, so the model's own typical
        residual has to be that large too.
        """
        residuals = np.abs(self._y - self._predicted(self._X))
        typical = np.median(residuals) / ndtri(0.75)
        return float(min(2 * typical**2 / (self._nugget or 1.0), 1.0))

    @property
    def _nugget(self) -> float:
        return float(self._posterior.amplitude * self._kernel.noise)

    @property
    def _noise_share(self) -> float:
        """The share of a usual held-out error's variance that is noise."""
        shares = self._kernel.noise / self._posterior.loo_variances
        return self._trust * float(np.median(shares))

    def even_noise(self, whole: Model, error: float, n_runs: int) -> Noise:
        """Return the noise in the bars of a model with this held-out error."""
        share, sharp = self._noise_share, whole.sharpened()
        if whole.leading is whole:
            # A residual is as much too small as a held-out error is too large.
            variance = np.sqrt(self._left * error)
            variance = min(variance, _NUGGET_MARGIN * self._trust * self._nugget)
            share = min(variance / (error or 1.0), 1.0)
        bars = np.median(sharp.deviation(self._X), axis=0) * np.sqrt(share)
        usual = np.sum((bars / whole.units) ** 2)
        size = bars * np.sqrt(share * error / (usual or 1.0))
        return Noise(size, None, bars, 1 - share, float(n_runs) ** -0.5)

    def share_without_noise(self, X: np.ndarray) -> np.ndarray:
        """Return the share of the error bars' variance that is not noise."""
        posterior, noise, model = self._posterior, self._kernel.noise, self._sharp
        usual = self._noise_share * np.median(model.relative_deviation(self._X) ** 2)
        variances = np.empty(len(X))
        for rows in row_blocks(len(X), len(self._y)):
            variances[rows] = posterior.variance(self._points(X[rows]))
        own = np.maximum(model.relative_deviation(X) ** 2, usual + 1e-300)
        return np.asarray(np.maximum(1 - usual / own, 1 - noise / variances))

    def modes(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ``F`` and ``r``: the errors' correlation is ``F F' + diag(r²)``.

        Of many points, each is conditioned on some landmarks among them (Nyström's
        approximation), and what those leave of its variance is its own.
        """
        points, kernel = self._points(X), self._kernel
        V, prior = self._posterior.explained(points), kernel.variance(points)
        left = np.maximum(prior - np.einsum("nk,nk->n", V, V), 0.0)
        sizes = np.sqrt(left + _LEAST_VARIANCE * prior)
        marks = np.arange(len(X))[spread_rows(len(X), _N_LANDMARKS)]
        block = kernel.covariance(points, self._points(X[marks])) - V @ V[marks].T
        block /= np.outer(sizes, sizes[marks])
        block[marks, np.arange(len(marks))] = 1.0
        root, order, rank, _ = lapack.dpstrf(block[marks], tol=_LEFT_OUT, lower=True)
        used = block[:, order[:rank] - 1].T
        factor = solve_triangular(root[:rank, :rank], used, lower=True).T
        norms = np.linalg.norm(factor, axis=1, keepdims=True)
        factor /= np.maximum(norms, 1.0)
        return factor, np.sqrt(1 - np.minimum(norms, 1.0) ** 2)

    def normals(
        self, X: np.ndarray, rng: np.random.Generator
    ) -> Callable[[int], np.ndarray]:
        """Return a source of standard normal columns, correlated as the errors are."""
        X, place = unique_rows(X)
        factor, rest = self.modes(X)

        def draw(count: int) -> np.ndarray:
            values = factor @ rng.standard_normal((factor.shape[1], count))
            values += rest * rng.standard_normal(values.shape)
            return np.asarray(values[place])

        return draw


def _ranked(y: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Order the rows, taking in turn the nearest to a level and one at random."""
    at_random = np.random.default_rng(0).permutation(len(y))
    if not len(levels):
        return at_random
    nearest = np.argsort(np.abs(y[:, None] - levels).min(axis=1), kind="stable")
    turns = np.column_stack([nearest, at_random])
    return turns.ravel()[np.sort(np.unique(turns, return_index=True)[1])]
