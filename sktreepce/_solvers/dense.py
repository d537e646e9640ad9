"""Shrink many low-degree terms at once, if the rows are too few to choose among them.

It is ridge regression in polynomials that are orthonormal between the rows, so the fit
cannot be large where it has not been seen.
"""

from functools import cache
from operator import attrgetter

import numpy as np
from scipy import linalg

from .._data.sample import Sample
from .._data.weights import mean_and_spread, normalised, whitened
from .._model.expansion import TensorBasis
from .._polynomials.basis import Basis
from .._polynomials.truncation import Truncation
from .held_out import held_out_scheme
from .linear import Solution
from .penalties import optimism
from .ridge_regression import Columns, RidgeFit, fit_ridge, log_bayes_factor, traits_of

# Budget: each step of the tuning costs the cube of the terms.
_MAX_TERMS, _MAX_DEGREE, _N_STEPS = 300, 8, 8
# The hyperbolic norm under which a pair of inputs costs about as much as a cube.
_Q_NORM = 0.6
# Tuned: the hyperprior of the level over the noise, which is low where fits are rough.
_LEVEL = 0.0, 4.0
# Tuned: the likelihood takes the misfit for independent noise, so it is also lowered.
_LOWERINGS = 0.0, 2.0, 4.0
# Rounding: a polynomial that needs larger coefficients in the box's basis is left out.
_MAX_COEFFICIENT = 100.0
# Tuned: the fit's variance between the rows may exceed that on them by this factor.
_SWELLING = 1.5


def dense_fit(
    bases: tuple[Basis, ...],
    rows: Sample,
    scheme: Truncation,
    degree: int,
    least_evidence: float,
) -> tuple[np.ndarray, Solution] | None:
    """Fit low-degree terms, if their log Bayes factor over a constant suffices."""
    changes = [_orthonormal_between_rows(b, rows, j) for j, b in enumerate(bases)]
    alphas = _low_degree_terms(len(bases))
    alphas = alphas[(alphas < list(map(len, changes))).all(axis=1)]
    alphas, y = alphas[scheme.admits(alphas, degree)], rows.y
    if len(alphas) < 2:
        return None
    change = np.ones((len(alphas), len(alphas)))
    for own, degrees in zip(changes, alphas.T, strict=True):
        change *= own[degrees][:, degrees]
    design = TensorBasis.of_terms(bases, alphas).design(rows.X, alphas) @ change[1:].T
    columns = Columns(design, *traits_of(alphas[1:]), rows.weights)
    mean, scale = mean_and_spread(y, rows.weights)
    columns.hyperpriors[0] = _LEVEL
    ridge = fit_ridge(columns, y / scale, _N_STEPS)
    if log_bayes_factor(columns, y / scale, ridge) < least_evidence:
        return None
    # The data settle each trait's weight in part, and the hyperprior does the rest.
    left = np.diag(np.linalg.inv(ridge.information)) / columns.hyperpriors[:, 1] ** 2
    flattery = optimism(np.sum(1 - left), rows.n_units)
    centre = np.average(design, axis=0, weights=rows.weights)
    # A design that keeps near its centre sees less of the variance.
    share_seen = min(design[:, alphas[1:].sum(axis=1) == 1].var(axis=0).min(), 1.0)
    plausible, level = _SWELLING * y.var() / share_seen, np.eye(len(left))[0]

    def solution(lowering: float) -> Solution:
        fit = fit_ridge(columns, y / scale, 0, ridge.theta - lowering * level)
        slopes, residual = scale * fit.coef, scale * fit.white_errors * fit.slack
        coef = np.append(mean - centre @ slopes, slopes) @ change
        errors = _held_out_errors(fit, design - centre, residual, rows)
        tse, press = float(residual @ residual), float(errors @ errors)
        risk = flattery * press + len(y) * max(float(slopes @ slopes) - plausible, 0.0)
        return Solution(np.arange(len(coef)), coef, tse, press, risk, errors)

    return alphas, min(map(solution, _LOWERINGS), key=attrgetter("risk"))


def _held_out_errors(
    fit: RidgeFit, centred: np.ndarray, residual: np.ndarray, rows: Sample
) -> np.ndarray:
    if rows.design.is_lattice:
        # Its outer rows stand alone, and no fresh run is as hard to guess from the
        # others. Generalised cross-validation gives every row the mean leverage.
        return np.asarray(residual / fit.slack.mean())
    hat = np.vstack(
        [np.full(len(residual), len(residual) ** -0.5), fit.root @ centred.T]
    )
    hat = whitened(hat.T, normalised(rows.weights)).T
    held_out = held_out_scheme(rows.whiten(rows.y), rows.design.blocks).of_span(hat)
    return held_out.unbounded_errors(residual)


@cache
def _low_degree_terms(n_features: int) -> np.ndarray:
    scheme, degree = Truncation((1.0,) * n_features, _Q_NORM, 3), _MAX_DEGREE
    while degree > 1 and scheme.count(degree, _MAX_TERMS) > _MAX_TERMS:
        degree -= 1
    return scheme.indices(degree)


def _orthonormal_between_rows(basis: Basis, rows: Sample, feature: int) -> np.ndarray:
    """Return the rows that combine a basis into such polynomials (Gram-Schmidt)."""
    degree = _MAX_DEGREE
    if rows.design.stepped[feature]:
        # Fresh runs do not share a design's liking for some of its levels.
        rows = rows.take(np.unique(rows.X[:, feature], return_index=True)[1])
        # A curve through all the levels leaves no residual to judge it by, and one of a
        # degree above 2 sqrt(n) swings between even ones (Runge).
        degree = min(degree, max(len(rows.y) - 2, 2), int(2 * len(rows.y) ** 0.5))
    values = basis.evaluate(rows.between_rows(feature))[: degree + 1]
    root = np.asarray(np.linalg.qr(values.T / np.sqrt(values.shape[1]), mode="r"))
    pivots = np.diag(root)
    size = np.logical_and.accumulate(np.abs(pivots) > 1e-12).sum()
    change = linalg.solve_triangular(
        root[:size, :size], np.diag(np.sign(pivots[:size]))
    ).T
    usable = np.abs(change).max(axis=1) <= _MAX_COEFFICIENT
    usable[:2] = True
    size = np.logical_and.accumulate(usable).sum()
    return change[:size, :size]
