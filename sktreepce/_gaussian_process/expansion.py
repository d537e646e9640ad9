"""The Gaussian process's posterior mean, as a dense expansion."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from .._data.folds import Fold
from .._data.sample import Sample, spread_rows
from .._data.weights import weights_of, whitened
from .._model.expansion import (
    Expansion,
    factor_rows,
    multiply_rows,
    row_blocks,
    unique_rows,
)
from .._polynomials.basis import Basis, Interval
from .._solvers.penalties import optimism
from .posterior import Posterior, in_weight_space
from .prior import DEGREE, NUGGET, Features, Prior, learn_prior
from .terms import leading_terms, legendre_basis

# Budget: tuning costs the cube of its rows.
_MAX_TUNING_ROWS = 600
# Budget: up to this many rows the fit is solved over the rows, then over the terms.
_MAX_DUAL_ROWS = 2500
# Budget: the terms that are computed from the rows' weights, and those that are kept.
_N_DUAL_TERMS, MAX_TERMS = 8000, 2000
# Budget: terms are dropped while they add less than this share to the held-out error.
_DROPPED_SHARE = 1e-3


class DenseFit(NamedTuple):
    """The expansions, their coefficients without each fold, and whitened errors.

    ``loo_share`` is what is left of their squares if each row is left out alone, or
    NaN.
    """

    expansions: list[Expansion]
    fold_coef: np.ndarray
    errors: np.ndarray
    loo_share: float


def fit_gaussian_processes(
    sample: Sample,
    outputs: np.ndarray,
    knots: Sequence[tuple[int, float]],
    folds: Sequence[Fold],
    is_rough: bool = False,
) -> list[DenseFit]:
    """Fit polynomials that may change at ``knots``; none if they explain nothing.

    The ``outputs`` are standardised columns, which share one prior and its terms.
    """
    X, y = sample.X, outputs
    bases = [
        legendre_basis(marginal, x)
        for marginal, x in zip(sample.marginals, X.T, strict=True)
    ]

    def evaluate(rows: np.ndarray | slice) -> Features:
        x = X[rows].T
        sides = [[np.ones_like(x[j]), x[j] < t, x[j] >= t] for j, t in knots]
        legendres = [basis.evaluate(row) for basis, row in zip(bases, x, strict=True)]
        shape = len(knots), 3, x.shape[1]
        own = weights_of(sample.weights, rows)
        return Features.of(np.array(legendres), np.reshape(sides, shape), weights=own)

    rows = spread_rows(len(y), _MAX_TUNING_ROWS)
    if y[rows].var(axis=0).min() <= sample.floor:
        return []
    tuning = evaluate(rows)
    prior = learn_prior(tuning, y[rows], is_rough=is_rough)
    if prior.is_chance:
        return []
    mixings, energies = _eigenfunctions(prior, tuning.legendres, tuning.sides)
    is_dual = len(y) <= _MAX_DUAL_ROWS
    alphas, energy = leading_terms(energies, _N_DUAL_TERMS if is_dual else MAX_TERMS)
    factors = factor_rows(alphas)

    def table(rows: np.ndarray | slice) -> np.ndarray:
        legendres, sides, *_ = evaluate(rows)
        values = np.zeros((DEGREE + 1, len(mixings), legendres.shape[2]))
        for j, (mixing, raw) in enumerate(
            zip(mixings, [*legendres, *sides], strict=True)
        ):
            values[: len(mixing), j] = mixing @ raw
        return values.reshape(-1, values.shape[2])

    if is_dual:
        posterior = Posterior(prior, evaluate(slice(None)), y)
        (weights, errors), alone = posterior.on_folds(folds), posterior.loo_errors
        errors, alone = sample.whiten(errors), sample.whiten(alone)
        fitted = y - posterior.residuals
        coef = np.empty((len(weights), len(alphas), y.shape[1]))
        values, flat = table(slice(None)), np.hstack(list(weights))
        for block in row_blocks(len(alphas), len(y), 32):
            features = multiply_rows(values, factors[block])
            coef[:, block] = np.hsplit(features @ flat, len(weights))
            # Dependent inputs can make a term larger on the data than on average.
            on_data = np.einsum("tn,tn->t", features, features) / len(y)
            energy[block] = np.where(on_data > 0, np.maximum(energy[block], on_data), 0)
    else:
        left_out = np.prod([e.sum() for e in energies]) - energy.sum()
        noise = prior.noise + max(left_out, 0.0) + NUGGET * energy.sum()

        def terms_on(rows: np.ndarray) -> np.ndarray:
            values = multiply_rows(table(rows), factors)
            return whitened(values.T, weights_of(sample.weights, rows)).T

        coef, errors = in_weight_space(terms_on, sample.whiten(y), noise, folds)
        alone = np.full(y.shape, np.nan)
    allowances = _DROPPED_SHARE * np.mean(errors**2, axis=0)
    kept = list(map(_weightiest, coef[0].T ** 2 * energy, allowances))
    n_functions = alphas[np.concatenate(kept)].max(axis=0) + 1

    # The outputs share their bases, and so the work of evaluating them.
    @cache
    def basis(j: int, interval: Interval) -> Basis:
        return replace(bases[j], interval=interval, mixing=mixings[j][: n_functions[j]])

    flattery = optimism(prior.n_tuned(len(y)) / y.shape[1], sample.n_units)
    fits = []
    for k, terms in enumerate(kept):
        expansions, ordered = _on_boxes(
            basis, mixings, knots, alphas[terms], coef[:, terms, k]
        )
        if is_dual:
            # The errors are the process's, of which the terms are only a copy.
            copying = sample.whiten(fitted[:, k] - sample.evaluate(expansions, X))
            for own in errors[:, k], alone[:, k]:
                own[:] = np.copysign(np.hypot(own, copying), own)
        share = np.abs(alone[:, k]).mean() / (np.abs(errors[:, k]).mean() or 1.0)
        own = errors[:, k] * np.sqrt(flattery)
        fits.append(DenseFit(expansions, ordered[1:], own, float(share) ** 2))
    return fits


def _weightiest(weight: np.ndarray, allowance: float) -> np.ndarray:
    """Return the constant, and the terms that are left when ``allowance`` is spent."""
    ranked = np.argsort(weight, kind="stable")
    needed = np.cumsum(weight[ranked]) >= allowance
    return np.union1d(ranked[needed][-MAX_TERMS:], [0])


def _eigenfunctions(
    prior: Prior, legendres: np.ndarray, sides: np.ndarray
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Split each ``1 + k_j`` into independent functions, the constant first.

    Returns their coefficients, scaled by the prior, and their mean squares.
    """
    mixings = []
    for covariance, values in zip(prior.covariances, legendres, strict=True):
        variances, axes = np.linalg.eigh(covariance)
        root = (axes * np.sqrt(np.maximum(variances, 0.0))).T
        on_data = root @ values
        rotation = np.linalg.eigh(on_data @ on_data.T)[1][:, :0:-1]
        varies = np.ptp(values[1]) > 0
        mixings.append(np.vstack([np.eye(1, DEGREE + 1), varies * rotation.T @ root]))
    mixings += [
        np.diag(np.sqrt([1.0, *variances])) for variances in prior.side_variances
    ]
    pairs = zip(mixings, [*legendres, *sides], strict=True)
    return mixings, [
        np.mean((mixing @ values) ** 2, axis=1) for mixing, values in pairs
    ]


def _on_boxes(
    basis: Callable[[int, Interval], Basis],
    mixings: list[np.ndarray],
    knots: Sequence[tuple[int, float]],
    alphas: np.ndarray,
    coef: np.ndarray,
) -> tuple[list[Expansion], np.ndarray]:
    """Group terms by the sides they take; return their coefficients in that order."""
    d = len(mixings) - len(knots)
    patterns, group = unique_rows(np.column_stack([alphas[:, d:], 0 * alphas[:, 0]]))
    expansions, ordered = [], []
    for number, pattern in enumerate(patterns[:, :-1]):
        low, high, size = np.full(d, -np.inf), np.full(d, np.inf), 1.0
        for (j, threshold), side, mixing in zip(
            knots, pattern, mixings[d:], strict=True
        ):
            size *= mixing[side, side]
            high[j] = min(high[j], threshold) if side == 1 else high[j]
            low[j] = max(low[j], threshold) if side == 2 else low[j]
        if (low < high).all():
            members = group == number
            box = tuple(
                map(basis, range(d), zip(low.tolist(), high.tolist(), strict=True))
            )
            ordered.append(size * coef[:, members])
            expansions.append(Expansion(box, alphas[members, :d], ordered[-1][0]))
    return expansions, np.hstack(ordered)
