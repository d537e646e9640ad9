"""Gaussian processes for runs of unequal noise: given, or learned from replicates."""

from typing import Self

import numpy as np
from scipy import linalg, optimize, special
from scipy.spatial.distance import cdist

from ..designs import Array
from .gaussian_process import KERNELS, Kernel


def _loss(
    logs: Array, kernel: Kernel, U: Array, z: Array, noises: Array
) -> tuple[float, Array]:
    """Return minus the log likelihood, for log lengths, variance and nugget."""
    scaled, (variance, nugget) = U / np.exp(logs[:-2]), np.exp(logs[-2:])
    correlation, slope = kernel(cdist(scaled, scaled, "sqeuclidean"))
    system = variance * correlation + np.diag(noises + nugget)
    factor = linalg.cho_factor(system)
    weights = linalg.cho_solve(factor, z)
    pairs = (linalg.cho_solve(factor, np.eye(len(z))) - np.outer(weights, weights)) / 2
    by_variance = variance * np.sum(pairs * correlation)
    by_nugget = nugget * np.trace(pairs)
    pairs *= variance * slope
    by_length = 2 * (
        pairs.sum(axis=0) @ scaled**2 - np.sum(scaled * (pairs @ scaled), 0)
    )
    loss = z @ weights / 2 + np.log(factor[0].diagonal()).sum()
    return loss, np.append(by_length, [by_variance, by_nugget])


class KnownNoiseProcess:
    """The likeliest of three kernels, with a length for each input, and a nugget."""

    def fit(self, X: Array, y: Array, variances: Array) -> Self:
        """Tune on runs whose noise has these variances."""
        self._low, self._widths, d = X.min(axis=0), np.ptp(X, axis=0), X.shape[1]
        self._mean, self._scale = np.average(y, weights=1 / variances), y.std()
        U, z = (X - self._low) / self._widths, (y - self._mean) / self._scale
        noises, start = (
            variances / self._scale**2,
            np.log([0.3 * d**0.5] * d + [1.0, 1e-3]),
        )
        bounds = np.log([(0.03, 1000)] * d + [(1e-4, 1e4), (1e-7, 1)])
        searches = {
            kernel: optimize.minimize(
                _loss, start, (kernel, U, z, noises), jac=True, bounds=bounds, tol=1e-6
            )
            for kernel in KERNELS
        }
        self._kernel = min(searches, key=lambda kernel: searches[kernel].fun)
        *self._lengths, self._variance, self._nugget = np.exp(searches[self._kernel].x)
        self._points = U / self._lengths
        system = self._covariance(X) + np.diag(noises + self._nugget)
        self._factor = linalg.cho_factor(system)
        self._weights = linalg.cho_solve(self._factor, z)
        return self

    def _covariance(self, X: Array) -> Array:
        points = (X - self._low) / self._widths / self._lengths
        return (
            self._variance * self._kernel(cdist(points, self._points, "sqeuclidean"))[0]
        )

    def predict(self, X: Array) -> Array:
        """Return the posterior mean."""
        return self._mean + self._scale * self._covariance(X) @ self._weights

    def uncertainty(self, X: Array) -> Array:
        """Return the posterior variance of that mean."""
        links = self._covariance(X)
        explained = np.sum(links * linalg.cho_solve(self._factor, links.T).T, axis=1)
        return self._scale**2 * (
            np.maximum(self._variance - explained, 0.0) + self._nugget
        )


class HeteroscedasticProcess:
    """Stochastic kriging (Ankenman, Nelson and Staum, 2010).

    One process smooths the logs of the replicates' variances, with their known bias
    and scatter. The other fits the means, with the smoothed variances as their noise.
    """

    def fit(self, X: Array, y: Array) -> Self:
        """Fit runs of which many are repeated."""
        X, group, counts = np.unique(X, axis=0, return_inverse=True, return_counts=True)
        means, rows = np.bincount(group, y) / counts, counts > 1
        half = (counts[rows] - 1) / 2
        squares = np.bincount(group, (y - means[group]) ** 2)[rows] / 2
        logs, scatter = (
            np.log(squares) - special.digamma(half),
            special.polygamma(1, half),
        )
        self._logs = KnownNoiseProcess().fit(X[rows], logs, scatter)
        self._means = KnownNoiseProcess().fit(X, means, self._noise(X) / counts)
        return self

    def _noise(self, X: Array) -> Array:
        return np.exp(self._logs.predict(X) + self._logs.uncertainty(X) / 2)

    def predict(self, X: Array, return_std: bool = True) -> tuple[Array, Array]:
        """Return the mean and the standard deviation of a new run."""
        variances = self._means.uncertainty(X) + self._noise(X)
        return self._means.predict(X), np.sqrt(variances)
