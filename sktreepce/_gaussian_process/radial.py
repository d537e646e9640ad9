"""A radial kernel on learned coordinates, for models that need no exact indices.

The covariance is ``a(z) a(z') R(|u(z) - u(z')|)``, on positions ``z`` in [-1, 1].

- ``u`` has a monotone warp of each input (Snoek and others, 2014), and two more
  coordinates from a layer of tanh units (Calandra and others, 2016). So the length
  scale may change along an input, and across an oblique front.
- The log of the amplitude ``a`` is quadratic in each input, and linear in those units.
- ``R`` is a mixture of Matérn correlations (Rasmussen and Williams, equation 4.16).
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legder, legvander
from numpy.polynomial.polynomial import polyder

from .._data.weights import Weights
from .prior import NUGGET

# Tuned: the log amplitude levels off here, or a flat region would take it to -inf.
MAX_LOG_AMPLITUDE = 2.5
# Rounding: squared distances come from a matrix product, and so lose some digits.
LEAST_NOISE = 100 * NUGGET


class Embedding(NamedTuple):
    """Some points as the kernel sees them: ``u``, ``a``, tanh units and weights."""

    u: np.ndarray
    a: np.ndarray
    units: np.ndarray
    weights: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Embedding":
        """Return some of the points."""
        return Embedding(*(own[rows] for own in self))


class RadialKernel(NamedTuple):
    """The covariance and the noise variance, up to one factor.

    Attributes
    ----------
    warps : ndarray of shape (n_inputs, degree + 1)
        The Legendre series of each input's coordinate.
    first, bias, second : ndarray
        The layer's coordinates are ``tanh(z @ first + bias) @ second``.
    amplitude : ndarray of shape (2 * n_inputs + n_units,)
        The weights of `amplitude_terms`.
    polynomial : ndarray
        ``R(s)`` is this polynomial in ``s``, times ``exp(-s)``.
    noise : float
    """

    warps: np.ndarray
    first: np.ndarray
    bias: np.ndarray
    second: np.ndarray
    amplitude: np.ndarray
    polynomial: np.ndarray
    noise: float

    def embed(
        self,
        Z: np.ndarray,
        weights: Weights = None,
        legendres: np.ndarray | None = None,
    ) -> Embedding:
        """Place some positions, whose `legendre_table` may be known already."""
        legendres = legendre_table(Z, self.warps) if legendres is None else legendres
        units = np.tanh(Z @ self.first + self.bias)
        warped = (legendres @ self.warps[..., None])[..., 0].T
        log_a = amplitude_terms(Z, units) @ self.amplitude / MAX_LOG_AMPLITUDE
        a = np.exp(MAX_LOG_AMPLITUDE * np.tanh(log_a))
        weights = np.ones(len(Z)) if weights is None else weights
        return Embedding(np.hstack([warped, units @ self.second]), a, units, weights)

    def correlation(self, one: Embedding, other: Embedding) -> np.ndarray:
        """Return ``R`` for each point of one set with each of another."""
        s = distances(one.u, other.u)
        values = horner(self.polynomial, s)
        values *= np.exp(np.negative(s, out=s), out=s)
        return values

    def covariance(self, one: Embedding, other: Embedding) -> np.ndarray:
        """Return the covariance of the same pairs."""
        values = self.correlation(one, other)
        values *= one.a[:, None]
        values *= other.a
        return values

    def variance(self, points: Embedding) -> np.ndarray:
        """Return each point's variance, without the noise."""
        return points.a**2

    def noises(self, points: Embedding) -> np.ndarray:
        """Return each point's noise variance."""
        return np.asarray(self.noise / points.weights + LEAST_NOISE * points.a**2)

    def system(self, points: Embedding) -> np.ndarray:
        """Return the points' covariance, noise included."""
        system = self.covariance(points, points)
        np.fill_diagonal(system, self.variance(points) + self.noises(points))
        return system

    def slopes(
        self, Z: np.ndarray, own: Embedding, centres: Embedding, weights: np.ndarray
    ) -> np.ndarray:
        """Return the gradient of ``covariance(own, centres) @ weights`` in ``Z``."""
        d, weights = Z.shape[1], weights * centres.a
        s = distances(own.u, centres.u)
        pulls = decay(self.polynomial, s) * np.exp(-s) * weights
        by_u = own.a[:, None] * (pulls.sum(axis=1)[:, None] * own.u - pulls @ centres.u)
        by_log_a = own.a * (self.correlation(own, centres) @ weights)
        by_log_a *= 1 - (np.log(own.a) / MAX_LOG_AMPLITUDE) ** 2
        linear, quadratic, of_units = np.split(self.amplitude, [d, 2 * d])
        by_unit = by_u[:, d:] @ self.second.T + np.outer(by_log_a, of_units)
        stretch = legder(self.warps, axis=1)
        stretch = (legendre_table(Z, stretch) @ stretch[..., None])[..., 0].T
        return np.asarray(
            by_u[:, :d] * stretch
            + by_log_a[:, None] * (linear + 3 * quadratic * Z)
            + (by_unit * (1 - own.units**2)) @ self.first.T
        )


def legendre_table(Z: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Return the polynomials that some series need, by input, point and degree."""
    return legvander(Z.T, series.shape[1] - 1)


def amplitude_terms(Z: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return the columns in which the log amplitude is linear."""
    return np.hstack([Z, 1.5 * Z**2 - 0.5, units])


def distances(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return Euclidean distances by one matrix product, which is quicker than cdist."""
    one, other = (own - other.mean(axis=0) for own in (one, other))
    left = np.column_stack([one, np.sum(one**2, axis=1), np.ones(len(one))])
    right = np.column_stack([-2 * other, np.ones(len(other)), np.sum(other**2, axis=1)])
    squares = left @ right.T
    return np.asarray(np.sqrt(np.abs(squares, out=squares), out=squares))


def horner(polynomial: np.ndarray, s: np.ndarray) -> np.ndarray:
    """Do as ``polyval``, without a new array at each step."""
    values = polynomial[-1] * s
    for coefficient in polynomial[-2:0:-1]:
        values += coefficient
        values *= s
    values += polynomial[0]
    return np.asarray(values)


def decay(polynomial: np.ndarray, s: np.ndarray) -> np.ndarray:
    """Return ``exp(s) R'(s) / s``, which is 0 where two points coincide."""
    slope = np.append(polyder(polynomial), 0.0) - polynomial
    return horner(slope[1:], s) + np.divide(slope[0], s, out=0 * s, where=s > 1e-6)
