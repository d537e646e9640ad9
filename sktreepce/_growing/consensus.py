"""Merge the thresholds that the members of a sum of trees found."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# Thresholds this few rows apart always count as one.
_SAME_ROWS = 3
_LOOSE, _TIGHT = 0.01, 0.002
_FIRM_AGREEMENT = 0.75
_FIRM_IMPORTANCE = 0.3
_MAX_FIRM = 6


class Finding(NamedTuple):
    """A threshold, the variance lost without it, and the share of members with it."""

    feature: int
    threshold: float
    importance: float
    agreement: float = 1.0


def reported_thresholds(
    members: Sequence[list[Finding]], X: np.ndarray
) -> list[Finding]:
    """Return the thresholds on which the members roughly agree."""
    return _agreed_thresholds(members, X, _LOOSE)


def firm_thresholds(
    members: Sequence[list[Finding]], X: np.ndarray, error: float
) -> list[Finding]:
    """Return the few that most members pin to one place, and that rival their error."""
    return [
        finding
        for finding in _agreed_thresholds(members, X, _TIGHT)
        if finding.agreement >= _FIRM_AGREEMENT
        and finding.importance > _FIRM_IMPORTANCE * error
    ][:_MAX_FIRM]


def _agreed_thresholds(
    members: Sequence[list[Finding]], X: np.ndarray, tolerance: float
) -> list[Finding]:
    """Return the thresholds that at least half the members have, weightiest first.

    Thresholds that are at most a share ``tolerance`` of the rows apart count as one.
    """
    agreed = []
    for feature in sorted({f.feature for findings in members for f in findings}):
        owner, threshold, importance = np.array(
            [
                (number, f.threshold, f.importance)
                for number, findings in enumerate(members)
                for f in findings
                if f.feature == feature
            ]
        ).T
        rank = np.searchsorted(np.sort(X[:, feature]), threshold)
        free = np.ones(len(rank), dtype=bool)
        for leader in np.argsort(-importance, kind="stable"):
            if not free[leader]:
                continue
            near = np.abs(rank - rank[leader]) <= max(tolerance * len(X), _SAME_ROWS)
            group = np.flatnonzero(free & near)
            free[group] = False
            # Each member is represented by its weightiest threshold of the group.
            group = group[np.argsort(-importance[group], kind="stable")]
            group = group[np.unique(owner[group], return_index=True)[1]]
            if 2 * len(group) >= len(members):
                place = float(np.median(threshold[group]))
                mean = float(importance[group].sum() / len(members))
                agreed.append(Finding(feature, place, mean, len(group) / len(members)))
    return sorted(agreed, key=lambda finding: -finding.importance)
