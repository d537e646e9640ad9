"""Ridge regression on very many terms, with the fit without each fold for free."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack

from .expansion import row_blocks

Features = Callable[[np.ndarray], np.ndarray]


def dual_ridge(
    kernel: np.ndarray, y: np.ndarray, folds: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Solve ``kernel @ a = y``, with the noise already on the diagonal.

    Returns the weights ``a`` of the rows, for all rows and then without each fold, and
    each row's error when its fold is left out.
    """
    root = _factor(kernel)
    weights = np.tile(cho_solve(root, y, check_finite=False), (len(folds) + 1, 1))
    # With the inverse's factor, a fold's block is positive definite by construction.
    inverse_root = np.triu(lapack.dtrtri(root[0])[0])
    errors = np.empty(len(y))
    for without, fold in zip(weights[1:], folds, strict=True):
        rows = inverse_root[fold]
        errors[fold] = cho_solve(_factor(rows @ rows.T), weights[0, fold])
        without -= inverse_root @ (errors[fold] @ rows)
        without[fold] = 0.0
    return weights, errors


def primal_ridge(
    features: Features, y: np.ndarray, noise: float, folds: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """As `dual_ridge`, but return coefficients, in time linear in the rows.

    ``features(rows)`` has one row per term, scaled to a prior variance of 1.
    """
    n_terms = len(features(folds[0][:1]))
    grams = np.zeros((len(folds), n_terms, n_terms))
    pulls = np.zeros((len(folds), n_terms))
    blocks = [[fold[b] for b in row_blocks(len(fold), 1000, 2048)] for fold in folds]
    for gram, pull, parts in zip(grams, pulls, blocks, strict=True):
        for rows in parts:
            values = features(rows)
            gram += values @ values.T
            pull += values @ y[rows]
    gram, pull = grams.sum(axis=0) + noise * np.eye(n_terms), pulls.sum(axis=0)
    systems = [(gram, pull), *zip(gram - grams, pull - pulls, strict=True)]
    coef = np.array([cho_solve(_factor(g), p, check_finite=False) for g, p in systems])
    errors = np.empty(len(y))
    for without, parts in zip(coef[1:], blocks, strict=True):
        for rows in parts:
            errors[rows] = y[rows] - without @ features(rows)
    return coef, errors


def _factor(matrix: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return a Cholesky factor, raising the diagonal in place if rounding requires."""
    for jitter in 10.0 ** np.arange(-13, -1):
        try:
            return cho_factor(matrix.T, check_finite=False)
        except np.linalg.LinAlgError:
            matrix.flat[:: len(matrix) + 1] *= 1 + jitter
    return cho_factor(matrix)
