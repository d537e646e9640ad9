"""Average the members, and compare their held-out errors fairly with other parts'."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from ..._data.folds import Fold
from ..._data.sample import Sample
from ..._model.expansion import Expansion
from ..stacking import Part, coefficients, excess_scatter
from .consensus import rows_apart
from .factors import Knot
from .findings import Finding, squared_jumps
from .member import Member


def average(members: list[Member], folds: list[Fold], sample: Sample) -> Part:
    """Average the members. A row that none of them held out has an error of NaN."""
    counts, sums, squares = np.zeros((3, len(sample.y)))
    for member, (_, fold) in zip(members, folds, strict=False):
        errors = sample.take(fold).whiten(sample.y[fold] - member.held_out)
        counts[fold] += 1
        sums[fold] += errors
        squares[fold] += errors**2
    counts[counts == 0] = np.nan
    excess = excess_scatter(sums, squares, counts, len(members))
    expansions = [
        Expansion(e.bases, e.alphas, e.coef / len(members))
        for member in members
        for e in member.expansions
    ]
    versions = block_diag(*(coefficients(member.expansions) for member in members))
    return Part(expansions, versions, sums / counts, -excess)


def fair_rows(
    members: list[Member], folds: list[Fold], shared: list[Finding], sample: Sample
) -> np.ndarray:
    """Flag the held-out rows, but those put on the wrong side of a shared threshold.

    The Gaussian process is given thresholds placed with all the rows, so such rows
    would tilt the comparison in its favour.
    """
    judged, misplaced = np.zeros((2, len(sample.y)), dtype=bool)
    for member, (_, test) in zip(members, folds, strict=False):
        judged[test] = True
        for j, threshold, *_ in shared:
            drafts = [t for feature, t in member.draft_knots if feature == j]
            draft = min(drafts, key=lambda t: abs(t - threshold), default=threshold)
            x = sample.X[test, j]
            between = (x < draft) != (x < threshold)
            few = 1 if sample.design.stepped[j] else rows_apart(len(test))
            misplaced[test] |= between & (len(np.unique(x[between])) <= few)
    fair = judged & ~misplaced
    return fair if fair.any() else judged


def gap_error(
    sample: Sample, expansions: Sequence[Expansion], knots: Sequence[Knot]
) -> float:
    """Return the mean squared error that members save by spreading jumps over gaps.

    Held-out rows cannot show it. For each new row in its gap, a jump of size ``J``
    costs ``J**2 / 4`` when placed in the middle, and ``J**2 / 6`` when spread.
    """
    n_rows, masses = len(sample.y), []
    for j, _ in knots:
        n_levels = len(np.unique(sample.X[:, j]))
        # Between the levels of a discrete input, no new row falls in the gap.
        is_open = sample.design.stepped[j] or n_levels > n_rows / 2
        masses.append(is_open * max(1 / n_levels, 2 / n_rows))
    return float(squared_jumps(sample, expansions, knots) @ masses / 12)
