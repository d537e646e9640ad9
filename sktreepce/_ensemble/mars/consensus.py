"""Merge the thresholds that the members of a sum of trees found."""

from collections.abc import Sequence

import numpy as np

from .findings import Finding

# Thresholds this few rows apart always count as one.
_SAME_ROWS = 3
# Shares of the rows within which thresholds are reported as one, and used as one.
_LOOSE, _TIGHT = 0.01, 0.002
_FIRM_AGREEMENT = 0.75
_FIRM_LOSS = 0.3
_MAX_FIRM = 6
_LEAST_IMPORTANCE = 1e-6


def reported_thresholds(
    members: Sequence[list[Finding]], X: np.ndarray
) -> list[Finding]:
    """Return the thresholds on which the members roughly agree."""
    agreed = _agreed_thresholds(members, X, _LOOSE)
    return [finding for finding in agreed if finding.importance > _LEAST_IMPORTANCE]


def firm_thresholds(
    members: Sequence[list[Finding]], X: np.ndarray, error: float
) -> list[Finding]:
    """Return the few that most members pin to one place, and that rival their error."""
    return [
        finding
        for finding in _agreed_thresholds(members, X, _TIGHT)
        if finding.agreement >= _FIRM_AGREEMENT and finding.loss > _FIRM_LOSS * error
    ][:_MAX_FIRM]


def _agreed_thresholds(
    members: Sequence[list[Finding]], X: np.ndarray, tolerance: float
) -> list[Finding]:
    """Return the thresholds that at least half the members have, weightiest first.

    Thresholds that are at most a share ``tolerance`` of the rows apart count as one.
    """
    agreed = []
    for feature in sorted({f.feature for findings in members for f in findings}):
        owner, threshold, importance, loss = np.array(
            [
                (number, f.threshold, f.importance, f.loss)
                for number, findings in enumerate(members)
                for f in findings
                if f.feature == feature
            ]
        ).T
        rank = np.searchsorted(np.sort(X[:, feature]), np.asarray(threshold))
        free = np.ones(len(rank), dtype=bool)
        for leader in np.argsort(-loss, kind="stable"):
            if not free[leader]:
                continue
            near = np.abs(rank - rank[leader]) <= max(tolerance * len(X), _SAME_ROWS)
            group = np.flatnonzero(free & near)
            free[group] = False
            # Each member is represented by its weightiest threshold of the group.
            group = group[np.argsort(-loss[group], kind="stable")]
            group = group[np.unique(owner[group], return_index=True)[1]]
            if 2 * len(group) >= len(members):
                place, weight, lost = np.median(
                    [threshold[group], importance[group], loss[group]], axis=1
                ).tolist()
                share = len(group) / len(members)
                agreed.append(
                    Finding(feature, place, share * weight, share * lost, share)
                )
    return sorted(agreed, key=lambda finding: -finding.importance)
