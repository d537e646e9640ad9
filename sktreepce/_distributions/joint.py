"""Standard normal scores for the inputs, in which tails are easy to reach."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from .marginals import MAX_SCORE, AtomicLaw, ContinuousLaw, Law

# Rounding: Sobol' points are multiples of twice this, and 0 has no finite quantile.
HALF_STEP = 2.0**-31


def normal_points(n_points: int, n_inputs: int, rng: np.random.Generator) -> np.ndarray:
    """Return scrambled Sobol' points with standard normal coordinates."""
    levels = qmc.Sobol(n_inputs, rng=rng).random_base2((n_points - 1).bit_length())
    return np.asarray(ndtri(levels[:n_points] + HALF_STEP))


class NormalSpace:
    """Maps scores ``u`` to inputs ``x`` with the same probability below them."""

    def __init__(self, laws: Sequence[Law]) -> None:
        self.laws = laws

    @property
    def _tables(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [law.score_table for law in self.laws]

    def inputs(self, U: np.ndarray) -> np.ndarray:
        """Return values that the laws can take."""
        U = U.clip(-MAX_SCORE, MAX_SCORE)
        return np.column_stack(list(map(_quantiles, self.laws, U.T)))

    def rough_inputs(self, U: np.ndarray) -> np.ndarray:
        """Do the same to a few digits, at a cost that no slow quantile can raise."""
        columns = [
            _quantiles(law, u) if isinstance(law, AtomicLaw) else np.interp(u, own, x)
            for law, u, (x, own) in zip(self.laws, U.T, self._tables, strict=True)
        ]
        return np.column_stack(columns)

    def spread_points(self, count: int) -> np.ndarray:
        """Return an even sample of the laws, the same one every time."""
        scores = normal_points(count, len(self.laws), np.random.default_rng(0))
        return self.rough_inputs(scores)

    def scores(self, X: np.ndarray) -> np.ndarray:
        """Invert `rough_inputs`. An atom gets the middle of its mass."""
        columns = [np.interp(x, *t) for x, t in zip(X.T, self._tables, strict=True)]
        return np.column_stack(columns)

    def positions(self, X: np.ndarray) -> np.ndarray:
        """Return coordinates in which to measure distances, each of variance about 1.

        Scores would stretch the ends of a bounded law, so it keeps its own values.
        """
        positions = self.scores(X)
        for j, (center, scale) in self._frames.items():
            law = self.laws[j]
            x = law.warp.forward(X[:, j].clip(*law.support))
            positions[:, j] = (x - center) / scale
        return positions

    @cached_property
    def _frames(self) -> dict[int, tuple[float, float]]:
        frames = {}
        for j, law in enumerate(self.laws):
            if np.isfinite(law.support).all():
                center, scale, *_ = law.recurrence(-np.inf, np.inf, 1)
                frames[j] = center, scale
        return frames


def _quantiles(law: Law, u: np.ndarray) -> np.ndarray:
    if not isinstance(law, ContinuousLaw):
        return law.ppf(ndtr(u)).clip(*law.support)
    if len(law.stretches) > 1:
        # A spline would put some points in the gaps.
        return law.at_scores(u)
    return np.asarray(law.score_spline(u)).clip(*law.reach)
