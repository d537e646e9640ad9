"""Ridge regression on very many terms, with the fit without each fold for free."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack

from .._data.folds import Fold
from .._model.expansion import row_blocks

Terms = Callable[[np.ndarray], np.ndarray]


def solve_dual(kernel: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve ``kernel @ a = y``; also return ``R``, where ``R @ R.T`` is the inverse.

    Any block of the inverse is then positive definite by construction.
    """
    root = _factor(kernel)
    return cho_solve(root, y, check_finite=False), np.triu(lapack.dtrtri(root[0])[0])


def errors_without(inverse: np.ndarray, dual: np.ndarray) -> np.ndarray:
    """Return the errors of rows left out together, from their part of a solution."""
    return np.asarray(cho_solve(_factor(inverse), dual))


def dual_ridge(
    kernel: np.ndarray, y: np.ndarray, folds: Sequence[Fold]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solve ``kernel @ a = y``, given its lower triangle, noise included.

    Returns the weights ``a`` of the rows, for all rows and then without each fold, and
    each row's error when its fold is left out, and when it alone is. Several outputs,
    as columns of ``y``, add a last axis to all three.
    """
    dual, inverse_root = solve_dual(kernel, y)
    weights = np.array([dual] * (len(folds) + 1))
    errors = np.empty(y.shape)
    for without, fold in zip(weights[1:], folds, strict=True):
        unseen = fold.unseen(len(y))
        rows = inverse_root[unseen]
        missed = errors_without(rows @ rows.T, dual[unseen])
        errors[fold.test] = missed[np.searchsorted(unseen, fold.test)]
        without -= inverse_root @ (rows.T @ missed)
        without[unseen] = 0.0
    diagonal = np.einsum("nk,nk->n", inverse_root, inverse_root)
    return weights, errors, (dual.T / diagonal).T


def primal_ridge(
    features: Terms, y: np.ndarray, noise: float, folds: Sequence[Fold]
) -> tuple[np.ndarray, np.ndarray]:
    """As `dual_ridge`, but return coefficients and the folds' errors, in linear time.

    ``features(rows)`` has one row per term, scaled to a prior variance of 1.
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
