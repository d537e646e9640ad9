"""Detect training inputs that are clearly not independent."""

from collections.abc import Collection, Sequence
from math import prod

import numpy as np
from scipy.special import betainc, ndtri
from scipy.stats import rankdata

from .._data.design import Design, recognise
from .._data.sample import spread_rows
from .._distributions.dependence import linked_groups

_FALSE_ALARM_RATE = 1e-5
_MIN_ROWS = 10
# Weaker correlations are not reported, however many rows prove them.
_MIN_CORRELATION = 0.25
# The same two limits for a dependence to be estimated, and the rows that decide it.
_TO_ESTIMATE, _MAX_ESTIMATED = (0.01, 0.05), 20_000
# A constraint leaves at most this share of an input's variance free: in normal scores,
# where a tail cannot feign one, and in the values themselves.
_FREE_SCORES, _FREE_VALUES = 0.5, 1e-3


def describe_dependence(
    X: np.ndarray,
    names: Sequence[str],
    design: Design | None = None,
    categorical: Collection[int] = (),
    groups: np.ndarray | None = None,
) -> str | None:
    """Name the most dependent inputs, if neither chance nor the design explains it.

    Inputs that have the same number in ``groups`` are known to be dependent.
    """
    groups = np.arange(X.shape[1]) if groups is None else groups
    design = design or recognise(X)
    if X.shape[1] < 2 or design.is_one_at_a_time:
        return None
    rows = np.arange(len(X))[spread_rows(len(X), 2000)]
    X, n_features = X[rows], X.shape[1]
    # The rows of a block show the same chance pattern many times.
    n_units, distinct = design.n_units(rows), np.unique(X, axis=0)
    if n_units < _MIN_ROWS:
        return None
    clear = _clear_correlations(X, n_units)
    # So do repeated runs. Among few possible points, though, repeats are the evidence.
    n_points = prod(len(np.unique(column)) for column in distinct.T)
    if len(distinct) < len(X) and n_points > 2 * len(distinct):
        X, n_units = distinct, min(n_units, len(distinct))
        if n_units < _MIN_ROWS:
            return None
        clear = np.minimum(clear, _clear_correlations(X, n_units))
    if design.blocks is None:
        # A sparse grid or a composite design keeps some inputs central while others
        # move, which says nothing of the inputs themselves.
        designed = np.append(np.zeros(n_features, dtype=bool), design.stepped)
        clear[np.ix_(designed, designed)] = 0.0
    for j in categorical:
        clear[j, :n_features] += _clear_ratios(X, j, n_units)
    clear[np.tile(groups[:, None] == groups, (2, 2))] = 0.0
    if clear.any():
        pair = np.unravel_index(clear.argmax(), clear.shape)
        a, b = sorted(int(k) % n_features for k in pair)
        culprits = f"most clearly {names[a]!r} and {names[b]!r}"
    else:
        # One input stands for each group, whose own relation would hide any other.
        firsts = np.unique(groups, return_index=True)[1]
        tied = firsts[_constrained(X[:, firsts], n_units)]
        if not len(tied):
            return None
        listed = [repr(names[j]) for j in tied[:4]]
        last = f"{len(tied) - 4} more" if len(tied) > 4 else listed.pop()
        culprits = f"a constraint ties {', '.join(listed)} and {last}"
    return f"The training inputs are dependent ({culprits})"


def dependent_pairs(X: np.ndarray, categorical: Collection[int]) -> np.ndarray:
    """Flag the pairs of inputs whose dependence is worth estimating.

    That takes less evidence than a warning does.
    """
    X, d = X[spread_rows(len(X), _MAX_ESTIMATED)], X.shape[1]
    if d < 2:
        return np.zeros((d, d), dtype=bool)
    clear = _clear_correlations(X, len(X), *_TO_ESTIMATE)
    links = np.asarray(clear.reshape(2, d, 2, d).any(axis=(0, 2)))
    for j in categorical:
        links[j] |= _clear_ratios(X, j, len(X), *_TO_ESTIMATE) > 0
    # Each relation among many hides the next, until one of its inputs is left out.
    # Those within a group go first, since several that are alike would seem to be one.
    is_left = np.ones(d, dtype=bool)
    for own in [*linked_groups(links), np.arange(d)]:
        while len(
            tied := (rest := own[is_left[own]])[_constrained(X[:, rest], len(X))]
        ):
            links[tied[0], tied[1:]], is_left[tied[0]] = True, False
    return links


def _standardised(columns: np.ndarray) -> np.ndarray:
    """Give each column mean 0 and variance 1, or make it 0 if it is constant."""
    scores = columns - np.median(columns, axis=0)
    scores /= np.maximum(np.abs(scores).max(axis=0), 1e-300)
    scores -= scores.mean(axis=0)
    return scores / np.where(np.ptp(columns, axis=0) > 0, scores.std(axis=0), np.inf)


def _clear_correlations(
    X: np.ndarray,
    n_units: int,
    rate: float = _FALSE_ALARM_RATE,
    least: float = _MIN_CORRELATION,
) -> np.ndarray:
    """Correlate the ranks and their squares, which finds monotone and U-shaped ties.

    The result is 0 wherever chance may explain the correlation.
    """
    n_features, ranks = X.shape[1], rankdata(X, axis=0) / (len(X) + 1) - 0.5
    scores = _standardised(np.hstack([ranks, np.round(ranks**2, 12)]))
    correlation = np.abs(scores.T @ scores) / len(scores)

    z = -ndtri(rate / (4 * n_features * (n_features - 1)))
    # Cornish-Fisher: rare levels give chance correlations a longer tail.
    skew = np.abs((scores**2 * scores).mean(axis=0))
    chance = z / np.sqrt(n_units - 1) + np.outer(skew, skew) * (z**2 - 1) / (
        6 * n_units
    )
    owner = np.tile(np.arange(n_features), 2)
    # A Sobol' design with few points per input has poor projections on some pairs.
    artefact = np.full(correlation.shape, 12.0)
    artefact[:n_features, :n_features] = 4.0
    artefact = np.minimum(artefact * n_features / n_units, 0.96)
    limits = np.maximum(np.maximum(chance, artefact), least)
    return correlation * ((correlation > limits) & (owner[:, None] < owner))


def _clear_ratios(
    X: np.ndarray,
    category: int,
    n_units: int,
    rate: float = _FALSE_ALARM_RATE,
    least: float = _MIN_CORRELATION,
) -> np.ndarray:
    """Return each input's correlation ratio with a category, whose order is no guide.

    It is 0 wherever chance may explain it (Kruskal and Wallis).
    """
    _, codes, counts = np.unique(
        X[:, category], return_inverse=True, return_counts=True
    )
    scores, n_free = _standardised(rankdata(X, axis=0)), len(counts) - 1
    if not 0 < n_free < n_units - 1:
        return np.zeros(X.shape[1])
    sums = np.array([np.bincount(codes, column) for column in scores.T])
    shares = np.minimum(sums**2 @ (1 / counts) / len(X), 1.0)
    by_chance = betainc((n_units - 1 - n_free) / 2, n_free / 2, 1 - shares)
    is_clear = (by_chance < rate / X.shape[1]) & (
        shares > least**2 + (n_free + 4 * X.shape[1]) / n_units
    )
    is_clear[category] = False
    return np.sqrt(shares) * is_clear


def _constrained(X: np.ndarray, n_units: int) -> np.ndarray:
    """List the inputs of a relation among many, such as fractions that sum to 1.

    Each input is regressed on all the others, and given the F test.
    """
    n_rare = len(X) - np.array([np.unique(x, return_counts=True)[1].max() for x in X.T])
    # A few rare values can coincide by chance.
    usable = np.flatnonzero(n_rare >= _MIN_ROWS)
    if not 2 <= len(usable) < n_units - 1:
        return usable[:0]
    scores = ndtri(rankdata(X, axis=0) / (len(X) + 1))
    for values, most in ((X, _FREE_VALUES), (scores, _FREE_SCORES)):
        standard = _standardised(values[:, usable])
        variances, axes = np.linalg.eigh(standard.T @ standard / len(X))
        free = 1 / (axes**2 @ (1 / np.maximum(variances, 1e-14)))
        left, added = n_units - len(usable), len(usable) - 1
        by_chance = betainc(left / 2, added / 2, np.minimum(free, 1.0))
        # The same poor projections as above, summed over the other inputs.
        is_clear = free < most * min(n_units / (8 * len(usable)), 1.0) ** 2
        if (is_clear & (by_chance < _FALSE_ALARM_RATE / len(usable))).any():
            loadings = np.abs(axes[:, 0])
            return usable[loadings >= min(loadings.max() / 5, np.sort(loadings)[-2])]
    return usable[:0]
