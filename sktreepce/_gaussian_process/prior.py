"""Learn, by marginal likelihood, how much each term of an expansion should be shrunk.

The prior is a Gaussian process with covariance ``prod_j (1 + k_j)``. For an input,
``k_j`` is a stationary kernel, centred on the data and projected on polynomials. For a
threshold, it gives each side a variance of its own. The eigenfunctions of the product
are therefore polynomials on boxes.

Each *region*, such as a node of a tree, adds on its own rows a multiple of that
covariance and a constant, and multiplies their noise. Where it needs neither, it
takes the whole of the fit around it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import OptimizeResult, minimize

from .._data.weights import Weights
from .._polynomials.recurrences import legendre

# Budget: the degree that resolves a length scale of about a twentieth of the range.
DEGREE = 24
# Rounding: relative to the kernel's diagonal, the least noise that Cholesky can bear.
NUGGET = 1e-13
# Budget: of the likelihood and its gradient.
_MAX_EVALUATIONS = 28
# Budget: up to this many rows, a noisy optimum is checked from a second start.
_FEW_ROWS = 200
# Tuned: that start.
_WAVY_LOG_LENGTH, _EXACT_LOG_NOISE = -1.2, -9.0
# Tuned: the least length scale, in gaps between a design's levels. A shorter one may be
# as likely on the levels, but the fit then falls back to its mean between them.
_LEAST_GAPS = 1.5
# Tuned: tuning alone gains about this log-likelihood on pure noise, plus this an input.
_CHANCE_EVIDENCE, _CHANCE_PER_INPUT = 3.0, 1 / 3
# An input in use has a variance, a length scale and a bend.
_PER_FACTOR = 3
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
# A region's shape, its offset and its noise.
_OF_REGION = (
    _Kind(-2.0, -20.0, 12.0, 8.0, 3.0),
    _Kind(-2.0, -20.0, 12.0, 8.0, 3.0),
    _Kind(0.0, -8.0, 8.0, 1.5, 1.5),
)
_LOG_ROUGHNESS = _Kind(-1.0, -14.0, 0.0, np.inf, 3.0)
_LOG_NOISE = _Kind(-5.0, -24.0, 6.0, np.inf, 2.0)


NEW_REGION = np.array([kind.start for kind in _OF_REGION])


class Features(NamedTuple):
    """What the kernel reads of some rows, which run along the last axis.

    ``legendres[j, k]`` is polynomial ``k`` of input ``j``. ``sides[t]`` holds the
    constant, then the indicators of the two sides of threshold ``t``. ``regions[g]`` is
    the indicator of a region. A row's weight divides its noise.
    """

    legendres: np.ndarray
    sides: np.ndarray
    regions: np.ndarray
    weights: Weights = None

    @classmethod
    def of(
        cls,
        legendres: np.ndarray,
        sides: np.ndarray | None = None,
        regions: np.ndarray | None = None,
        weights: Weights = None,
    ) -> "Features":
        """Return features that have no thresholds, or no regions."""
        nothing = np.empty((0, legendres.shape[-1]))
        sides, regions = (nothing if a is None else a for a in (sides, regions))
        return cls(legendres, sides, regions, weights)


class Prior(NamedTuple):
    """Covariances of the coefficients, and the noise variance, up to one factor.

    ``of_regions`` has the logs of each region's three numbers, and ``theta`` the other
    hyperparameters. ``evidence`` is the log-likelihood gained over pure noise.
    """

    covariances: np.ndarray
    side_variances: np.ndarray
    noise: float
    theta: np.ndarray
    of_regions: np.ndarray
    evidence: float = 0.0

    @property
    def is_chance(self) -> bool:
        """Whether pure noise would have given as much evidence."""
        n_inputs = len(self.covariances)
        return self.evidence < _CHANCE_EVIDENCE + _CHANCE_PER_INPUT * n_inputs

    def n_tuned(self, n_rows: int) -> float:
        """Count the hyperparameters that matter, by which errors are flattered."""
        variances = np.exp(self.theta[: len(self.covariances)])
        variances = np.append(variances, self.side_variances.mean(axis=1))
        in_use = np.sum(variances > 0.05 * self.noise / n_rows)
        return float(_PER_FACTOR * in_use + len(self.of_regions))

    def factors(self, features: Features) -> Factors:
        """Return pairs of ``values, weighted``: ``1 + k_j = values.T @ weighted``."""
        legendres, sides, regions, _ = features
        tables = [*legendres, *sides]
        matrices = [*self.covariances, *(np.diag([0, *v]) for v in self.side_variances)]
        if len(regions):
            tables.append(np.vstack([np.ones(regions.shape[1]), regions]))
            matrices.append(np.diag([0, *np.exp(self.of_regions[:, 0])]))
        pairs = []
        for values, matrix in zip(tables, matrices, strict=True):
            weighted = matrix @ values
            weighted[0] += 1.0
            pairs.append((values, weighted))
        return pairs

    def noises(self, features: Features) -> np.ndarray:
        """Return each row's noise variance."""
        noises = self.noise * np.exp(self.of_regions[:, 2] @ features.regions)
        return noises if features.weights is None else noises / features.weights

    def covariance(self, one: Features, other: Features) -> np.ndarray:
        """Return the covariance of each row of one set with each of another."""
        product = np.ones((one.regions.shape[1], other.regions.shape[1]))
        pairs = zip(self.factors(one), self.factors(other), strict=True)
        for (values, _), (_, weighted) in pairs:
            product *= values.T @ weighted
        return product + (one.regions.T * np.exp(self.of_regions[:, 1])) @ other.regions

    def variance(self, features: Features) -> np.ndarray:
        """Return each row's variance, without the noise."""
        own = [np.einsum("kn,kn->n", *pair) for pair in self.factors(features)]
        offsets = np.exp(self.of_regions[:, 1]) @ features.regions
        return np.asarray(np.prod(own, axis=0) + offsets)

    def system(
        self, features: Features, product: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the rows' covariance, noise included, in the lower triangle.

        A ``product`` of the factors is overwritten.
        """
        system = _multiplied(self.factors(features)) if product is None else product
        if len(regions := features.regions):
            system += (regions.T * np.exp(self.of_regions[:, 1])) @ regions
        diagonal = slice(None, None, len(system) + 1)
        system.flat[diagonal] *= 1 + NUGGET
        system.flat[diagonal] += self.noises(features)
        return system


def _triangle_blocks(n_rows: int) -> Iterator[tuple[slice, slice]]:
    """Cover a lower triangle with strips that stay in the cache."""
    for start in range(0, n_rows, _BLOCK_ROWS):
        yield slice(start, start + _BLOCK_ROWS), slice(start + _BLOCK_ROWS)


def _multiplied(pairs: Factors) -> np.ndarray:
    """Multiply out the factors. Only the lower triangle is sure to be filled."""
    kernel = np.zeros((pairs[0][0].shape[1],) * 2)
    for rows, columns in _triangle_blocks(len(kernel)):
        strip = np.ones(kernel[rows, columns].shape)
        for values, weighted in pairs:
            strip *= values.T[rows] @ weighted[:, columns]
        kernel[rows, columns] = strip
    return kernel


class _Likelihood:
    """The negative log-likelihood, with each output's overall variance profiled out."""

    def __init__(self, features: Features, y: np.ndarray) -> None:
        self._features, legendres = features, features.legendres
        weights = np.ones(len(y)) if features.weights is None else features.weights
        self._y = (y - np.average(y, 0, features.weights)).reshape(len(y), -1)
        d = len(legendres)
        centring = np.tile(np.eye(DEGREE + 1), (d, 1, 1))
        centring[:, 0] -= legendres.mean(axis=2)
        self._centring = centring @ _TO_COEFFICIENTS
        self._grams = legendres @ legendres.transpose(0, 2, 1) / len(y)
        energies = np.sum(weights[:, None] * self._y**2, axis=0)
        logs = len(y) * np.log(energies) - np.log(weights).sum()
        self.of_pure_noise = logs.sum() / 2

    def prior(self, theta: np.ndarray) -> Prior:
        """Turn hyperparameters into covariances."""
        d, n_shared = len(self._grams), len(theta) - 3 * len(self._features.regions)
        theta, of_regions = theta[:n_shared], theta[n_shared:].reshape(-1, 3)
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
        noise = float(np.exp(theta[-1]))
        return Prior(covariances, side_variances, noise, theta, of_regions)

    def __call__(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        prior, y, d = self.prior(theta), self._y, len(self._grams)
        pairs, regions = prior.factors(self._features), self._features.regions
        diagonal = slice(None, None, len(y) + 1)
        kernel = _multiplied(pairs)
        system = prior.system(self._features, kernel.copy())
        root, failed = lapack.dpotrf(system.T, overwrite_a=True)
        if failed:
            return self.of_pure_noise + y.size, np.zeros_like(theta)
        dual = lapack.dpotrs(root, y)[0]
        energies, count = np.sum(y * dual, axis=0), y.shape[1]
        loss = count * np.log(np.diag(root)).sum() + len(y) / 2 * np.log(energies).sum()

        # The loss's slope in the kernel. One triangle stands for both, since it is only
        # ever summed against symmetric matrices.
        slope = lapack.dpotri(root, overwrite_c=True)[0]
        dual /= np.sqrt(np.abs(energies))
        slope = blas.dsyrk(-len(y), dual, count, slope, overwrite_c=True).T
        slope.flat[diagonal] /= 2
        gradient = np.zeros_like(prior.theta)
        by_noise = prior.noises(self._features) * slope.flat[diagonal]
        gradient[-1] = by_noise.sum()
        pulls = _pulls(pairs, slope * kernel)
        side_pulls = np.concatenate([[], *(np.diag(pull)[1:] for pull in pulls[d:])])
        n_sides = prior.side_variances.size
        gradient[3 * d : -2] = side_pulls[:n_sides] * prior.side_variances.ravel()
        gradient[:d] = np.einsum("jab,jab->j", pulls[:d], prior.covariances)
        roughness = slice(len(gradient) - 2, len(gradient) - 1)
        for block in (slice(d, 2 * d), slice(2 * d, 3 * d), roughness):
            moved = theta.copy()
            moved[block] += _STEP
            change = (self.prior(moved).covariances - prior.covariances) / _STEP
            slopes = np.einsum("jab,jab->j", pulls[:d], change)
            gradient[block] = slopes.sum() if block is roughness else slopes
        by_offset = np.einsum("gn,gn->g", regions @ slope, regions)
        by_variance = np.column_stack([side_pulls[n_sides:], by_offset])
        by_variance *= np.exp(prior.of_regions[:, :2])
        return loss, np.append(gradient, np.c_[by_variance, regions @ by_noise])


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


def learn_prior(
    features: Features,
    y: np.ndarray,
    first: Prior | None = None,
    n_evaluations: int = _MAX_EVALUATIONS,
    has_levels: np.ndarray | None = None,
    is_rough: bool = False,
) -> Prior:
    """Fit the prior to some rows, perhaps starting from a ``first`` one.

    Several outputs, as columns of ``y``, share it. ``has_levels`` flags the inputs
    whose new values fall between a design's levels. If the output ``is_rough``, short
    length scales are always tried.
    """
    d, likelihood = len(features.legendres), _Likelihood(features, y)
    kinds = [
        _LOG_VARIANCE,
        _LOG_LENGTH,
        _BEND,
        _LOG_SIDE_VARIANCE,
        _LOG_ROUGHNESS,
        _LOG_NOISE,
    ]
    kinds += _OF_REGION * len(features.regions)
    counts = [d, d, d, 2 * len(features.sides), *[1] * (len(kinds) - 4)]
    start, low, high, spread, unit = np.repeat(kinds, counts, axis=0).T
    start[:d] = min(_LOG_VARIANCE.start, -np.log(d))
    lengths = slice(d, 2 * d)
    for j in () if has_levels is None else np.flatnonzero(has_levels):
        # Polynomial 1 is the position on [-1, 1], times the root of 3.
        gaps = np.diff(np.unique(features.legendres[j, 1])) / np.sqrt(3)
        if len(gaps):
            low[d + j] = max(low[d + j], np.log(_LEAST_GAPS * gaps.mean()))

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        loss, gradient = likelihood(point * unit)
        # Length scales are drawn to their common mean more than to the start.
        offsets = point * unit - start
        offsets[lengths] -= 0.9 * offsets[lengths].mean()
        pull = offsets / spread**2
        loss += offsets @ pull / 2 - likelihood.of_pure_noise
        pull[lengths] -= 0.9 * pull[lengths].mean()
        return loss / y.size, (gradient + pull) * unit / y.size

    def descend(theta: np.ndarray) -> OptimizeResult:
        return minimize(
            objective,
            theta / unit,
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack([low / unit, high / unit]),
            options={"maxfun": n_evaluations, "maxcor": 30, "ftol": 1e-5},
        )

    result = descend(np.append(first.theta, first.of_regions) if first else start)
    noise = 3 * d + 2 * len(features.sides) + 1
    is_noisy = result.x[noise] * unit[noise] > _EXACT_LOG_NOISE
    if is_noisy and not first and (len(y) <= _FEW_ROWS or y.size > len(y) or is_rough):
        # Few rows of a wavy function, a field's later components, or what another fit
        # left, also pass for a smooth one with noise.
        wavy = start.copy()
        wavy[lengths], wavy[noise] = _WAVY_LOG_LENGTH, _EXACT_LOG_NOISE
        result = min(result, descend(wavy), key=lambda found: found.fun)
    # Rounding hides the optimiser's last digits, which depend on the data's units.
    return likelihood.prior(np.round(result.x * unit * 8) / 8)._replace(
        evidence=-result.fun * y.size
    )
