"""Merge the thresholds that the members of a sum of trees found."""

from collections.abc import Sequence

import numpy as np

from .findings import Finding

# Tuned: thresholds this few rows apart always count as one; so do those within the
# first share of the rows for a report, and within the second for the Gaussian process.
_SAME_ROWS, _LOOSE, _TIGHT = 3, 0.01, 0.002
# Tuned: a firm threshold has this share of the members, and saves this of their error.
_FIRM_AGREEMENT, _FIRM_LOSS = 0.75, 0.3
# Budget: each firm threshold can treble the Gaussian process's boxes.
_MAX_FIRM = 6
# A smaller share of the variance is below the precision promised for an index.
_LEAST_IMPORTANCE = 1e-6


def rows_apart(n_rows: int, tolerance: float = _LOOSE) -> float:
    """Return the most rows between two thresholds that count as the same one."""
    return max(tolerance * n_rows, _SAME_ROWS)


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


def pooled_thresholds(
    outputs: list[list[Finding]], scales: np.ndarray, X: np.ndarray
) -> list[Finding]:
    """Merge the firm thresholds of several outputs, and keep the weightiest."""
    if len(outputs) == 1:
        return outputs[0]
    pairs = zip(outputs, scales, strict=False)
    findings = [f._replace(loss=f.loss * scale**2) for own, scale in pairs for f in own]
    merged = _agreed_thresholds([findings], X, _TIGHT)
    return sorted(merged, key=lambda finding: -finding.loss)[:_MAX_FIRM]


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
            near = np.abs(rank - rank[leader]) <= rows_apart(len(X), tolerance)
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
