"""Ridge regression with a learned prior, quick enough for every step of a search.

The log of a term's prior variance is linear in its *traits*: its degree, its number of
inputs, and which they are. Fisher scoring on the evidence sets their weights.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import lapack

from .._data.weights import Weights, mean_and_spread, weights_of, whitened
from .._model.expansion import factor_rows, multiply_rows
from .._polynomials.truncation import Truncation
from .._polynomials.warps import sample_warp

# Budget: the terms that are ranked, their highest degree, and those that are fitted.
_N_CANDIDATES, _MAX_DEGREE, N_TERMS = 1500, 10, 100
# Tuned: means and spreads of the normal hyperpriors of the level over the noise, of
# each further degree, of each further input, of an input, and of its further degrees.
_LEVEL, _DEGREE, _WIDTH = (2.0, 8.0), (-2.0, 1.5), (-0.5, 1.0)
_INPUT, _INPUT_DEGREE = (0.0, 2.0), (0.0, 0.7)
# Rounding: a larger log of a prior variance over the noise makes Cholesky fail.
_MAX_LOG_VARIANCE = 20.0
# Tuned: one step of the scoring changes no log variance that matters by more than this.
_MAX_STEP = 3.0


class Columns(NamedTuple):
    """A design matrix, a row of traits for each column, and the traits' hyperpriors.

    Its rows may have ``weights``.
    """

    design: np.ndarray
    traits: np.ndarray
    hyperpriors: np.ndarray
    weights: Weights = None

    def rows(self, rows: np.ndarray | slice) -> "Columns":
        """Return the same columns on some of the rows."""
        weights = weights_of(self.weights, rows)
        return self._replace(design=self.design[rows], weights=weights)

    def first(self, count: int) -> "Columns":
        """Return the leading columns."""
        return self._replace(design=self.design[:, :count], traits=self.traits[:count])

    def joined(self, other: "Columns") -> "Columns":
        """Return both sets of columns, each with its own traits."""
        # SciPy's block_diag is slow beside a small fit.
        (n_terms, n_traits), more = self.traits.shape, other.traits.shape
        traits = np.zeros((n_terms + more[0], n_traits + more[1]))
        traits[:n_terms, :n_traits], traits[n_terms:, n_traits:] = (
            self.traits,
            other.traits,
        )
        return Columns(
            np.hstack([self.design, other.design]),
            traits,
            np.vstack([self.hyperpriors, other.hyperpriors]),
            self.weights,
        )

    def log_variances(self, theta: np.ndarray) -> np.ndarray:
        """Return the logs of the prior variances, over the noise's."""
        return np.clip(self.traits @ theta, -40.0, _MAX_LOG_VARIANCE)


class RidgeFit(NamedTuple):
    """A fit, with each row's leave-one-out error and the variance expected of it.

    A row's ``slack`` is one minus its leverage. The coefficients' covariance is
    ``noise * root.T @ root``, and ``information`` is Fisher's, about ``theta``.
    ``white_errors`` are the errors, whitened.
    """

    theta: np.ndarray
    coef: np.ndarray
    errors: np.ndarray
    variances: np.ndarray
    slack: np.ndarray
    noise: float
    root: np.ndarray
    information: np.ndarray
    white_errors: np.ndarray


def fit_ridge(
    columns: Columns,
    y: np.ndarray,
    n_steps: int,
    theta: np.ndarray | None = None,
    shares: np.ndarray | None = None,
) -> RidgeFit:
    """Take some steps from the traits' weights ``theta``, and fit.

    Each row belongs to the fit with one of the ``shares``. The constant is free, and
    ``y`` should have a variance near 1.
    """
    shares, precisions = np.ones(len(y)) if shares is None else shares, np.ones(len(y))
    if columns.weights is not None:
        precisions = columns.weights / np.average(columns.weights, weights=shares)
    weights, total = shares * precisions, shares.sum()
    means, spreads = columns.hyperpriors.T
    design = columns.design - weights @ columns.design / total
    target, root = y - weights @ y / total, np.sqrt(weights)
    weighted = design * root[:, None]
    gram, pull = weighted.T @ weighted, (root * target) @ weighted
    theta = means if theta is None else theta
    information = precision = np.diag(spreads**-2)
    for step in range(n_steps + 1):
        logs = columns.log_variances(theta)
        deviations = np.exp(logs / 2)
        factor = _inverse_root(gram * deviations * deviations[:, None])
        white = factor @ (deviations * pull) @ factor
        residual = target - design @ (deviations * white)
        noise = (weights @ residual**2 + white @ white) / max(total - 1, 1) + 1e-20
        if step == n_steps:
            break
        seen = np.eye(len(gram)) - factor.T @ factor
        traits = columns.traits * (logs < _MAX_LOG_VARIANCE)[:, None]
        slope = (white**2 / noise - np.diag(seen)) @ traits / 2
        information = traits.T @ seen**2 @ traits / 2 + precision
        change = np.linalg.solve(information, slope - (theta - means) / spreads**2)
        largest = np.max(np.abs(traits @ change) * np.sqrt(np.abs(np.diag(seen))))
        theta = theta + change * min(_MAX_STEP / max(largest, 1e-9), 0.8)
    factor *= deviations
    hat = design @ factor.T
    leverage = np.einsum("nk,nk->n", hat, hat) + 1 / total
    slack = np.maximum(1 - weights * leverage, 1e-7)
    variances = noise * (1 / precisions + leverage / slack)
    coef = deviations * white
    errors = residual / slack
    about = factor, information, whitened(errors, columns.weights)
    return RidgeFit(theta, coef, errors, variances, slack, noise, *about)


def log_bayes_factor(columns: Columns, y: np.ndarray, fit: RidgeFit) -> float:
    """Return the evidence for a fit of whole rows over a constant.

    Tuning the traits' weights fits noise too, so Laplace's approximation integrates
    them out.
    """
    means, spreads = columns.hyperpriors.T
    variance = mean_and_spread(y, columns.weights)[1] ** 2 * len(y) / (len(y) - 1)
    gain = (len(y) - 1) / 2 * np.log(variance / fit.noise)
    volume = np.sum(np.log(np.diag(fit.root)) - columns.log_variances(fit.theta) / 2)
    occam = np.linalg.slogdet(fit.information * np.outer(spreads, spreads))[1] / 2
    return float(
        gain + volume - occam - np.sum(((fit.theta - means) / spreads) ** 2) / 2
    )


def traits_of(alphas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the traits of polynomial terms, and the hyperpriors of their weights."""
    active, further = alphas > 0, np.maximum(alphas - 1, 0)
    shared = [np.ones(len(alphas)), alphas.sum(axis=1) - 1, active.sum(axis=1) - 1]
    own = [_INPUT] * alphas.shape[1] + [_INPUT_DEGREE] * alphas.shape[1]
    traits = np.column_stack([*shared, active, further])
    return traits, np.array([_LEVEL, _DEGREE, _WIDTH, *own])


def _inverse_root(gram: np.ndarray) -> np.ndarray:
    """Invert the Cholesky factor of the identity plus a Gram matrix, overwriting it."""
    diagonal = slice(None, None, len(gram) + 1)
    gram.flat[diagonal] = gram.flat[diagonal] * (1 + 1e-13) + 1.0
    lower = lapack.dpotrf(gram.T, lower=True, overwrite_a=True)[0]
    return np.asarray(lapack.dtrtri(lower, lower=True, overwrite_c=True)[0])


class Polynomials:
    """Products of Legendre's polynomials on the range of some rows."""

    def __init__(self, X: np.ndarray, weights: Weights = None) -> None:
        self._weights = weights
        Z = np.column_stack([sample_warp(x).forward(x) for x in X.T])
        widths = np.ptp(Z, axis=0)
        U = 2 * (Z - Z.min(axis=0)) / np.where(widths > 0, widths, 1.0) - 1
        norms = np.sqrt(2 * np.arange(_MAX_DEGREE + 1) + 1)
        self._table = (legvander(U, _MAX_DEGREE) * norms).T.reshape(-1, len(X))
        alphas = _candidates(X.shape[1])
        alphas = alphas[(alphas < [len(np.unique(x)) for x in X.T]).all(axis=1)]
        self._alphas, (self._traits, self._hyperpriors) = alphas, traits_of(alphas)

    def likeliest(self, theta: np.ndarray | None, count: int = N_TERMS) -> Columns:
        """Return the terms of largest prior variance, the largest first."""
        theta = self._hyperpriors[:, 0] if theta is None else theta
        ranks = np.argsort(-(self._traits @ theta).astype(np.float32), kind="stable")
        best = ranks[:count]
        design = multiply_rows(self._table, factor_rows(self._alphas[best])).T
        return Columns(design, self._traits[best], self._hyperpriors, self._weights)

    def fit(
        self,
        y: np.ndarray,
        shares: np.ndarray | None = None,
        theta: np.ndarray | None = None,
    ) -> RidgeFit:
        """Fit, choosing the terms anew as the prior is learned."""
        for n_steps in (3, 3, 2) if theta is None else (1,):
            ridge = fit_ridge(self.likeliest(theta), y, n_steps, theta, shares)
            theta = ridge.theta
        return ridge


@cache
def _candidates(n_features: int) -> np.ndarray:
    scheme, degree = Truncation((1.0,) * n_features, 0.8, 4), _MAX_DEGREE
    while scheme.count(degree, _N_CANDIDATES) > _N_CANDIDATES:
        degree -= 1
    singles = np.eye(n_features, dtype=np.int16)
    higher = [singles * power for power in range(degree + 1, _MAX_DEGREE + 1)]
    return np.vstack([scheme.indices(degree)[1:], *higher])
