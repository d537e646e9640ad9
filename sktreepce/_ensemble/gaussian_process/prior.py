"""Learn, by marginal likelihood, how much each term of an expansion should be shrunk.

The prior is a Gaussian process with covariance ``prod_j (1 + k_j)``. For an input,
``k_j`` is a stationary kernel, centred on the data and projected on polynomials. For a
threshold, it gives each side a variance of its own. The eigenfunctions of the product
are therefore polynomials on boxes.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import minimize

from ..._polynomials.recurrences import legendre

# Budget: the degree that resolves a length scale of about a twentieth of the range.
DEGREE = 24
# Rounding: relative to the kernel's diagonal, the least noise that Cholesky can bear.
NUGGET = 1e-13
# Budget: of the likelihood and its gradient.
_MAX_EVALUATIONS = 45
# Rounding: the step of a finite difference.
_STEP = 1e-5
# Budget: a strip of this many rows of the kernel stays in the processor's cache.
_BLOCK_ROWS = 64

_UNIT = legendre(-1.0, 1.0, DEGREE + 1)
_NODES, _WEIGHTS = _UNIT.gauss_rule()
_TO_COEFFICIENTS = _UNIT.evaluate(_NODES)[:-1] * _WEIGHTS


Factors = Sequence[tuple[np.ndarray, np.ndarray]]


class _Kind(NamedTuple):
    """A kind of hyperparameter: its bounds, weak normal prior, and typical step."""

    start: float
    low: float
    high: float
    spread: float
    unit: float


# Tuned: for inputs on [-1, 1] and a standardised output.
_LOG_VARIANCE = _Kind(-2.0, -20.0, 3.0, 6.0, 2.5)
_LOG_LENGTH = _Kind(0.3, -2.5, 3.0, 1.0, 1.0)
_BEND = _Kind(0.0, -3.0, 3.0, 0.8, 1.0)
_LOG_SIDE_VARIANCE = _Kind(-2.0, -20.0, 12.0, 8.0, 3.0)
_LOG_ROUGHNESS = _Kind(-1.0, -14.0, 0.0, np.inf, 3.0)
_LOG_NOISE = _Kind(-5.0, -24.0, 6.0, np.inf, 2.0)


class Prior(NamedTuple):
    """Covariances of the coefficients, and the noise variance, up to one factor.

    ``evidence`` is the log-likelihood gained over a model of pure noise.
    """

    covariances: np.ndarray
    side_variances: np.ndarray
    noise: float
    evidence: float

    def factors(self, legendres: np.ndarray, sides: np.ndarray) -> Factors:
        """Return pairs of ``values, weighted``: ``1 + k_j = values.T @ weighted``."""
        matrices = [*self.covariances, *(np.diag([0, *v]) for v in self.side_variances)]
        pairs = []
        for values, matrix in zip([*legendres, *sides], matrices, strict=True):
            weighted = matrix @ values
            weighted[0] += 1.0
            pairs.append((values, weighted))
        return pairs


def _triangle_blocks(n_rows: int) -> Iterator[tuple[slice, slice]]:
    """Cover a lower triangle with strips that stay in the cache."""
    for start in range(0, n_rows, _BLOCK_ROWS):
        yield slice(start, start + _BLOCK_ROWS), slice(start + _BLOCK_ROWS)


def kernel_matrix(pairs: Factors) -> np.ndarray:
    """Multiply out the factors. Only the lower triangle is sure to be filled."""
    kernel = np.zeros((pairs[0][0].shape[1],) * 2)
    for rows, columns in _triangle_blocks(len(kernel)):
        strip = np.ones(kernel[rows, columns].shape)
        for values, weighted in pairs:
            strip *= values.T[rows] @ weighted[:, columns]
        kernel[rows, columns] = strip
    return kernel


class _Likelihood:
    """The negative log-likelihood, with the overall variance profiled out."""

    def __init__(self, legendres: np.ndarray, sides: np.ndarray, y: np.ndarray) -> None:
        self._legendres, self._sides, self._y = legendres, sides, y - y.mean()
        d = len(legendres)
        centring = np.tile(np.eye(DEGREE + 1), (d, 1, 1))
        centring[:, 0] -= legendres.mean(axis=2)
        self._centring = centring @ _TO_COEFFICIENTS
        self._grams = legendres @ legendres.transpose(0, 2, 1) / len(y)
        self.of_pure_noise = len(y) / 2 * np.log(self._y @ self._y)

    def prior(self, theta: np.ndarray) -> Prior:
        """Turn hyperparameters into covariances."""
        d = len(self._legendres)
        log_variance, log_length, bend = theta[: 3 * d].reshape(3, d)
        bend = np.where(np.abs(bend) < 1e-9, 1e-9, bend)[:, None]
        position = np.expm1(bend * _NODES) / np.sinh(bend) / np.exp(log_length)[:, None]
        r = np.abs(position[:, :, None] - position[:, None])
        s, rough = np.sqrt(5) * r, np.exp(theta[-2])
        matern, gaussian = (1 + s + s**2 / 3) * np.exp(-s), np.exp(-(r**2) / 2)
        kernel = rough * matern + (1 - rough) * gaussian
        covariances = self._centring @ kernel @ self._centring.transpose(0, 2, 1)
        on_data = np.einsum("jab,jab->j", covariances, self._grams)
        covariances *= (np.exp(log_variance) / np.maximum(on_data, 1e-12))[
            :, None, None
        ]
        side_variances = np.exp(theta[3 * d : -2]).reshape(-1, 2)
        return Prior(covariances, side_variances, float(np.exp(theta[-1])), 0.0)

    def __call__(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        prior, y, d = self.prior(theta), self._y, len(self._legendres)
        pairs = prior.factors(self._legendres, self._sides)
        diagonal = slice(None, None, len(y) + 1)
        kernel = kernel_matrix(pairs)
        system = kernel.copy()
        system.flat[diagonal] *= 1 + NUGGET
        system.flat[diagonal] += prior.noise
        root, failed = lapack.dpotrf(system.T, overwrite_a=True)
        if failed:
            return self.of_pure_noise + len(y), np.zeros_like(theta)
        dual = lapack.dpotrs(root, y)[0]
        energy = y @ dual
        loss = np.log(np.diag(root)).sum() + len(y) / 2 * np.log(energy)

        # The loss's slope in the kernel. One triangle stands for both, since it is only
        # ever summed against symmetric matrices.
        slope = lapack.dpotri(root, overwrite_c=True)[0]
        slope = blas.dsyr(-len(y) / energy, dual, a=slope, overwrite_a=True).T
        slope.flat[diagonal] /= 2
        gradient = np.zeros_like(theta)
        gradient[-1] = prior.noise * np.trace(slope)
        pulls = _pulls(pairs, slope * kernel)
        side_pulls = np.ravel([np.diag(pull)[1:] for pull in pulls[d:]])
        gradient[3 * d : -2] = side_pulls * prior.side_variances.ravel()
        gradient[:d] = np.einsum("jab,jab->j", pulls[:d], prior.covariances)
        for block in (slice(d, 2 * d), slice(2 * d, 3 * d), slice(-2, -1)):
            moved = theta.copy()
            moved[block] += _STEP
            change = (self.prior(moved).covariances - prior.covariances) / _STEP
            slopes = np.einsum("jab,jab->j", pulls[:d], change)
            gradient[block] = slopes.sum() if block.start < 0 else slopes
        return loss, gradient


def _pulls(pairs: Factors, slope: np.ndarray) -> list[np.ndarray]:
    """Turn the slope in the kernel's log into one in each factor's covariance."""
    pulls = [np.zeros((len(values),) * 2) for values, _ in pairs]
    with np.errstate(divide="ignore", invalid="ignore"):
        for rows, columns in _triangle_blocks(len(slope)):
            strip = slope[rows, columns].copy()
            for pull, (values, weighted) in zip(pulls, pairs, strict=True):
                factor = values.T[rows] @ weighted[:, columns]
                np.divide(strip, factor, out=factor)
                pull += values[:, rows] @ (factor @ values.T[columns])
    return [np.where(np.isfinite(pull), pull, 0.0) for pull in pulls]


def learn_prior(legendres: np.ndarray, sides: np.ndarray, y: np.ndarray) -> Prior:
    """Fit the prior to some rows.

    ``legendres[j, k]`` is polynomial ``k`` of input ``j``. ``sides[t]`` holds the
    constant, then the indicators of the two sides of threshold ``t``.
    """
    d, likelihood = len(legendres), _Likelihood(legendres, sides, y)
    kinds = [
        _LOG_VARIANCE,
        _LOG_LENGTH,
        _BEND,
        _LOG_SIDE_VARIANCE,
        _LOG_ROUGHNESS,
        _LOG_NOISE,
    ]
    counts = [d, d, d, 2 * len(sides), 1, 1]
    start, low, high, spread, unit = np.repeat(kinds, counts, axis=0).T
    start[:d] = min(_LOG_VARIANCE.start, -np.log(d))
    lengths = slice(d, 2 * d)

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        loss, gradient = likelihood(point * unit)
        # Length scales are drawn to their common mean more than to the start.
        offsets = point * unit - start
        offsets[lengths] -= 0.9 * offsets[lengths].mean()
        pull = offsets / spread**2
        loss += offsets @ pull / 2 - likelihood.of_pure_noise
        pull[lengths] -= 0.9 * pull[lengths].mean()
        return loss / len(y), (gradient + pull) * unit / len(y)

    result = minimize(
        objective,
        start / unit,
        jac=True,
        method="L-BFGS-B",
        bounds=np.column_stack([low / unit, high / unit]),
        options={"maxfun": _MAX_EVALUATIONS, "maxcor": 30, "ftol": 1e-5},
    )
    # Rounding hides the optimiser's last digits, which depend on the data's units.
    return likelihood.prior(np.round(result.x * unit * 8) / 8)._replace(
        evidence=-result.fun * len(y)
    )
