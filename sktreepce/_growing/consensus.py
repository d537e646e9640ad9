"""Merge the thresholds that the members of a sum of trees found."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# Thresholds this few rows apart always count as one.
_SAME_ROWS = 3


class Finding(NamedTuple):
    """A threshold, the variance lost without it, and the share of members with it."""

    feature: int
    threshold: float
    importance: float
    agreement: float = 1.0


def agreed_thresholds(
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
