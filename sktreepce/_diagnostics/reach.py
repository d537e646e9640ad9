"""Detect a distribution that reaches where the runs do not."""

from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np
from scipy.special import betaln, ndtri

from .._data.sample import spread_rows
from .._distributions.joint import JointDistribution
from .._distributions.marginals import Marginal
from .coverage import margins

# Budget: the points of the distribution, the runs from which on a few extreme ones are
# left out, and the pairs of inputs whose planes are searched.
_N_POINTS, _MAX_RUNS, _MAX_PAIRS = 2048, 5000, 100
# Budget: the runs that screen the directions.
_FEW_RUNS = 100
_ANGLES = np.pi * np.r_[1:8, 9:16] / 16
_FALSE_ALARM_RATE = 1e-4
# Past so many runs, only one in three counts, since later ones are often chosen.
_FIRST_DESIGN = 40
# The least mass worth a warning: beyond the range of one input, and in a region.
_BEYOND, _EMPTY = 0.02, 0.08
# A distribution that was not sampled may pass the runs by this share of their width.
_SLACK = 0.1
# Any may pass them by so many standard deviations, since a rank is no more precise.
_BLUR = 0.1


def describe_beyond(
    new: Sequence[Marginal],
    old: Sequence[Marginal],
    ends: np.ndarray,
    n_runs: int,
    names: Sequence[str],
) -> str | None:
    """Name the inputs whose ``new`` marginals pass the ``ends`` of the runs' range."""
    findings = []
    for marginal, before, (low, high), name in zip(
        new, old, ends.T, names, strict=True
    ):
        below, above = margins(before, low, high)
        inside = low - below, np.nextafter(high + above, np.inf)
        share, usual = (1 - own.probability(*inside) for own in (marginal, before))
        # Any sample leaves a few runs' worth of its own distribution outside.
        if share > _BEYOND + min(usual, 5 / n_runs):
            findings.append(
                f"{share:.0%} of the mass of {name!r} lies outside the runs' range, "
                f"about {low:.4g} to {high:.4g}"
            )
    return "; ".join(findings[:3]) or None


def describe_empty_region(
    distribution: JointDistribution,
    X: np.ndarray,
    names: Sequence[str],
    categorical: Collection[int],
    is_sampled: bool = True,
) -> str | None:
    """Describe an oblique half-space that holds much of the mass, and none of ``X``.

    If the runs should be a sample of the distribution, chance must not explain it.
    """
    numeric = np.setdiff1d(np.flatnonzero(np.ptp(X, axis=0)), [*categorical]).astype(
        int
    )
    if len(numeric) < 2:
        return None
    X, points = X[spread_rows(len(X), _MAX_RUNS)], distribution.spread_points(_N_POINTS)
    own, drawn = X[:, numeric], points[:, numeric]
    found = [
        _emptiest(*pair, is_sampled)
        for pair in (_in_units(own, drawn), _in_scores(own, drawn))
    ]
    is_beyond, direction = max(found, key=lambda own: own[0].sum())
    if is_beyond.mean() <= _EMPTY:
        return None
    order = np.argsort(-np.abs(direction))[:4]
    shown = np.sort(order[np.abs(direction[order]) > np.abs(direction).max() / 6])
    centre = np.median(drawn[is_beyond], axis=0)
    place = " and ".join(f"{names[numeric[k]]!r} = {centre[k]:.3g}" for k in shown)
    n_breaking = int(np.sum(~distribution.admits(X)))
    others = f", and {n_breaking} runs break a declared constraint" * bool(n_breaking)
    return (
        f"no run lies in a region around {place}, which holds "
        f"{is_beyond.mean():.0%} of the inputs' probability{others}"
    )


def _in_units(X: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Standardise both by the runs. A linear constraint stays linear."""
    middle, width = np.median(X, axis=0), np.ptp(X / 2, axis=0)
    X, points = ((own / 2 - middle / 2) / width for own in (X, points))
    return X / X.std(axis=0), points / X.std(axis=0)


def _in_scores(X: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Put both in the runs' normal scores. A correlation becomes linear."""
    scores, ranked = ndtri((np.arange(len(X)) + 0.5) / len(X)), np.sort(X, axis=0).T
    X, points = (
        np.transpose(
            [
                np.interp(x, known, scores)
                for x, known in zip(own.T, ranked, strict=True)
            ]
        )
        for own in (X, points)
    )
    return X, points


def _emptiest(
    X: np.ndarray, points: np.ndarray, is_sampled: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Flag the points beyond the runs in the direction that has most, and return it."""
    (n_runs, d), covariance = X.shape, np.cov(X.T)
    pairs = np.array(list(combinations(range(d), 2)))
    pairs = pairs[np.argsort(-np.abs(covariance[tuple(pairs.T)]))[:_MAX_PAIRS]]
    first, second = np.eye(d)[pairs.T]
    planes = [np.cos(angle) * first + np.sin(angle) * second for angle in _ANGLES]
    # Many inputs may share a constraint: it narrows the runs, or moves their mean.
    shift = np.linalg.lstsq(covariance, points.mean(axis=0) - X.mean(axis=0), None)[0]
    directions = np.vstack([*planes, np.linalg.eigh(covariance)[1].T, shift])
    # More runs only shrink a region, so a few of them rule out most directions.
    few = _beyond(X[spread_rows(n_runs, _FEW_RUNS)], points, directions, is_sampled)
    is_open = np.bitwise_or(*few).sum(axis=1, dtype=np.int16) > _EMPTY * len(points)
    is_open[-d - 1 :] = True
    directions = directions[is_open]
    sides = np.array(_beyond(X, points, directions, is_sampled))
    masses = sides.mean(axis=2)
    if is_sampled:
        n_free = min(n_runs, _FIRST_DESIGN + (n_runs - _FIRST_DESIGN) / 3)
        masses *= masses > _by_chance(np.log(len(_ANGLES) * d * d), n_free)
        # A fitted direction could be that of any plane through d of the runs.
        log_count = -betaln(d + 1, max(n_runs - d, 0) + 1) - np.log(n_runs + 1)
        masses[:, -d - 1 :] *= masses[:, -d - 1 :] > _by_chance(log_count, n_runs - d)
    side, best = np.unravel_index(masses.argmax(), masses.shape)
    return sides[side, best] & bool(masses[side, best]), directions[best]


def _beyond(
    X: np.ndarray, points: np.ndarray, directions: np.ndarray, is_sampled: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Flag the points above all the runs, and below, with a row for each direction."""
    own, drawn = directions @ X.T, directions @ points.T
    low, high = own.min(axis=1, keepdims=True), own.max(axis=1, keepdims=True)
    margin = _BLUR * np.linalg.norm(directions, axis=1, keepdims=True)
    margin += _SLACK * (high - low) * (not is_sampled)
    return drawn > high + margin, drawn < low - margin


def _by_chance(log_count: float, n_runs: float) -> float:
    """Return the mass that one of so many regions may have, and yet hold no run."""
    return float(-np.expm1((np.log(_FALSE_ALARM_RATE) - log_count) / max(n_runs, 1e-9)))
