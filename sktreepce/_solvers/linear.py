"""Solvers for a given design matrix, whose first column is the whitened constant."""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoLarsCV, lars_path
from sklearn.model_selection import KFold

from .._model.expansion import row_blocks
from .._runtime.quiet import holding_filters

# Rounding: the normal equations, refined once, are as accurate as QR above the first
# reciprocal condition number. Below the second, the columns count as dependent.
_WELL_CONDITIONED, _RANK_TOLERANCE = 1e-9, 1e-11
# Rounding: LARS stops on an absolute tolerance; a larger target puts it out of reach.
_LARS_MAGNIFICATION = 1e6


class Solution(NamedTuple):
    """Chosen columns, their coefficients, and sums of squared errors.

    ``press`` is the leave-one-out sum, and ``risk`` the same after allowing for the
    selection of terms. Both are NaN when they were not asked for. Some solvers also
    give each row's ``loo_errors``.
    """

    columns: np.ndarray
    coef: np.ndarray
    tse: float
    press: float
    risk: float
    loo_errors: np.ndarray | None = None


def press_of(residual: np.ndarray, leverage: np.ndarray) -> np.ndarray:
    """Return the leave-one-out sum of squares along the last axis."""
    slack = 1 - leverage
    # A row that the fit interpolates says nothing, so it gets the typical error.
    known = slack > 1e-9
    squares = np.where(known, residual / np.maximum(slack, 1e-9), 0.0) ** 2
    n_known = known.sum(axis=-1)
    total = squares.sum(axis=-1) * known.shape[-1] / np.maximum(n_known, 1)
    return np.where(n_known > 0, total, np.inf)


def least_squares(design: np.ndarray, y: np.ndarray, with_loo: bool = True) -> Solution:
    """Fit every column; dependent columns share the least-norm solution."""
    n_rows, n_terms = design.shape
    whitener = _whitener(design)
    coef, residual = np.zeros(n_terms), y
    for _ in range(2):
        # Unlike @, dot lets other threads run during a matrix-vector product.
        coef += whitener @ (np.dot(residual, design) @ whitener)
        residual = y - np.dot(design, coef)
    press = risk = np.nan
    if with_loo:
        leverage = np.empty(n_rows)
        for rows in row_blocks(n_rows, n_terms):
            leverage[rows] = ((design[rows] @ whitener) ** 2).sum(axis=1)
        press = float(press_of(residual, leverage))
        risk = press * n_rows / max(n_rows - whitener.shape[1], 1)
    return Solution(np.arange(n_terms), coef, float(residual @ residual), press, risk)


def _whitener(design: np.ndarray) -> np.ndarray:
    """Return ``W`` such that ``design @ W`` is an orthonormal basis of the span."""
    gram = design.T @ design
    factor, failed = linalg.lapack.dpotrf(gram, clean=True)
    if not failed:
        rcond, _ = linalg.lapack.dpocon(factor, np.abs(gram).sum(axis=0).max())
        if rcond > _WELL_CONDITIONED:
            return linalg.lapack.dtrtri(factor)[0]
    factor = np.empty((0, design.shape[1]))
    for rows in row_blocks(len(design), len(gram), min_rows=8 * len(gram)):
        factor = np.linalg.qr(np.vstack([factor, design[rows]]), mode="r")
    _, singular, right = linalg.svd(factor, full_matrices=False, lapack_driver="gesvd")
    kept = singular > _RANK_TOLERANCE * singular[0]
    return right[kept].T / singular[kept]


def _standardise(
    design: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    """Return the varying columns' positions, spreads and values, and the target's."""
    constant = design[:, 0] / np.linalg.norm(design[:, 0])
    standard, y = (a - np.multiply.outer(constant, constant @ a) for a in (design, y))
    spread = np.sqrt(np.einsum("nk,nk->k", standard, standard) / len(y))
    varying, unit = np.flatnonzero(spread > 1e-9), float(np.sqrt(np.mean(y**2)))
    standard = standard[:, varying]
    standard /= spread[varying]
    return varying, spread[varying], standard, y / unit, unit


def hybrid_lars(design: np.ndarray, y: np.ndarray, floor: float) -> Solution:
    """Rank terms by LAR, refit each prefix by least squares, pick by corrected LOO.

    ``floor`` is the squared error of a row that counts as rounding noise.
    """
    n_rows = len(y)
    varying, _, standard, target, _ = _standardise(design, y)
    steps = min(len(varying), 2 * n_rows // 3, n_rows - 3, 1000)
    ranked: list[int] = []
    if steps > 0:
        # It warns of each dependent column that it drops, which is what we want.
        with holding_filters(ConvergenceWarning), np.errstate(all="ignore"):
            _, ranked, _ = lars_path(
                standard,
                _LARS_MAGNIFICATION * target,
                Gram="auto" if len(varying) <= n_rows else None,
                method="lar",
                max_iter=steps,
                return_path=False,
            )
    columns = np.append(0, varying[list(ranked)])
    q, r = np.linalg.qr(design[:, columns])
    independent = np.abs(np.diag(r)) > 1e-7 * np.linalg.norm(r, axis=0)
    if not independent.all():
        columns = columns[independent]
        q, r = np.linalg.qr(design[:, columns])
    inverse, projections = np.linalg.inv(r), y @ q
    residuals = y - np.cumsum(q * projections, axis=1).T
    press = press_of(residuals, np.cumsum(q**2, axis=1).T)
    # The correction of Chapelle, Vapnik and Bengio, as Blatman and Sudret use it.
    sizes = np.arange(1, len(columns) + 1)
    trace = np.cumsum((inverse**2).sum(axis=0))
    risk = (press + n_rows * floor) * n_rows / (n_rows - sizes) * (1 + trace)
    k = int(np.argmin(risk))
    coef = inverse[: k + 1, : k + 1] @ projections[: k + 1]
    tse = float(residuals[k] @ residuals[k])
    return Solution(columns[: k + 1], coef, tse, float(press[k]), float(risk[k]))


def lasso_lars_cv(design: np.ndarray, y: np.ndarray, seed: int) -> Solution:
    """Fit scikit-learn's ``LassoLarsCV`` on standardised data, with shuffled folds."""
    n_rows = len(y)
    varying, spread, standard, target, unit = _standardise(design, y)
    if n_rows < 6 or not len(varying):
        return least_squares(design[:, :1], y)
    # On the user's joblib threads, the folds would mix up the warning filters.
    folds, constant = KFold(5, shuffle=True, random_state=seed), design[:, 0]
    lasso = LassoLarsCV(cv=folds, fit_intercept=not np.ptp(constant), n_jobs=1)
    with holding_filters(ConvergenceWarning, RuntimeWarning), np.errstate(all="ignore"):
        try:
            lasso.fit(standard, _LARS_MAGNIFICATION * target)
        except ValueError:
            # A fold whose target is constant leaves it no path to choose from.
            return least_squares(design[:, :1], y)
    unit /= _LARS_MAGNIFICATION
    active = np.flatnonzero(lasso.coef_)
    slopes = unit * lasso.coef_[active] / spread[active]
    residual = y - design[:, varying[active]] @ slopes
    coef = np.append(constant @ residual / (constant @ constant), slopes)
    tse = float(np.sum((residual - coef[0] * constant) ** 2))
    held_out = float(n_rows * unit**2 * lasso.mse_path_.mean(axis=1).min())
    return Solution(np.append(0, varying[active]), coef, tse, held_out, held_out)
