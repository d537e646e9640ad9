"""Inputs whose normal scores are jointly normal, and that may obey constraints."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from .constraints import Constraint
from .copula import Copula, regressions
from .marginals import AtomicMarginal, Marginal
from .sobol import SobolDesigns

# Budget: the points within the constraints that measure their mass, and the most that
# are drawn for it or for one round of rejection.
_N_INSIDE, _MOST_POINTS, _ROUND_SIZE = 2**15, 2**21, 2**15
# Budget: a point is drawn again until so many would have been accepted on average.
_PATIENCE = 100
# Budget: the sweeps of Gibbs' sampler, and the atom from which an input needs them.
_N_SWEEPS, _HEAVY_ATOM = 3, 0.02


class GaussianCopula(Copula):
    """It is cut off at any constraints, and scaled to keep a mass of 1."""

    def __init__(
        self,
        columns: np.ndarray,
        marginals: Sequence[Marginal],
        correlation: np.ndarray,
        constraints: Sequence[Constraint],
    ) -> None:
        super().__init__(columns, marginals)
        self._correlation, self._constraints = correlation, constraints
        self.factor = np.linalg.cholesky(correlation)
        self.chunk_size = 4 if len(columns) < 8 else 8 if len(columns) < 16 else 32
        # The scores at which each discrete input passes from one value to the next.
        self._steps = {
            k: np.r_[-np.inf, ndtri(np.cumsum(m.weights[:-1]).clip(max=1.0)), np.inf]
            for k, m in enumerate(self.marginals)
            if isinstance(m, AtomicMarginal) and m.weights.max() > _HEAVY_ATOM
        }

    @property
    def row_cost(self) -> int:  # type: ignore[override]
        tries = 1 + 4 * bool(self._constraints) / self.mass
        return int(50 * len(self.columns) * tries)

    def correlated(self, U: np.ndarray) -> np.ndarray:
        return np.asarray(U @ self.factor.T)

    def _admits(self, Z: np.ndarray) -> np.ndarray:
        def column(j: int) -> np.ndarray:
            k = int(np.searchsorted(self.columns, j))
            return self.marginals[k].of_scores(Z[..., k].ravel())

        flags = np.all([constraint(column) for constraint in self._constraints], axis=0)
        return np.reshape(flags, Z.shape[:-1])

    @cached_property
    def mass(self) -> float:
        if not self._constraints:
            return 1.0
        design, n_inside = SobolDesigns.replicated(len(self.columns), 1), 0
        while n_inside < _N_INSIDE and design.size < _MOST_POINTS:
            U = ndtri(design.draw(_ROUND_SIZE))
            n_inside += int(self._admits(self.correlated(U)).sum())
        return n_inside / design.size

    def sample(self, U: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        Z = self.correlated(U)
        if not self._constraints:
            return Z
        rows = np.flatnonzero(~self._admits(Z))
        while len(rows):
            size = int(min(2 * len(rows) / self.mass, 4 * _ROUND_SIZE))
            fresh = self.correlated(rng.standard_normal((size, Z.shape[1])))
            fresh = fresh[self._admits(fresh)][: len(rows)]
            Z[rows[: len(fresh)]], rows = fresh, rows[len(fresh) :]
        return Z

    def blend(
        self, a: np.ndarray, b: np.ndarray, kept: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        precision, slopes = regressions(self._correlation, kept)
        if not self._constraints:
            return self._given(a, b, kept, precision, slopes, rng)
        # Rejection. A point that finds no room stays as it is, as in Metropolis' rule.
        Z, n_tried = a.copy(), 0
        chunks, rows = np.indices(a.shape[:2]).reshape(2, -1)
        while len(rows) and n_tried < _PATIENCE / self.mass:
            n_tries = max(min(n_tried, 8 * _ROUND_SIZE // len(rows)), 1)
            shape = len(rows), n_tries, a.shape[2]
            fresh = self.correlated(rng.standard_normal(shape))
            start = np.broadcast_to(a[chunks, rows][:, None], shape)
            own = kept[chunks], precision[chunks], slopes[chunks]
            tried = self._given(start, fresh, *own, rng)
            is_inside = self._admits(tried)
            done = is_inside.any(axis=1)
            Z[chunks[done], rows[done]] = tried[done, is_inside[done].argmax(axis=1)]
            chunks, rows, n_tried = chunks[~done], rows[~done], n_tried + n_tries
        return Z

    def _given(
        self,
        a: np.ndarray,
        b: np.ndarray,
        kept: np.ndarray,
        precision: np.ndarray,
        slopes: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Add the residuals of ``b`` to the regression on the kept scores of ``a``."""
        a = a.copy() if self._steps else a
        # A discrete value tells only that its score lies between two steps.
        for k in [*self._steps] * (_N_SWEEPS if len(self._steps) > 1 else 1):
            own, steps = kept[:, k], self._steps[k]
            z, row = a[own, :, k], precision[own, k]
            mean = z - np.einsum("cnd,cd->cn", a[own], row) / row[:, [k]]
            spread, after = row[:, [k]] ** -0.5, np.searchsorted(steps, z)
            low, high = (ndtr((steps[after - i] - mean) / spread) for i in (1, 0))
            moved = mean + spread * ndtri(low + rng.random(z.shape) * (high - low))
            is_same = (steps[after - 1] < moved) & (moved < steps[after])
            a[own, :, k] = np.where(is_same, moved, z)
        return np.where(kept[:, None], a, b + (a - b) @ slopes)
