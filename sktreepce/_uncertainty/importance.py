"""Importance sampling of rare events, by the cross-entropy method.

Points are independent standard normal numbers. The proposal is a mixture of normal
distributions, which is refitted to the points above a level that rises towards the
threshold. Widened copies of the inputs' own distribution stay in it. They bound the
weights, and find a region to which no slope leads, such as one beyond a jump.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from sklearn.cluster import kmeans_plusplus

from .._distributions.joint import JointDistribution
from .._distributions.sobol import normal_points

Function = Callable[[np.ndarray], np.ndarray]

# Tuned: the spreads of the wide components, and their share of a fitted proposal.
_SPREADS, _DEFENCE = (1.0, 1.6, 2.5), 0.15
# Tuned: a level keeps this share of the last one's mass.
_STEP = 0.03
# Budget: the most levels, which reach below 1e-12, and the most clusters.
_MAX_LEVELS, _MAX_CLUSTERS = 12, 32
# Tuned: weights are flattened until the effective size is this, or this share of all.
_LEAST_SIZE, _LEAST_SHARE = 150, 0.3
# Tuned: a component is wider than its cluster, so that no weight is huge.
_WIDENING = 2.0
# Tuned: a cluster's effective size, and the share of a shaped distribution beside a
# round one.
_CLUSTER_SIZE, _SHAPED_SHARE = 5, 0.4
# Budget: the most numbers that are drawn to find the points within some constraints.
_MOST_VALUES = 2**23


class Points(NamedTuple):
    """Scores, the masses that they stand for, and a function's values."""

    U: np.ndarray
    weights: np.ndarray
    values: np.ndarray

    def probability(self, level: float) -> tuple[float, float]:
        """Return the mass above a level, and its standard error."""
        masses = self.weights * (self.values > level)
        return min(float(masses.sum()), 1.0), float(masses.std() * len(masses) ** 0.5)

    def level(self, probability: Any) -> Any:
        """Return the least value that has at most this mass above it, for each mass."""
        order = np.argsort(-self.values)
        k = np.searchsorted(np.cumsum(self.weights[order])[:-1], probability, "right")
        return self.values[order[k]]


class _Normal(NamedTuple):
    """A normal density with ``deviations`` along ``axes``, and ``spread`` across."""

    share: float
    mean: np.ndarray
    axes: np.ndarray
    deviations: np.ndarray
    spread: float = 1.0

    @classmethod
    def round(cls, share: float, mean: np.ndarray, spread: float = 1.0) -> "_Normal":
        return cls(share, mean, np.empty((len(mean), 0)), np.empty(0), spread)

    def transform(self, noise: np.ndarray) -> np.ndarray:
        along = (noise @ self.axes) * (self.deviations - self.spread)
        return np.asarray(self.mean + self.spread * noise + along @ self.axes.T)

    def log_density(self, columns: np.ndarray, norms: np.ndarray) -> np.ndarray:
        """Evaluate at some points, given as columns and with their squared norms."""
        mean, axes = self.mean, self.axes
        squares = (norms - 2 * mean @ columns + mean @ mean) / self.spread**2
        if axes.size:
            along = axes.T @ columns - (mean @ axes)[:, None]
            squares += np.dot(self.deviations**-2 - self.spread**-2, along**2)
        volume = np.log(self.deviations / self.spread).sum()
        return np.asarray(-squares / 2 - (volume + len(mean) * np.log(self.spread)))


class Proposal(NamedTuple):
    """A mixture of normal distributions, for inputs whose own is ``space``."""

    parts: list[_Normal]
    space: JointDistribution

    @classmethod
    def plain(cls, space: JointDistribution) -> "Proposal":
        """Return the inputs' own distribution."""
        return cls([_Normal.round(1.0, np.zeros(space.n_inputs))], space)

    @classmethod
    def wide(cls, space: JointDistribution) -> "Proposal":
        """Return the inputs' distribution, with widened copies of it."""
        origin, share = np.zeros(space.n_inputs), 1 / len(_SPREADS)
        return cls([_Normal.round(share, origin, s) for s in _SPREADS], space)

    def mixed(self, other: "Proposal", share: float) -> "Proposal":
        """Give a share of the mass to another proposal."""
        pairs = (self, 1 - share), (other, share)
        parts = [p._replace(share=p.share * w) for own, w in pairs for p in own.parts]
        return Proposal(parts, self.space)

    def draw(self, function: Function, size: int, rng: np.random.Generator) -> Points:
        """Return about so many points that obey the constraints, with their weights."""
        U, counts = self._points(size, rng)
        if 2 * len(U) < size:
            most = max(_MOST_VALUES // self.space.n_inputs, size)
            U, counts = self._points(min(size * size // (len(U) + 1), most), rng)
        columns, norms = U.T.copy(), np.einsum("nd,nd->n", U, U)
        logs = [part.log_density(columns, norms) for part, _ in counts]
        # SciPy's logsumexp would take longer than all the densities.
        top = reduce(np.maximum, logs)
        total = sum(
            count * np.exp(own - top)
            for own, (_, count) in zip(logs, counts, strict=True)
        )
        weights = np.exp(-norms / 2 - top) / total / self.space.mass
        return Points(U, weights, function(U))

    def _points(
        self, size: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, list[tuple[_Normal, int]]]:
        """Give each part its share of the points, and keep those that are feasible."""
        shares = np.cumsum([part.share for part in self.parts])
        ends = np.round(np.append(0, shares / shares[-1]) * size).astype(int)
        noise = normal_points(size, self.space.n_inputs, rng)
        spans = zip(self.parts, ends[:-1], ends[1:], strict=True)
        used = [(part, start, stop) for part, start, stop in spans if start < stop]
        U = np.vstack([part.transform(noise[a:b]) for part, a, b in used])
        return self.space.feasible(U), [(part, b - a) for part, a, b in used]


def adapt(
    function: Function,
    start: Proposal,
    size: int,
    rng: np.random.Generator,
    *,
    threshold: float = np.inf,
    probability: float = 0.0,
) -> list[Proposal]:
    """Return a proposal for each level, up to a threshold or down to a probability."""
    wide = Proposal.wide(start.space)
    proposals, mass, n_final = [start], 1.0, 0
    for _ in range(_MAX_LEVELS):
        points = proposals[-1].draw(function, size, rng)
        goal = min(threshold, points.level(probability))
        # On a plateau, a probability's level may be the highest value that there is.
        beyond = points.values > goal if goal == threshold else points.values >= goal
        level = min(
            points.level(mass * _STEP), np.sort(points.values)[-_LEAST_SIZE:][0]
        )
        mass = points.probability(level)[0]
        is_final = level >= goal or _size(points.weights[beyond]) >= _LEAST_SIZE
        found = _fitted(points, beyond, start.space, rng)
        is_above = points.values > level
        if not is_final and (climbed := _fitted(points, is_above, start.space, rng)):
            found = climbed.mixed(found, 0.5) if found else climbed
        proposals.append(found.mixed(wide, _DEFENCE) if found else wide)
        # The second fit at the goal gets the weights of separate regions right.
        if (n_final := n_final + is_final) == 2:
            break
    return proposals


def _size(weights: np.ndarray) -> float:
    """Return Kish's effective size."""
    weights = weights / (weights.max(initial=0.0) or 1.0)
    return float(weights.sum() ** 2 / (weights @ weights or 1.0))


def _fitted(
    points: Points,
    chosen: np.ndarray,
    space: JointDistribution,
    rng: np.random.Generator,
) -> Proposal | None:
    """Cluster the chosen points, and give each cluster a round and a shaped part."""
    chosen = chosen & (points.weights > 0)
    if not chosen.any():
        return None
    U, weights = points.U[chosen], points.weights[chosen]
    weights = weights / weights.max()
    while _size(weights) < min(_LEAST_SIZE, _LEAST_SHARE * len(U)):
        weights = weights**0.8
    count = int(np.clip(_size(weights) / _CLUSTER_SIZE, 1, _MAX_CLUSTERS))
    # An input that plays no part would only add noise to the clusters.
    moments = np.average([U, (U**2 - 1) / 2**0.5], axis=1, weights=weights)
    plays = np.abs(moments).max(axis=0) > 2 / _size(weights) ** 0.5
    plays |= not plays.any()
    labels, centre = _clusters(U[:, plays], weights, count, rng), moments[0] * plays
    parts = _shaped(_SHAPED_SHARE * count**0.5, U, weights)
    for own in (labels == k for k in np.unique(labels)):
        # The root of its mass gives a small region enough points to be measured.
        share = float(weights[own].sum() / weights.sum()) ** 0.5
        mean = np.average(U[own], axis=0, weights=weights[own])
        is_apart = np.abs(mean - centre) > 2.5 / _size(weights[own]) ** 0.5
        parts.append(_Normal.round(share, np.where(is_apart, mean, centre)))
        parts += _shaped(_SHAPED_SHARE * share, U[own], weights[own])
    total = sum(part.share for part in parts)
    return Proposal([part._replace(share=part.share / total) for part in parts], space)


def _clusters(
    U: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the labels of weighted k-means, whose sums no thread count changes."""
    seed = int(rng.integers(2**31))
    centres = kmeans_plusplus(U, count, sample_weight=weights, random_state=seed)[0]
    for _ in range(5):
        labels = np.argmax(U @ centres.T - np.sum(centres**2, axis=1) / 2, axis=1)
        members = weights * (labels == np.unique(labels)[:, None])
        centres = members @ U / members.sum(axis=1, keepdims=True)
    return np.asarray(labels)


def _shaped(share: float, U: np.ndarray, weights: np.ndarray) -> list[_Normal]:
    """Return a part with the shape of some points, if that is clearly not round."""
    mean, noise = np.average(U, axis=0, weights=weights), U.shape[1] / _size(weights)
    if noise > 0.5:
        return []
    offsets = U - mean
    variances, axes = np.linalg.eigh((offsets.T * weights) @ offsets / weights.sum())
    # Marchenko and Pastur's range holds the variances of a round distribution's sample.
    is_clear = np.abs(np.sqrt(np.abs(variances)) - 1) > 1.2 * noise**0.5
    deviations = np.sqrt(_WIDENING * np.maximum(variances[is_clear], 1e-20))
    return [_Normal(share, mean, axes[:, is_clear], deviations)] * int(is_clear.any())
