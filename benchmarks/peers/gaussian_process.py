"""A Gaussian process, set up as an expert in emulation would.

The likelihood and its gradient are written out, because scikit-learn builds a tensor of
n x n x d kernel derivatives at each step, and here a fit runs up to twelve searches.
"""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from scipy import linalg, optimize, stats
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.preprocessing import MinMaxScaler

from ..designs import Array
from .categories import CategoryCoder

# From squared distances r², a kernel gives the correlation k and -2 dk/d(r²).
Kernel = Callable[[Array], tuple[Array, Array]]

_TUNING_ROWS = 600
_LENGTHS = (0.03, 1000)
# Relative to the process's variance. A higher floor holds back smooth functions.
_NUGGETS = (1e-12, 100)


def _gaussian(squares: Array) -> tuple[Array, Array]:
    # The cap avoids subnormal numbers, which are very slow.
    correlation = np.exp(-0.5 * np.minimum(squares, 200))
    return correlation, correlation


def _matern52(squares: Array) -> tuple[Array, Array]:
    r = np.sqrt(5 * squares)
    decay = np.exp(-r)
    first = (1 + r) * decay
    return first + 5 / 3 * squares * decay, 5 / 3 * first


def _matern32(squares: Array) -> tuple[Array, Array]:
    r = np.sqrt(3 * squares)
    decay = np.exp(-r)
    return (1 + r) * decay, 3 * decay


KERNELS = (_gaussian, _matern52, _matern32)


def _factorise(correlation: Array, nugget: float) -> Array:
    """Return the lower Cholesky factor, raising the nugget if rounding requires it."""
    while True:
        np.fill_diagonal(correlation, 1 + nugget)
        try:
            return linalg.cholesky(correlation.T, lower=True)
        except linalg.LinAlgError:
            nugget *= 10


def _loss(logs: Array, kernel: Kernel, U: Array, z: Array) -> tuple[float, Array]:
    """Return minus the log likelihood per row, up to a constant, and its gradient.

    `logs` are those of the lengths and the nugget. The variance is profiled out.
    """
    n = len(z)
    scaled, nugget = U / np.exp(logs[:-1]), np.exp(logs[-1])
    correlation, slope = kernel(cdist(scaled, scaled, "sqeuclidean"))
    factor = _factorise(correlation, nugget)
    weights = linalg.cho_solve((factor, True), z, check_finite=False)
    variance = z @ weights / n
    loss = 0.5 * np.log(variance) + np.log(factor.diagonal()).mean()
    # One triangle of inverse(K) - w w' / variance: twice the derivative in K.
    inverse = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    pairs = linalg.blas.dsyr(-1 / variance, weights, 1, a=inverse, overwrite_a=True).T
    by_nugget = 0.5 * nugget * np.trace(pairs)
    pairs *= slope
    np.fill_diagonal(pairs, 0)
    # The sum over pairs of squared differences, expanded into matrix products.
    by_length = (pairs.sum(axis=0) + pairs.sum(axis=1)) @ scaled**2
    by_length -= 2 * np.sum(scaled * (pairs @ scaled), axis=0)
    return loss, np.append(by_length, by_nugget) / n


def _tune(U: Array, z: Array) -> tuple[Kernel, Array, float]:
    """Return the kernel, lengths and nugget of greatest marginal likelihood."""
    d = U.shape[1]
    start = np.log([0.3 * np.sqrt(d)] * d + [0.02])
    bounds = np.log([_LENGTHS] * d + [_NUGGETS])
    searches = {
        kernel: optimize.minimize(
            _loss, start, (kernel, U, z), "L-BFGS-B", jac=True, bounds=bounds, tol=1e-6
        )
        for kernel in KERNELS
    }
    best = min(searches, key=lambda kernel: searches[kernel].fun)
    found = np.exp(searches[best].x)
    return best, found[:-1], found[-1]


class _Process:
    """A process for one choice of logs: tuned on a subsample, conditioned on all."""

    def __init__(
        self, X: Array, y: Array, log_inputs: list[int], log_output: bool
    ) -> None:
        self.log_inputs, self.log_output = log_inputs, log_output
        self.least = X[:, log_inputs].min(axis=0)
        self.scaler = MinMaxScaler((-0.5, 0.5))  # centred, to limit cancellation
        U = self.scaler.fit_transform(self._with_logs(X))
        target = np.log(y) if log_output else y
        self.mean, self.scale = target.mean(), target.std()
        z = (target - self.mean) / self.scale
        rows = np.random.default_rng(0).permutation(len(U))[:_TUNING_ROWS]
        self.kernel, self.lengths, nugget = _tune(U[rows], z[rows])
        self.points = U / self.lengths
        factor = _factorise(self._correlation(U), nugget)
        self.weights = linalg.cho_solve((factor, True), z)
        root = linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        left_out = z - self.weights / np.einsum("ij,ij->j", root, root)
        self.inverse_root, self.nugget = root, nugget
        self.variance = z @ self.weights / len(z)
        self.loo_error = np.mean((self._own_units(left_out) - y) ** 2)

    def predict(self, X: Array) -> Array:
        U = self.scaler.transform(self._with_logs(X))
        return self._own_units(self._correlation(U) @ self.weights)

    def quantiles(self, X: Array, levels: Array) -> Array:
        correlation = self._correlation(self.scaler.transform(self._with_logs(X)))
        explained = np.sum((correlation @ self.inverse_root.T) ** 2, axis=1)
        std = np.sqrt(self.variance * (np.maximum(1 - explained, 0) + self.nugget))
        scores = stats.norm.ppf(levels)[:, None]
        return self._own_units(correlation @ self.weights + scores * std)

    def covariance(self, X: Array) -> Array:
        """Return the posterior covariance of new runs, up to a factor."""
        U = self.scaler.transform(self._with_logs(X))
        explained = self._correlation(U) @ self.inverse_root.T
        before = self.kernel(cdist(*[U / self.lengths] * 2, "sqeuclidean"))[0]
        return before - explained @ explained.T + self.nugget * np.eye(len(X))

    def _with_logs(self, X: Array) -> Array:
        X = X.astype(float)
        skewed = X[:, self.log_inputs]
        # A column that was positive in training may hold a zero later.
        X[:, self.log_inputs] = np.log(np.where(skewed > 0, skewed, self.least))
        return X

    def _correlation(self, U: Array) -> Array:
        return self.kernel(cdist(U / self.lengths, self.points, "sqeuclidean"))[0]

    def _own_units(self, z: Array) -> Array:
        target = self.mean + self.scale * z
        return np.exp(target) if self.log_output else target


def _is_skewed(x: Array) -> bool:
    """Tell whether a column is positive, and skewed in a way that its log reduces."""
    if x.min() <= 0 or np.ptp(x) == 0:
        return False
    return bool(stats.skew(x) > max(0.5, abs(stats.skew(np.log(x)))))


class GaussianProcess(RegressorMixin, BaseEstimator):
    """The likeliest of a Gaussian, a Matérn 5/2 and a Matérn 3/2 kernel.

    Each has a length scale per input and a nugget, tuned on at most 600 rows. Skewed
    positive inputs and a positive output are logged when that lowers the leave-one-out
    error in the output's own units. It takes its data unscaled.
    """

    def __init__(self, coding: str = "one-hot") -> None:
        self.coding = coding

    def fit(self, X: Any, y: Array) -> Self:
        """Choose the logs and the kernel, and condition on every row."""
        self.coder_ = CategoryCoder(self.coding)
        X = self.coder_.fit_transform(X, y)
        skewed = [j for j, x in enumerate(X.T) if _is_skewed(x)]
        # The inputs' logs are tried rather than imposed: on some tables they cost.
        processes = [
            _Process(X, y, log_inputs, log_output)
            for log_inputs in ([skewed, []] if skewed else [[]])
            for log_output in ([False, True] if y.min() > 0 else [False])
        ]
        self.process_ = min(processes, key=lambda process: process.loo_error)
        return self

    def predict(self, X: Any) -> Array:
        """Return the posterior median."""
        return np.concatenate([self.process_.predict(b) for b in self._blocks(X)])

    def predict_quantiles(self, X: Any, levels: Array) -> Array:
        """Return a row for each level of a new run's posterior, noise included."""
        return np.hstack([self.process_.quantiles(b, levels) for b in self._blocks(X)])

    def _blocks(self, X: Any) -> list[Array]:
        """Code the rows, in blocks that bound the kernel's memory."""
        return np.array_split(self.coder_.transform(X), 1 + len(X) // 500)
