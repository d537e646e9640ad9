"""Shrink many low-degree terms at once, if the rows are too few to choose among them.

The coefficients get independent normal priors, in polynomials that are orthonormal
between the rows, so the fit cannot be large where it has not been seen. The log of a
term's prior variance is a level, plus a weight for each of its inputs, less penalties
for its degrees and for each input after the first. Marginal likelihood sets them all.
"""

from functools import cache

import numpy as np
from scipy import linalg
from scipy.optimize import minimize

from .._data.sample import Sample
from .._model.expansion import TensorBasis
from .._polynomials.basis import Basis
from .._polynomials.truncation import Truncation
from .held_out import held_out_scheme
from .linear import Solution

# Budget: each step of the tuning costs the cube of the terms.
_MAX_TERMS, _MAX_DEGREE = 300, 8
# The hyperbolic norm under which a pair of inputs costs about as much as a cube.
_Q_NORM = 0.6
# Tuned: means and spreads of the normal hyperpriors of the level over the noise, of the
# power by which variances fall with the degree, of an interaction, and of an input.
_LEVEL, _DECAY, _INTERACTION, _WEIGHT = (0.0, 4.0), (2.5, 1.0), (2.0, 1.0), (0.0, 1.5)
# Tuned: the likelihood takes the misfit for independent noise, so more shrinkage is
# tried, until the fit leaves this share of the variance, as a constant nearly does.
_EXTRA_SHRINKAGE, _IDLE = 8.0 ** np.arange(8), 0.8
# Rounding: a polynomial that needs larger coefficients in the box's basis is left out.
_MAX_COEFFICIENT = 100.0
# Tuned: the fit's variance between the rows may exceed that on them by this factor.
_SWELLING = 1.5


def bayesian_ridge(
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
    centre, target = design.mean(axis=0), y - y.mean()
    design -= centre
    deviations, evidence = _learn_deviations(design, target, alphas[1:])
    if evidence < least_evidence:
        return None
    # A design that keeps near its centre sees less of the variance.
    share_seen = min(design[:, alphas[1:].sum(axis=1) == 1].var(axis=0).min(), 1.0)
    plausible = _SWELLING * y.var() / share_seen

    left, singular, right = linalg.svd(
        design * deviations, full_matrices=False, lapack_driver="gesvd"
    )
    held_out, pulls = held_out_scheme(y, rows.design.blocks), target @ left
    fits: list[Solution] = []
    for extra in _EXTRA_SHRINKAGE:
        gains = singular / (singular**2 + extra)
        residual = target - left @ (singular * gains * pulls)
        hat = np.column_stack([np.full(len(y), len(y) ** -0.5), left])
        hat[:, 1:] *= np.sqrt(singular * gains)
        if rows.design.is_lattice:
            # Its outer rows stand alone, and no fresh run is as hard to guess from the
            # others. Generalised cross-validation gives every row the mean leverage.
            errors = residual / np.mean(1 - np.sum(hat**2, axis=1))
        else:
            errors = held_out.of_span(hat.T).unbounded_errors(residual)
        slopes = deviations * ((gains * pulls) @ right)
        coef = np.append(y.mean() - centre @ slopes, slopes) @ change
        tse, press = float(residual @ residual), float(errors @ errors)
        if fits and tse > _IDLE * (target @ target):
            break
        risk = press + len(y) * max(float(slopes @ slopes) - plausible, 0.0)
        fits.append(Solution(np.arange(len(coef)), coef, tse, press, risk, errors))
    return alphas, min(fits, key=lambda fit: fit.risk)


def _triangle(matrix: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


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
    root = _triangle(values.T / np.sqrt(values.shape[1]))
    pivots = np.diag(root)
    size = np.logical_and.accumulate(np.abs(pivots) > 1e-12).sum()
    change = linalg.solve_triangular(
        root[:size, :size], np.diag(np.sign(pivots[:size]))
    ).T
    usable = np.abs(change).max(axis=1) <= _MAX_COEFFICIENT
    usable[:2] = True
    size = np.logical_and.accumulate(usable).sum()
    return change[:size, :size]


def _learn_deviations(
    design: np.ndarray, y: np.ndarray, alphas: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the prior deviations over the noise's, and the log Bayes factor."""
    active = alphas > 0
    traits = np.column_stack(
        [
            np.ones(len(alphas)),
            -np.log(np.maximum(alphas, 1)).sum(axis=1),
            1 - active.sum(axis=1),
            active,
        ]
    )
    start, spread = np.array(
        [_LEVEL, _DECAY, _INTERACTION, *[_WEIGHT] * active.shape[1]]
    ).T
    # The likelihood depends on the rows only through this triangle.
    reduced = _triangle(np.column_stack([design, y]))
    B, b, dof = reduced[:, :-1], reduced[:, -1] / np.linalg.norm(y), len(y) - 1

    def whitened(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        scaled = B * np.exp(np.minimum(traits @ (start + spread * steps), 16.0) / 2)
        root = np.linalg.cholesky(scaled @ scaled.T + np.eye(len(b)))
        white = linalg.solve_triangular(
            root, np.column_stack([scaled, b]), lower=True, check_finite=False
        )
        return root, white[:, :-1], white[:, -1]

    def objective(steps: np.ndarray) -> tuple[float, np.ndarray]:
        root, terms, target = whitened(steps)
        energy = target @ target
        loss = np.log(np.diag(root)).sum() + dof / 2 * np.log(energy)
        slopes = (np.sum(terms**2, axis=0) - dof * (target @ terms) ** 2 / energy) / 2
        return loss + steps @ steps / 2, spread * (slopes @ traits) + steps

    options = {"maxfun": 25, "ftol": 1e-4}
    found = minimize(objective, 0 * start, jac=True, method="L-BFGS-B", options=options)
    # Tuning a weight for each input fits noise too. Laplace's approximation, with
    # Fisher's information, integrates them out.
    terms, moves = whitened(found.x)[1], traits * spread
    information = moves.T @ (terms.T @ terms) ** 2 @ moves / 2
    occam = np.linalg.slogdet(np.eye(len(start)) + information)[1] / 2
    # Rounding hides the optimiser's last digits, which depend on the data's units.
    theta = np.round((start + spread * found.x) * 8) / 8
    return np.exp(np.minimum(traits @ theta, 16.0) / 2), float(-found.fun - occam)
