"""The distribution of all the inputs, which every sampled result is drawn from."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from .marginals import MAX_SCORE, AtomicMarginal, ContinuousMarginal, Marginal
from .sobol import normal_points


class JointDistribution:
    """Independent inputs with the given marginals.

    A point is named by its inputs ``X``, by their quantile levels, or by their normal
    scores ``U``, in which tails are easy to reach.
    """

    def __init__(self, marginals: Iterable[Marginal]) -> None:
        self.marginals = tuple(marginals)
        self.n_inputs = len(self.marginals)

    def at_levels(self, levels: np.ndarray) -> np.ndarray:
        """Return the inputs with these quantile levels."""
        pairs = zip(self.marginals, levels.T, strict=True)
        return np.column_stack([marginal.ppf(q) for marginal, q in pairs])

    def pair_at_levels(self, levels: np.ndarray) -> list[np.ndarray]:
        """Return two independent samples, from twice as many columns of levels."""
        return list(map(self.at_levels, np.hsplit(levels, 2)))

    @property
    def _tables(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [marginal.score_table for marginal in self.marginals]

    def at_scores(self, U: np.ndarray) -> np.ndarray:
        """Return the inputs with these normal scores."""
        U = U.clip(-MAX_SCORE, MAX_SCORE)
        return np.column_stack(list(map(_quantiles, self.marginals, U.T)))

    def near_scores(self, U: np.ndarray) -> np.ndarray:
        """Do the same to a few digits, at a cost that no slow quantile can raise."""
        columns = [
            _quantiles(marginal, u)
            if isinstance(marginal, AtomicMarginal)
            else np.interp(u, own, x)
            for marginal, u, (x, own) in zip(
                self.marginals, U.T, self._tables, strict=True
            )
        ]
        return np.column_stack(columns)

    def spread_points(self, count: int) -> np.ndarray:
        """Return an even sample of the distributions, the same one every time."""
        scores = normal_points(count, self.n_inputs, np.random.default_rng(0))
        return self.near_scores(scores)

    def scores(self, X: np.ndarray) -> np.ndarray:
        """Invert `near_scores`. An atom gets the middle of its mass."""
        columns = [np.interp(x, *t) for x, t in zip(X.T, self._tables, strict=True)]
        return np.column_stack(columns)

    def positions(self, X: np.ndarray) -> np.ndarray:
        """Return coordinates in which to measure distances, each of variance about 1.

        Scores would stretch the ends of a bounded distribution, so it keeps its own
        values.
        """
        positions = self.scores(X)
        for j, (center, scale) in self._frames.items():
            marginal = self.marginals[j]
            x = marginal.warp.forward(X[:, j].clip(*marginal.support))
            positions[:, j] = (x - center) / scale
        return positions

    @cached_property
    def _frames(self) -> dict[int, tuple[float, float]]:
        frames = {}
        for j, marginal in enumerate(self.marginals):
            if np.isfinite(marginal.support).all():
                center, scale, *_ = marginal.recurrence(-np.inf, np.inf, 1)
                frames[j] = center, scale
        return frames


def _quantiles(marginal: Marginal, u: np.ndarray) -> np.ndarray:
    if not isinstance(marginal, ContinuousMarginal):
        return marginal.ppf(ndtr(u)).clip(*marginal.support)
    if len(marginal.stretches) > 1:
        # A spline would put some points in the gaps.
        return marginal.at_scores(u)
    return np.asarray(marginal.score_spline(u)).clip(*marginal.reach)
