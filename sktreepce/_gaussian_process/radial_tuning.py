"""Tune a `RadialKernel` by its penalised marginal likelihood."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss, legint, legvander
from scipy.linalg import blas, lapack
from scipy.optimize import minimize
from scipy.special import softmax

from .._data.weights import Weights
from .radial import (
    MAX_LOG_AMPLITUDE,
    RadialKernel,
    amplitude_terms,
    decay,
    distances,
    horner,
    legendre_table,
)

# Budget: the rows and the steps. More steps only overfit.
MAX_TUNING_ROWS, _N_EVALUATIONS = 400, 35
# Budget: the degree of a warp's log slope, and the terms that resolve the warp itself.
_SLOPE_DEGREE, _WARP_TERMS = 4, 14
# Tuned: the tanh units, and the coordinates that they give.
_N_UNITS, _N_COORDINATES = 6, 2
# Tuned: the scale of the Cauchy priors, under which most inputs stay plain.
_SPARSE = 0.3
# Rounding: a parameter's range, in its own steps, and the data's resolution.
_REACH, _GRID = 7.0, 2.0**24

_NODES, _WEIGHTS = leggauss(24)
_LOG_SLOPES = legvander(_NODES, _SLOPE_DEGREE)
_PROJECTION = legvander(_NODES, _WARP_TERMS - 1) * (np.arange(_WARP_TERMS) + 0.5)
# Turns a slope at the nodes into the Legendre series of its integral.
_INTEGRAL = legint(_PROJECTION * _WEIGHTS[:, None], axis=1)
# The polynomials of Matérn's smoothness 1/2, 3/2, 5/2 and 9/2.
_MATERN = np.array(
    [
        [1, 0, 0, 0, 0],
        [1, 1, 0, 0, 0],
        [1, 1, 1 / 3, 0, 0],
        [1, 1, 3 / 7, 2 / 21, 1 / 105],
    ]
)


class _Block(NamedTuple):
    """Some parameters, with their prior, their random start and their typical step.

    With ``is_sparse``, each row has a Cauchy prior of its own in place of the normal.
    """

    shape: tuple[int, ...]
    mean: np.ndarray | float
    spread: np.ndarray | float
    is_sparse: bool = False
    scatter: float = 0.0
    step: float = 1.0


def _blocks(d: int, n_units: int) -> list[_Block]:
    """Tuned: for a standardised output, in the order of `_Likelihood.kernel`."""
    orders = np.arange(1, _SLOPE_DEGREE + 1)
    return [
        _Block((d, 1), np.log(2.5 / d**0.5), 1.5),
        _Block((d, _SLOPE_DEGREE), 0.0, 0.7 / orders**0.5, is_sparse=True),
        _Block((d, n_units), 0.0, 2 / d**0.5, is_sparse=True, scatter=0.7),
        _Block((n_units,), 0.0, 1.5, scatter=0.5),
        _Block((n_units, _N_COORDINATES), 0.0, 1.0, scatter=0.3),
        _Block((2 * d, 1), 0.0, 0.3, is_sparse=True),
        _Block((n_units,), 0.0, 0.5),
        _Block((len(_MATERN),), np.array([-3.0, 0.0, 0.0, 0.0]), 2.0),
        _Block((1,), -5.0, 8.0, step=3.0),
    ]


class _Likelihood:
    """Minus the log posterior, with the constant mean and the variance profiled out.

    Its argument holds each parameter's distance from its prior mean, in steps.
    """

    def __init__(
        self, Z: np.ndarray, y: np.ndarray, weights: Weights, n_units: int
    ) -> None:
        self._weights = weights
        self._Z, self._y, self._blocks = Z, y, _blocks(Z.shape[1], n_units)
        self._legendres = legendre_table(Z, _INTEGRAL)
        self._means, self._spreads, steps, self.scatter = (
            np.concatenate(
                [np.broadcast_to(getattr(b, key), b.shape).flat for b in self._blocks]
            )
            for key in ("mean", "spread", "step", "scatter")
        )
        self._steps = np.minimum(self._spreads, steps)
        self._ends = np.cumsum([np.prod(block.shape) for block in self._blocks])

    def _split(self, values: np.ndarray) -> list[np.ndarray]:
        pairs = zip(np.split(values, self._ends[:-1]), self._blocks, strict=True)
        return [own.reshape(block.shape) for own, block in pairs]

    def kernel(self, point: np.ndarray) -> tuple[RadialKernel, np.ndarray, np.ndarray]:
        """Also return the warps' slopes at the nodes, and the weights of `_MATERN`."""
        rate, bends, first, bias, second, of_inputs, of_units, mixture, log_noise = (
            self._split(self._means + self._steps * point)
        )
        slopes = np.exp(np.hstack([rate, bends]) @ _LOG_SLOPES.T)
        amplitude, shares = np.append(of_inputs, of_units), softmax(mixture)
        layer, noise = (first, bias, second), float(np.exp(log_noise[0]))
        kernel = RadialKernel(
            slopes @ _INTEGRAL, *layer, amplitude, shares @ _MATERN, noise
        )
        return kernel, slopes, shares

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        (kernel, slopes, shares), Z = self.kernel(point), self._Z
        (n, d), points = Z.shape, kernel.embed(Z, self._weights, self._legendres)
        u, a, units, weights = points
        # Divided by the amplitudes, the outputs have the covariance R plus noise.
        s = distances(u, u)
        np.fill_diagonal(s, 0.0)
        fading = np.exp(-s)
        K = horner(kernel.polynomial, s) * fading
        np.fill_diagonal(K, 1 + kernel.noises(points) / a**2)
        cholesky, failed = lapack.dpotrf(K.T, overwrite_a=True)
        if failed:
            return 1e3, np.zeros_like(point)
        columns = np.column_stack([self._y / a, 1 / a])
        solved = lapack.dpotrs(cholesky, columns)[0]
        centring = [1.0, -np.divide(*(columns[:, 1] @ solved))]
        y, alpha = columns @ centring, solved @ centring
        variance = max(y @ alpha / n, 1e-300)
        loss = np.log(cholesky.diagonal() * a).sum() + n / 2 * np.log(variance)

        # Equation 5.9. One triangle stands for both, and so for the factor 1/2.
        by_K = lapack.dpotri(cholesky, overwrite_c=True)[0]
        by_K = blas.dsyr(-1 / variance, alpha, a=by_K, overwrite_a=True).T
        by_noise = by_K.diagonal() / 2 * kernel.noise / a**2 / weights
        by_log_a = 1 - alpha * y / variance - 2 * by_noise
        by_log_a *= 1 - (np.log(a) / MAX_LOG_AMPLITUDE) ** 2
        np.fill_diagonal(by_K, 0.0)
        by_K *= fading
        pulls = decay(kernel.polynomial, s) * by_K
        by_u = (pulls.sum(axis=0) + pulls.sum(axis=1))[:, None] * u
        by_u -= pulls @ u + pulls.T @ u
        by_power = [0.0]
        for _ in kernel.polynomial[1:]:
            by_K *= s
            by_power.append(by_K.sum())
        by_share = _MATERN @ by_power
        by_series = (by_u.T[:d, None] @ self._legendres)[:, 0]
        by_log_slope = (by_series @ _INTEGRAL.T * slopes) @ _LOG_SLOPES
        by_unit = by_u[:, d:] @ kernel.second.T
        by_unit += np.outer(by_log_a, kernel.amplitude[2 * d :])
        by_unit *= 1 - units**2
        gradient = [
            by_log_slope[:, 0],
            by_log_slope[:, 1:].ravel(),
            (Z.T @ by_unit).ravel(),
            by_unit.sum(axis=0),
            (units.T @ by_u[:, d:]).ravel(),
            by_log_a @ amplitude_terms(Z, units),
            shares * (by_share - shares @ by_share),
            [by_noise.sum()],
        ]
        penalty, pull = self._penalty(point * self._steps / self._spreads)
        total = (np.concatenate(gradient) + pull / self._spreads) * self._steps
        return float(loss + penalty) / n, total / n

    def _penalty(self, scores: np.ndarray) -> tuple[float, np.ndarray]:
        """Return minus the log prior and its gradient, in the prior's own spreads."""
        total, pulls = 0.0, []
        for own, block in zip(self._split(scores), self._blocks, strict=True):
            if block.is_sparse:
                power, squares = 1 + own.shape[1], np.sum(own**2, axis=1, keepdims=True)
                total += power / 2 * np.log1p(squares / _SPARSE).sum()
                pulls.append((power * own / (_SPARSE + squares)).ravel())
            else:
                total += np.sum(own**2) / 2
                pulls.append(own.ravel())
        return total, np.concatenate(pulls)


def learn_kernel(
    Z: np.ndarray,
    y: np.ndarray,
    rng: np.random.Generator,
    n_units: int = _N_UNITS,
    weights: Weights = None,
) -> RadialKernel:
    """Fit the kernel to a standardised output, from a random start of the layer."""
    # The search amplifies rounding, so the digits that units could change are dropped.
    Z, y = (np.round(own * _GRID) / _GRID for own in (Z, y))
    weights = None if weights is None else weights.astype(np.float32).astype(float)
    likelihood = _Likelihood(Z, y, weights, n_units)
    start = likelihood.scatter * rng.standard_normal(len(likelihood.scatter))
    result = minimize(
        likelihood,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=[(-_REACH, _REACH)] * len(start),
        options={"maxfun": _N_EVALUATIONS, "maxcor": 30, "ftol": 1e-6},
    )
    return likelihood.kernel(result.x)[0]
