"""Stepwise least squares: terms enter and leave, judged by a penalised LOO error."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from .._data.sample import Sample
from .held_out import LeaveOneOut, held_out_scheme
from .penalties import LOO_PENALTY, search_penalty, variance_inflation
from .settings import SolverSettings

# Rounding: a column must keep this share of its squared norm outside the current span,
# or the second share within one batch, which is orthogonalised less carefully.
_MIN_NOVELTY, _MIN_BATCH_NOVELTY = 1e-10, 1e-4
# Tuned: a term may enter with this many times the output's variance, to be cancelled.
_MAX_SQUARE = 1e3


class Selection:
    """A least-squares fit to chosen columns, kept as an orthonormal basis.

    The columns, the output ``y`` and all the errors are whitened.

    Parameters
    ----------
    sample : Sample
        The rows to fit.
    constant_key : ndarray
        The caller's name for the constant column, which is always first.
    heredity : callable
        Given some keys and the chosen ones, returns each one's heredity factor.
    settings : SolverSettings
        The penalties, and the most columns.
    capacity : int
        Room for at least this many columns all the same.

    Attributes
    ----------
    design_effect : float
        How many rows tell as much as one would if there were no blocks.
    """

    def __init__(
        self,
        sample: Sample,
        constant_key: np.ndarray,
        heredity: Callable[[np.ndarray, np.ndarray], np.ndarray],
        settings: SolverSettings,
        capacity: int = 1,
    ) -> None:
        y = self.y = sample.whiten(sample.y)
        self.sample, self.floor = sample, sample.floor
        self.settings, most = settings, min(2 * len(y) // 3, settings.max_terms)
        capacity = self.capacity = max(most, capacity)
        self.held_out = held_out_scheme(y, sample.design.blocks)
        self._heredity = heredity
        self.n_tried = 1
        self.size = 1
        self._keys = np.tile(constant_key, (capacity, 1))
        self._columns = np.empty((capacity, len(y)))
        self._q = np.empty((capacity, len(y)))
        self._columns[0] = constant = sample.whiten(np.ones(len(y)))
        self._q[0] = constant * (constant @ constant) ** -0.5
        self._press, self._factor = np.empty(capacity), np.ones(capacity)
        self._refresh()

    @property
    def keys(self) -> np.ndarray:
        """The names of the chosen columns."""
        return self._keys[: self.size]

    @property
    def columns(self) -> np.ndarray:
        """The chosen columns, one per row."""
        return self._columns[: self.size]

    @property
    def q(self) -> np.ndarray:
        """Orthonormal rows; the first ``k`` span the first ``k`` columns."""
        return self._q[: self.size]

    @property
    def tse(self) -> float:
        """Training sum of squares."""
        return float(self.residual @ self.residual)

    @property
    def press(self) -> float:
        """Leave-one-out sum of squares."""
        return float(self._press[self.size - 1])

    @property
    def loo_errors(self) -> np.ndarray:
        """Each row's leave-one-out error, however high its leverage."""
        return self.held_out.unbounded_errors(self.residual)

    @property
    def noise(self) -> float:
        """Estimate of the residual variance, times the design effect."""
        dof = max(len(self.y) - self.size, 1)
        return self.design_effect * self.tse / dof + self.floor

    @property
    def is_exact(self) -> bool:
        """Whether only rounding noise is left."""
        return self.noise <= (1 + self.design_effect) * self.floor

    def risks(self) -> np.ndarray:
        """Return the penalised LOO sum of squares of each prefix of the columns."""
        ranks = np.arange(1, self.size)
        penalties = self._penalty(ranks) * self._factor[ranks]
        penalties[:1] += self.settings.null_penalty
        logs = np.cumsum(
            np.log1p(self.design_effect * penalties / (len(self.y) - ranks))
        )
        penalty = np.exp(np.append(0.0, logs).clip(max=200))
        return (self._press[: self.size] + len(self.y) * self.floor) * penalty

    def coefficients(self) -> np.ndarray:
        """Return the least-squares coefficients."""
        return solve_triangular(self.triangle(), self.q @ self.y, check_finite=False)

    def triangle(self) -> np.ndarray:
        """Return the ``R`` of the columns' QR factorisation."""
        return np.triu(self.q @ self.columns.T)

    def offer(
        self,
        keys: np.ndarray,
        columns: np.ndarray,
        limit: int,
        extra_f: np.ndarray | float = 0.0,
    ) -> tuple[list[int], list[int]]:
        """Add up to ``limit`` of some columns, best first.

        The first one needs only to lower the LOO error; the others must reach their
        F-to-enter plus ``extra_f``. Returns the positions accepted and those refused.
        """
        self._measure_design_effect()
        fresh, refused = self.outside_span(columns)
        gram, pull = fresh @ fresh.T, fresh @ self.residual
        left = np.diag(gram).copy()
        least = _MIN_BATCH_NOVELTY * left + _MIN_NOVELTY
        start = self.size
        accepted: list[int] = []
        links = np.zeros((limit, len(fresh)))
        heredity = self._heredity(keys, self.keys)
        f_to_enter = LOO_PENALTY + self._penalty(self.size) * heredity
        while len(accepted) < limit and self.size < self.capacity:
            gain = pull**2 / np.maximum(left, least)
            usable = (left > least) & (gain <= _MAX_SQUARE * len(self.y) * left)
            gain = np.where(usable, gain / self.noise - extra_f, -np.inf)
            # Single precision makes ties exact, so that units cannot break them.
            best = int(np.argmax((gain / f_to_enter).astype(np.float32)))
            margin = gain[best] / (f_to_enter[best] if accepted else LOO_PENALTY)
            if margin < 1:
                break
            k = len(accepted)
            direction = fresh[best] - links[:k, best] @ self._q[start : self.size]
            direction /= np.sqrt(direction @ direction)
            least[best] = np.inf
            if not self._advance(direction, margin):
                refused.append(best)
                continue
            self._keys[start + k], self._columns[start + k] = keys[best], columns[best]
            self._factor[start + k] *= heredity[best]
            norm = np.sqrt(left[best])
            links[k] = (gram[best] - links[:k, best] @ links[:k]) / norm
            pull -= links[k] * (pull[best] / norm)
            left -= links[k] ** 2
            accepted.append(best)
        return accepted, refused

    def settle(self) -> None:
        """Go back to the best prefix, then prune."""
        best = int(np.argmin(self.risks())) + 1
        if best < self.size:
            self.size = best
            self._refresh()
        self.prune()

    def prune(self) -> None:
        """Drop, cheapest first, each term whose F is below its F-to-enter."""
        triangle = self.triangle()
        duals = np.linalg.inv(triangle)
        projections = self.q @ self.y
        # Each term's own direction: what the span would lose without it.
        own = (duals / np.linalg.norm(duals, axis=1, keepdims=True)) @ self.q
        penalties = self._penalty(self.size) * self._factors(own)
        f_to_enter = (LOO_PENALTY + penalties) * self.noise
        kept = np.ones(self.size, dtype=bool)
        for _ in range(self.size - 1):
            norms = np.einsum("ij,ij->i", duals, duals)
            cost = (duals @ projections) ** 2 / np.where(kept, norms * f_to_enter, 1.0)
            cost[0], cost[~kept] = np.inf, np.inf
            cheapest = int(np.argmin(cost))
            if cost[cheapest] > 1:
                break
            kept[cheapest] = False
            direction = duals[cheapest] / np.sqrt(norms[cheapest])
            duals -= np.outer(duals @ direction, direction)
        if not kept.all():
            q = np.linalg.qr(triangle[:, kept])[0].T @ self.q
            self._store(self.keys[kept], self.columns[kept], q)

    def keep(self, kept: np.ndarray) -> None:
        """Drop the columns that a mask does not flag, and any that depended on them."""
        q = np.linalg.qr(self.triangle()[:, kept])[0].T @ self.q
        self._store(self.keys[kept], self.columns[kept], q)
        held_out, residual = self.held_out.of_span(q[:0]), self.y
        for rank, direction in enumerate(q[:-1]):
            held_out = held_out.extended(direction)
            residual = residual - (direction @ residual) * direction
            self._press[rank] = np.sum(held_out.errors(residual) ** 2)
        self.settle()

    def restarted(self, keys: np.ndarray, columns: np.ndarray) -> "Selection":
        """Return another fit of the same rows, with room for these columns."""
        settings = self._heredity, self.settings
        other = Selection(self.sample, self.keys[0], *settings, len(keys))
        other.n_tried = self.n_tried
        other.replace(keys, columns)
        return other

    def replace(self, keys: np.ndarray, columns: np.ndarray) -> None:
        """Start again from other columns, leaving out the dependent ones."""
        self.size = 0
        for start in range(0, len(columns), 32):
            batch = slice(start, start + 32)
            fresh, _ = self.outside_span(columns[batch])
            kept = np.ones(len(fresh), dtype=bool)
            while kept.any():
                q, r = np.linalg.qr(fresh[kept].T)
                weak = np.flatnonzero(np.diag(r) ** 2 < _MIN_NOVELTY)
                if not len(weak):
                    rows = slice(self.size, self.size + len(r))
                    self._keys[rows] = keys[batch][kept]
                    self._columns[rows], self._q[rows] = columns[batch][kept], q.T
                    self.size = rows.stop
                    break
                kept[np.flatnonzero(kept)[weak[0]]] = False
        self._refresh()

    def _store(self, keys: np.ndarray, columns: np.ndarray, q: np.ndarray) -> None:
        size = self.size = len(keys)
        self._keys[:size], self._columns[:size], self._q[:size] = keys, columns, q
        self._refresh()

    def _refresh(self) -> None:
        """Recompute the residual, the leverages and the LOO error."""
        self.residual = self.y - (self.q @ self.y) @ self.q
        self.residual -= (self.q @ self.residual) @ self.q
        self.held_out = self.held_out.of_span(self.q)
        # Only the whole fit is returned to, until more terms are added.
        self._press[: self.size] = np.inf
        self._press[self.size - 1] = np.sum(self.held_out.errors(self.residual) ** 2)
        self._measure_design_effect()
        self._factor[: self.size] = self._factors(self.q)

    def _measure_design_effect(self) -> None:
        self.design_effect = self.held_out.design_effect(self.q, self.residual)

    def _penalty(self, rank: np.ndarray | int) -> np.ndarray:
        return self.settings.penalty_scale * search_penalty(self.n_tried, rank)

    def _factors(self, directions: np.ndarray) -> np.ndarray:
        """Return the factor on each chosen term's penalty, given its direction."""
        errors = self.held_out.errors(self.residual)
        risks = self._inflation(directions, errors, self.held_out)
        return risks * self._heredity(self.keys, self.keys)

    def _inflation(
        self, directions: np.ndarray, errors: np.ndarray, held_out: LeaveOneOut
    ) -> np.ndarray:
        effect, cap = self.design_effect, self.settings.max_inflation
        return variance_inflation(directions, errors, held_out, self.floor, effect, cap)

    def outside_span(self, columns: np.ndarray) -> tuple[np.ndarray, list[int]]:
        """Scale columns to norm 1, project the span out, and list those it empties."""
        norms = np.sqrt(np.einsum("kn,kn->k", columns, columns))
        fresh = columns / np.where(norms > 0, norms, 1.0)[:, None]
        fresh -= (fresh @ self.q.T) @ self.q
        left = np.einsum("kn,kn->k", fresh, fresh)
        again = left < 1e-2
        if again.any():
            fresh[again] -= (fresh[again] @ self.q.T) @ self.q
        return fresh, np.flatnonzero(left <= _MIN_NOVELTY).tolist()

    def _advance(self, direction: np.ndarray, margin: float) -> bool:
        """Extend the span by a unit vector, if that lowers the LOO error.

        Its F is ``margin`` times its F-to-enter, which must cover its inflation.
        """
        held_out = self.held_out.extended(direction)
        if held_out.slack.min() < 1e-8:
            return False
        residual = self.residual - (direction @ self.residual) * direction
        errors = held_out.errors(residual)
        press = errors @ errors
        risk = self._inflation(direction, errors, held_out)
        if press >= self.press or risk * press > margin * self.press:
            return False
        self._q[self.size], self._press[self.size] = direction, press
        self._factor[self.size] = risk
        self.residual, self.held_out = residual, held_out
        self.size += 1
        return True
