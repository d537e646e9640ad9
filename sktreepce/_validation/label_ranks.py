"""Order the levels of categories, so that neighbours act alike on the output.

A category then is one discrete input: a cut parts two sets of levels, and a polynomial
lets similar levels share their runs. The order comes from a pilot fit that has an
indicator for each level, and so knows no order. Each level's profile is that fit on the
same rows with the level put in, and the levels are ranked along the profiles' first
principal axis. A category in which the pilot sees nothing stays as it is.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import betainc
from scipy.stats import rankdata

from .._data.design import Design
from .._data.sample import Sample, spread_rows
from .._data.weights import Weights, normalised, whitened
from .._distributions.marginals import AtomicMarginal
from .._model.box_sum import BoxSum
from .._solvers.default import unrestricted_selection
from .._solvers.local import LocalFitter
from .._solvers.penalties import optimism
from .._solvers.warping import with_best_warps

# Budget: the rows of the pilot, and those of a profile.
_MAX_ROWS, _N_PROFILE_ROWS = 5000, 100
# Rounding: the digits of a standardised output that can tell levels apart.
_DIGITS = 8
# Tuned: how often chance may pass for a difference between levels. Budget: the steps of
# the search for such differences.
_FALSE_ALARM_RATE, _MAX_EFFECTS = 0.01, 6


def order_levels(
    X: np.ndarray,
    outputs: np.ndarray,
    weights: Weights,
    counts: Mapping[int, int],
    design: Design,
) -> tuple[dict[int, np.ndarray], float]:
    """Return the codes of each category in their order, and the optimism it causes.

    ``counts`` has the number of codes in each categorical column, and ``outputs`` a
    row for each output.
    """
    orders = {j: np.arange(count) for j, count in counts.items()}
    counts = {j: count for j, count in counts.items() if count > 2}
    if not counts:
        return orders, 1.0
    outputs = outputs / (np.abs(outputs).max() or 1.0)
    wide, scale = _one_hot(X, counts), outputs.std(axis=1).max() or 1.0
    flat = replace(
        design, stepped=np.zeros(wide.shape[1], bool), is_one_at_a_time=False
    )
    pilots = [_pilot(wide, y, weights, flat) for y in outputs]
    residuals = outputs - [pilot.predict(wide) for pilot in pilots]
    residuals = np.round(residuals / scale, _DIGITS) * scale
    ranks = rankdata(np.delete(X, [*counts], axis=1), axis=0).T / (len(X) + 1)
    lines = np.vstack([np.ones(len(X)), ranks - 0.5])
    weights = normalised(weights)
    white_lines = whitened(lines.T, weights).T
    shown, n_placed = spread_rows(len(X), _N_PROFILE_ROWS), 0
    rows = X[shown]
    for j, count in counts.items():
        moved = np.tile(rows, (count, 1))
        moved[:, j] = np.repeat(np.arange(count), len(rows))
        points = _one_hot(moved, counts)
        codes, profiles = X[:, j].astype(np.intp), np.empty((count, 0))
        for pilot, residual in zip(pilots, residuals, strict=True):
            own = pilot.predict(points).reshape(count, -1)
            is_seen = np.round(np.ptp(own, axis=0) / scale, _DIGITS).any()
            white = whitened(residual, weights)
            own += _level_effects(codes, white_lines, white, is_seen) @ lines[:, shown]
            profiles = np.hstack([profiles, own])
        profiles = (profiles - profiles.mean(axis=0)) / scale
        axis = np.linalg.svd(profiles, full_matrices=False)[2][0]
        places = np.round(profiles @ axis * np.copysign(1, axis.sum()), _DIGITS)
        orders[j] = np.argsort(places, kind="stable")
        n_placed += max(len(np.unique(places)) - 2, 0)
    n_units = design.n_units(np.arange(len(X)))
    return orders, optimism(n_placed, n_units)


def _level_effects(
    codes: np.ndarray, lines: np.ndarray, residual: np.ndarray, is_seen: bool
) -> np.ndarray:
    """Give each level an intercept and slopes, where an F test finds that they differ.

    A sparse fit penalties each level alone, so it lumps those with few runs. If the
    category ``is_seen`` to matter, its intercepts need no test.
    """
    members = sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
    sizes, count = np.maximum(members @ lines.T**2, 1e-12), members.shape[0]
    effects, n_free = np.zeros(sizes.shape), len(codes) - count
    for step in range(_MAX_EFFECTS):
        found = members @ (lines * residual).T / sizes
        shares = np.sum(found**2 * sizes, axis=0) / (residual @ residual or 1.0)
        chances = betainc(max(n_free, 1) / 2, count / 2, 1 - np.minimum(shares, 1))
        k = 0 if is_seen and not step else int(shares.argmax())
        if chances[k] > _FALSE_ALARM_RATE / len(lines) and (step or not is_seen):
            break
        effects[:, k] += found[:, k]
        residual = residual - found[codes, k] * lines[k]
    return effects


def _one_hot(X: np.ndarray, counts: Mapping[int, int]) -> np.ndarray:
    indicators = [X[:, [j]] == np.arange(count) for j, count in counts.items()]
    return np.hstack([np.delete(X, [*counts], axis=1), *indicators])


def _pilot(X: np.ndarray, y: np.ndarray, weights: Weights, design: Design) -> BoxSum:
    marginals = tuple(map(AtomicMarginal.from_sample, X.T))
    discrete = np.array([len(marginal.atoms) <= 2 for marginal in marginals])
    sample = Sample.standardised(X, y, marginals, design, discrete, True, weights)
    solver = unrestricted_selection(len(marginals))
    sample = with_best_warps(sample.without_repeats().thinned(_MAX_ROWS), solver)
    fitter = LocalFitter(sample, solver)
    fit = fitter.averaged(fitter.fit(fitter.root, sample), sample)
    return sample.model([fit.expansion])
