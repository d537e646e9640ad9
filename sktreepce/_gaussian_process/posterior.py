"""Condition the process on some runs. Every user of the process does that here.

Symbols and equations are those of Rasmussen and Williams, *Gaussian Processes for
Machine Learning* (2006). ``K`` is the runs' covariance, noise included.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack

from .._data.folds import Fold
from .._model.expansion import row_blocks

Terms = Callable[[np.ndarray], np.ndarray]


class Kernel(Protocol):
    """A tuned prior: the product `Prior` of box models, or a `RadialKernel`.

    Each reads points in a form of its own.
    """

    def covariance(self, one: Any, other: Any, /) -> np.ndarray:
        """Return the covariance of each point of one set with each of another."""

    def variance(self, points: Any, /) -> np.ndarray:
        """Return each point's variance, without the noise."""

    def noises(self, points: Any, /) -> np.ndarray:
        """Return each point's noise variance."""

    def system(self, points: Any, /) -> np.ndarray:
        """Return ``K``, at least in the lower triangle."""


class Posterior:
    """A prior, given the centred outputs ``y``: one, or several as columns.

    Attributes
    ----------
    alpha : ndarray of the shape of ``y``
        The runs' weights, ``inv(K) @ y`` (algorithm 2.1).
    root : ndarray of shape (n_rows, n_rows)
        ``root @ root.T`` is ``inv(K)``, so that any block of it is positive definite.
    """

    def __init__(self, prior: Kernel, features: Any, y: np.ndarray) -> None:
        self.prior, self._features = prior, features
        cholesky = _factor(prior.system(features))
        self.alpha = cho_solve(cholesky, y, check_finite=False)
        self.root = np.triu(lapack.dtrtri(cholesky[0])[0])

    @property
    def residuals(self) -> np.ndarray:
        """The outputs less the posterior mean, which is the noise times `alpha`."""
        return np.asarray(self.prior.noises(self._features) * self.alpha.T).T

    @cached_property
    def _precisions(self) -> np.ndarray:
        """The diagonal of ``inv(K)``."""
        return np.einsum("nk,nk->n", self.root, self.root)

    @property
    def loo_errors(self) -> np.ndarray:
        """Each run's error when it alone is left out (equation 5.12)."""
        return np.asarray(self.alpha.T / self._precisions).T

    @property
    def loo_variances(self) -> np.ndarray:
        """The variances of those errors, up to the `amplitude`."""
        return 1 / self._precisions

    @cached_property
    def amplitude(self) -> float:
        """The factor on all variances under which those errors are as expected."""
        return float(np.mean(self.alpha.T**2 / self._precisions))

    @property
    def loo_loss(self) -> float:
        """Minus their mean log density, up to a constant (equation 5.10)."""
        variances = max(self.amplitude, 1e-300) * self.loo_variances
        return float(np.mean(np.log(variances)) / 2)

    def errors_without(self, rows: np.ndarray) -> np.ndarray:
        """Return the errors of runs that are left out together."""
        own = self.root[rows]
        return np.asarray(cho_solve(_factor(own @ own.T), self.alpha[rows]))

    def on_folds(self, folds: Sequence[Fold]) -> tuple[np.ndarray, np.ndarray]:
        """Return `alpha`, then the same without each fold; and the folds' errors."""
        alphas, errors = np.array([self.alpha] * (len(folds) + 1)), 0 * self.alpha
        for alpha, fold in zip(alphas[1:], folds, strict=True):
            unseen = fold.unseen(len(errors))
            missed = self.errors_without(unseen)
            errors[fold.test] = missed[np.searchsorted(unseen, fold.test)]
            alpha -= self.root @ (self.root[unseen].T @ missed)
            alpha[unseen] = 0.0
        return alphas, errors

    def mean(self, features: Any) -> np.ndarray:
        """Return the mean at new points (equation 2.25)."""
        return np.asarray(self.prior.covariance(features, self._features) @ self.alpha)

    def explained(self, features: Any) -> np.ndarray:
        """Return ``V``: the runs take ``V @ V.T`` off the prior (equation 2.26)."""
        return np.asarray(self.prior.covariance(features, self._features) @ self.root)

    def variance(self, features: Any) -> np.ndarray:
        """Return the variance of new runs, noise included, up to the `amplitude`."""
        V = self.explained(features)
        left = self.prior.variance(features) - np.einsum("nk,nk->n", V, V)
        return np.asarray(np.maximum(left, 0.0) + self.prior.noises(features))


def in_weight_space(
    features: Terms, y: np.ndarray, noise: float, folds: Sequence[Fold]
) -> tuple[np.ndarray, np.ndarray]:
    """As `Posterior.on_folds`, but with the terms' coefficients (equation 2.11).

    That takes a time linear in the rows. ``features(rows)`` has one row per term,
    scaled to a prior variance of 1.
    """
    n_terms, columns = len(features(folds[0].test[:1])), y.reshape(len(y), -1)
    shape = n_terms + columns.shape[1], n_terms

    def pieces(rows: np.ndarray) -> list[np.ndarray]:
        return [rows[block] for block in row_blocks(len(rows), 1000, 2048)]

    def normal_equations(rows: np.ndarray) -> np.ndarray:
        system = np.zeros(shape)
        for piece in pieces(rows):
            values = features(piece)
            system[:n_terms] += values @ values.T
            system[n_terms:] += (values @ columns[piece]).T
        return system

    tested = [normal_equations(fold.test) for fold in folds]
    systems = [sum(tested) + noise * np.eye(*shape)]
    for own, fold in zip(tested, folds, strict=True):
        own += normal_equations(np.setdiff1d(fold.unseen(len(y)), fold.test))
        systems.append(np.subtract(systems[0], own, out=own))
    solved = [cho_solve(_factor(s[:n_terms]), s[n_terms:].T) for s in systems]
    coef = np.reshape(solved, (len(systems), n_terms, *y.shape[1:]))
    errors = np.empty(y.shape)
    for without, fold in zip(coef[1:], folds, strict=True):
        for rows in pieces(fold.test):
            errors[rows] = y[rows] - features(rows).T @ without
    return coef, errors


def _factor(matrix: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return a Cholesky factor, raising the diagonal in place if rounding requires."""
    for jitter in 10.0 ** np.arange(-13, -1):
        try:
            return cho_factor(matrix.T, check_finite=False)
        except np.linalg.LinAlgError:
            matrix.flat[:: len(matrix) + 1] *= 1 + jitter
    return cho_factor(matrix.T)
