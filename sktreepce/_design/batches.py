"""Choose a batch of runs from candidates, by the error that each stands for.

Three runs in four share out the expected error equally, so a jump draws runs for as
long as it holds much of that error. The rest only fill space.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri
from sklearn.metrics import pairwise_distances_argmin

from .._data.sample import spread_rows
from .._model.outcome import Outcome
from .._model.runs import cells_of
from .._uncertainty.importance import Proposal, adapt
from .._uncertainty.limit_state import LimitState

# Tuned: the share of a batch that ignores the model, and that share while no run has
# crossed a threshold.
_EXPLORING, _SEARCHING = 0.25, 0.7
# Tuned: in search of a tail, scores have this spread. Budget: they stop at 1e-7.
_TAIL_SPREAD, _FARTHEST = 2.5, 5.2
# Budget: no search is made for a region with less than this share of the known one's
# mass.
_NEGLIGIBLE = 0.01
# Tuned: a run is the most isolated of this many; more would all sit in the corners.
_N_RIVALS = 100
# Tuned: a run that is under way or has failed leaves this share of the error around it.
_UNANSWERED = 0.1
# Tuned: a run may have this much more chance of a crash than the safest points. The
# given share of a batch explores the edge, where that excess is between the next two.
_RISK, _ON_EDGE, _EDGE = 0.1, 0.1, (0.25, 0.6)
# Tuned: the band around a threshold, in standard deviations of the error.
_BAND = 2.0
# Tuned: the power of the chance of the wrong side, which draws runs to the contour.
_FOCUS = 4
# Tuned: while fewer runs than this have crossed a threshold, this share of the others
# go beside them, towards one of so many neighbours, and scattered by so many normal
# scores.
_FEW_CROSSED, _BESIDE, _N_NEIGHBOURS, _SCATTER = 16, 0.6, 4, 0.4
# Budget: the candidates for the whole model and for a threshold, the points of a level
# on the way to it, and the runs that repel a batch.
_N_WHOLE, _N_NEAR, _LEVEL_SIZE, _MAX_REPELLING = 2**14, 2**12, 2**10, 5000


class _Candidates(NamedTuple):
    """Scores, the error that each stands for, and a key that sorts like with like."""

    U: np.ndarray
    errors: np.ndarray
    keys: np.ndarray


class Batch:
    """Points that keep away from some given ones, and from one another.

    They also keep away from where ``crashes`` are likely.
    """

    def __init__(
        self,
        state: LimitState,
        X: np.ndarray,
        rng: np.random.Generator,
        crashes: Outcome | None,
    ) -> None:
        self._state = state
        self._space, self._rng = state.distribution, rng
        # A discrete value may have been rounded on its way through a file.
        snapped = self._space.near_scores(self._space.scores(X))
        self._known = {row.tobytes() for row in np.vstack([X, snapped]) + 0.0}
        self._given = X[spread_rows(len(X), _MAX_REPELLING)]
        self._positions = self._space.positions(self._given)
        self.rows: list[np.ndarray] = []
        self._crashes, self._least = crashes, 0.0
        if crashes:
            chances = crashes.predict(self._space.spread_points(_N_NEAR))
            self._least = float(np.quantile(chances, 0.05))

    def fill(self, n_runs: int) -> None:
        """Add runs; fewer only if no new combination of discrete values turns up."""
        candidates = _for_the_whole(self._state, self._rng)
        self._share_out(candidates, self._n_guided(n_runs, _EXPLORING))
        self._explore(n_runs, None)

    def fill_near(self, n_runs: int, threshold: float) -> None:
        """Do the same for the contour of a threshold."""
        rng, (state, level) = self._rng, self._state.facing(threshold)
        candidates, probability = _for_a_level(state, level, rng)
        n_crossed = int(np.sum(is_crossed := state.run_values > level))
        count = self._n_guided(n_runs, _EXPLORING if n_crossed else _SEARCHING)
        if 0 < n_crossed < min(_FEW_CROSSED, len(is_crossed)):
            for _ in range(int(min(_BESIDE * count, _FEW_CROSSED) + rng.random())):
                self._add(_beside_crossed(state.run_points, is_crossed, rng))
        self._share_out(candidates, count - len(self.rows))
        self._explore(n_runs, min(-ndtri(_NEGLIGIBLE * probability), _FARTHEST))

    def _n_guided(self, n_runs: int, exploring: float) -> int:
        # Rounded at random, so that batches of one explore too.
        return int((1 - exploring) * n_runs + self._rng.random())

    def _risks(self, X: np.ndarray) -> np.ndarray:
        """Return the chance of a crash, beyond that of the safest points."""
        if not self._crashes:
            return np.zeros(len(X))
        return (self._crashes.predict(X) - self._least) / max(1 - self._least, 1e-9)

    def _explore(self, n_runs: int, reach: float | None) -> None:
        """Fill space, or with a ``reach`` the tails, until there are enough runs."""
        count = int(_ON_EDGE * n_runs + self._rng.random()) if self._crashes else 0
        for _ in range(min(count, n_runs - len(self.rows))):
            shape = _N_NEAR, self._space.n_inputs
            self._add(self._space.feasible(self._rng.standard_normal(shape)), _EDGE)
        while len(self.rows) < n_runs:
            shape = int(_N_RIVALS / self._space.mass), self._space.n_inputs
            U = self._rng.standard_normal(shape)
            U = self._space.feasible(U if reach is None else _stretched(U, reach))
            if not (self._add(U[:_N_RIVALS]) or self._add_rare()):
                return

    def _share_out(self, candidates: _Candidates, count: int) -> None:
        """Sort the candidates into slices of equal error, and take one of each."""
        order = np.argsort(-candidates.keys, kind="stable")
        errors = (candidates.errors * self._discounts(candidates.U))[order]
        if self._crashes:
            errors *= self._risks(self._space.at_normal(candidates.U[order])) <= _RISK
        if not errors.sum() > 0:
            return
        totals = np.cumsum(errors / errors.sum())
        for k in range(count):
            levels = (k + self._rng.random(_N_RIVALS)) / count
            self._add(candidates.U[order[np.searchsorted(totals[:-1], levels)]])

    def _discounts(self, U: np.ndarray) -> np.ndarray | float:
        """Return less than 1 where the nearest run has given the model no output."""
        space = self._space
        if not (is_open := unanswered(self._state, self._given)).any():
            return 1.0
        positions = space.positions(space.near_scores(space.correlated(U)))
        nearest = pairwise_distances_argmin(positions, self._positions[: len(is_open)])
        return np.where(is_open[nearest], _UNANSWERED, 1.0)

    def _add(
        self, U: np.ndarray, risks: tuple[float, float] = (-np.inf, _RISK)
    ) -> bool:
        """Add the most isolated of some points with such risks, unless none is left."""
        X = self._space.at_normal(U.clip(-_FARTHEST, _FARTHEST)) + 0.0
        is_new = np.array([row.tobytes() not in self._known for row in X], dtype=bool)
        X = X[is_new & self._space.admits(X)]
        own = self._risks(X)
        X = X[own == own.clip(*risks)][: _N_RIVALS if risks is _EDGE else None]
        if not len(X):
            return False
        positions = self._space.positions(X)
        best = cdist(positions, self._positions).min(axis=1).argmax()
        self._positions = np.vstack([self._positions, positions[best]])
        self._known.add(X[best].tobytes())
        self.rows.append(X[best])
        return True

    def _add_rare(self) -> bool:
        shape = _N_WHOLE, self._positions.shape[1]
        return self._add(_TAIL_SPREAD * self._rng.standard_normal(shape))


def unanswered(state: LimitState, X: np.ndarray) -> np.ndarray:
    """Flag the runs that gave a model no output, if its map has all that did."""
    runs = state.runs
    assert runs
    answered = {cell.tobytes() for cell in runs.cells}
    cells = cells_of(state.trained.distribution.scores(X))
    is_open = np.array([cell.tobytes() not in answered for cell in cells])
    return is_open & (runs.n_runs == len(runs.y))


def _stretched(U: np.ndarray, reach: float) -> np.ndarray:
    """Spread normal points so that some pass any plane up to ``reach`` from the origin.

    Further out, their extreme outputs would only make the rest harder to fit.
    """
    radii = np.linalg.norm(U, axis=1, keepdims=True)
    most = reach * max(U.shape[1] / 2, 1.0) ** 0.25
    return np.asarray(U * np.minimum(_TAIL_SPREAD * reach / _FARTHEST, most / radii))


def _for_the_whole(state: LimitState, rng: np.random.Generator) -> _Candidates:
    """Weigh points of the inputs' distribution by the variance of the model's error."""
    space = state.distribution
    U, _, deviations = Proposal.plain(space).draw(
        lambda U: state.whole.relative_deviation(space.at_normal(U)), _N_WHOLE, rng
    )
    return _Candidates(U, deviations**2, deviations)


def _beside_crossed(
    U: np.ndarray, is_crossed: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw points between a likely run that crossed, and its neighbours that did not.

    A model that has seen few such runs smooths a jump, and so has its contour far on
    the safe side, where runs would only confirm that side.
    """
    crossed, safe = U[is_crossed], U[~is_crossed]
    rank = min(rng.geometric(1 / 3), len(crossed)) - 1
    start = crossed[np.argsort(np.sum(crossed**2, axis=1))[rank]]
    ends = safe[np.argsort(cdist([start], safe)[0])[:_N_NEIGHBOURS]]
    steps = rng.uniform(0, 0.5, (len(ends), 1)) * (ends - start)
    return np.asarray(start + steps + _SCATTER * rng.standard_normal(ends.shape))


def _for_a_level(
    state: LimitState, level: float, rng: np.random.Generator
) -> tuple[_Candidates, float]:
    """Weigh points near a contour by the chance that they are on the wrong side.

    Also returns the mass that the model puts beyond it.
    """
    start = Proposal.wide(state.distribution)
    inner = adapt(state, start, _LEVEL_SIZE, rng, threshold=level)[-1]
    optimistic = partial(state.shifted, _BAND)
    outer = adapt(optimistic, inner, _LEVEL_SIZE, rng, threshold=level)[-1]
    margins = partial(state.margins, level)
    U, weights, values = outer.mixed(inner, 0.5).draw(margins, _N_NEAR, rng)
    probability = min(weights @ (state(U) > level), 0.5)
    return _Candidates(U, weights * ndtr(-values) ** _FOCUS, -values), probability
