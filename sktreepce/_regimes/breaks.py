"""Test whether the runs show a jump or a kink where a model has changed polynomial.

A break also helps a polynomial to follow a smooth peak, so doing better than no break
proves nothing. It must do better than the same break rounded off.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import reduce

import numpy as np

from .._data.design import distinct_rows
from .._data.folds import MIN_LEVELS
from .._data.sample import spread_rows
from .._data.weights import Weights, group_means, normalised
from .._polynomials.warps import sample_warp
from .._solvers.ridge_regression import Columns, Polynomials, fit_ridge

# Tuned: the widths over which a break is rounded off, in standard deviations of its
# variable. Those of the first list count as sharp.
_SHARP, _ROUNDED = (0.0, 0.05), (0.2, 0.5, 1.2)
# Tuned: the log of a ratio of likelihoods that counts as evidence. Errors follow
# Student's t, with these degrees of freedom, so that no few runs decide.
_EVIDENCE, _TAIL_DOF = 12.0, 4.0
# Budget: the rows, the breaks that are tested, and the terms that may change at each.
_MAX_ROWS, _MAX_BREAKS, _N_CHANGING = 1000, 8, 14
# Tuned: hyperpriors of those terms' level, of a term that is the variable's own, and of
# a term's rank in the smooth fit.
_HYPERPRIORS = np.array([(2.0, 8.0), (0.0, 3.0), (-1.0, 1.5), (0.0, 1.0)])
# Rounding: a smaller relative squared error counts as none.
_EXACT = 1e-12


def supported_thresholds(
    table: np.ndarray,
    X: np.ndarray,
    y: np.ndarray,
    categorical: Collection[int],
    weights: Weights = None,
) -> np.ndarray:
    """Keep the rows of a table of thresholds that the runs bear out.

    Its first columns are the input and the value, and the weightiest row is first. Any
    difference between labels is a step, so those need no test.
    """
    kept = np.isin(table[:, 0], [*categorical])
    tested, distances = np.flatnonzero(~kept)[:_MAX_BREAKS], []
    for j, threshold in table[tested, :2]:
        warp = sample_warp(x := X[:, int(j)])
        distances.append(warp.forward(x) - warp.forward(threshold))
    kept[tested] = _evidence(X, y, weights, distances) > _EVIDENCE
    return np.asarray(table[kept])


def is_supported(
    X: np.ndarray,
    y: np.ndarray,
    formulas: Sequence[np.ndarray],
    weights: Weights = None,
) -> bool:
    """Tell whether the output, or its log, breaks where the first formula is 0."""
    outputs = [y, np.log(np.abs(y))] if (y * np.sign(y[0]) > 0).all() else [y]
    return any(
        _evidence(X, own, weights, formulas, 1)[0] > _EVIDENCE for own in outputs
    )


def _evidence(
    X: np.ndarray,
    y: np.ndarray,
    weights: Weights,
    distances: Sequence[np.ndarray],
    n_tested: int | None = None,
) -> np.ndarray:
    """Return a log likelihood ratio for each break, where a distance changes sign.

    The likelihoods are those of each run given the others, with all the breaks fitted.
    """
    if not distances:
        return np.empty(0)
    first, group = distinct_rows(X)
    some = spread_rows(len(first), _MAX_ROWS)
    y, totals = group_means(y - y[0], group, weights)
    y, rows = _scaled(y[some]), first[some]
    weights = None if weights is None else normalised(totals[some])
    distances = [_scaled(s[rows]) for s in distances]
    polynomials = Polynomials(X[rows][:, np.ptp(X[rows], axis=0) > 0], weights)
    theta = polynomials.fit(y).theta
    n_traits = len(theta)
    # The likeliest terms are chosen again as the breaks take over from them.
    for n_steps in (4, 3, 3):
        smooth = polynomials.likeliest(theta[:n_traits])
        terms = smooth.design[:, :_N_CHANGING]
        blocks = [_block(terms, s, 0.0) for s in distances]
        columns = reduce(Columns.joined, blocks, smooth)
        theta = np.append(theta, columns.hyperpriors[len(theta) :, 0])
        theta = fit_ridge(columns, y, n_steps, theta).theta

    def likelihood(k: int, block: Columns) -> float:
        own = [*blocks[:k], block, *blocks[k + 1 :]]
        ridge = fit_ridge(reduce(Columns.joined, own, smooth), y, 3, theta)
        variances = ridge.variances + _EXACT
        tails = np.log1p(ridge.errors**2 / (_TAIL_DOF * variances))
        return float(-np.sum(np.log(variances) + (_TAIL_DOF + 1) * tails) / 2)

    found = np.zeros(len(distances[:n_tested]))
    for k, s in enumerate(distances[:n_tested]):
        # Any outputs on a few levels lie on a polynomial.
        if len(np.unique(s)) >= MIN_LEVELS:
            sharp = (likelihood(k, _block(terms, s, width)) for width in _SHARP)
            rivals = (likelihood(k, block) for block in _smooth_blocks(terms, s))
            found[k] = max(sharp) - max(rivals)
    return found


def _smooth_blocks(terms: np.ndarray, s: np.ndarray) -> Iterator[Columns]:
    """Yield the break rounded off, and as a mere change of curvature."""
    # No run can tell a break from one that is rounded off within its gap.
    gap = s[s >= 0].min(initial=9.0) - s[s < 0].max(initial=-9.0)
    for width in np.unique(np.maximum(_ROUNDED, gap)):
        yield _block(terms, s, width)
    sharp = _block(terms, s, 0.0)
    yield sharp._replace(design=sharp.design * s[:, None] ** 2)


def _scaled(values: np.ndarray) -> np.ndarray:
    """Divide by the standard deviation, found without a square that overflows."""
    unit = values / (np.abs(values).max() or 1.0)
    return np.asarray(unit / (unit.std() or 1.0))


def _block(terms: np.ndarray, s: np.ndarray, width: float) -> Columns:
    """Return a step, times a few powers of its variable and the likeliest terms."""
    step = np.tanh(s / width) if width else np.where(s >= 0, 1.0, -1.0)
    own, n_terms = np.vander(s, 4, increasing=True), terms.shape[1]
    design = step[:, None] * np.hstack([own, terms])
    traits = np.zeros((4 + n_terms, 4))
    traits[:, 0], traits[4:, 1] = 1.0, 1.0
    traits[:4, 2], traits[4:, 3] = np.arange(4), np.log(np.arange(1, n_terms + 1))
    return Columns(design, traits, _HYPERPRIORS)
