"""The composed model: experts, each weighted by the chance of its regime."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._distributions.joint import JointDistribution
from .._distributions.marginals import AtomicMarginal
from .boundary import Boundary, Formula, Profile
from .box_sum import BoxSum
from .interface import HOLDS_RUNS, Errors, Model, Predictor
from .link import NO_LINK, Link
from .plateau import Plateau, bounds_of

# Rounding: a plateau leaves the indices exact if it moves none of so many predictions
# by this share of the output's spread.
_N_PROBES, _IDLE = 2**12, 1e-6

# The boundaries on the way to a regime, each with whether the regime lies above it.
Path = tuple[tuple[int, bool], ...]


class Expert(NamedTuple):
    """A model of a transformed output, whose last inputs may be formulas."""

    model: Predictor
    link: Link = NO_LINK
    formulas: tuple[Formula | Profile, ...] = ()

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Predict, in the output's units."""
        return self.link.inverse(self.model.predict(with_formulas(X, self.formulas)))

    def gradient(self, X: np.ndarray) -> np.ndarray:
        """Return the slope of `predict` in each input."""
        extended = with_formulas(X, self.formulas)
        gradient, by_formula = np.hsplit(self.model.gradient(extended), [X.shape[1]])
        for formula, slope in zip(self.formulas, by_formula.T, strict=True):
            gradient += slope[:, None] * formula.gradient(X)
        return self.link.slope(self.model.predict(extended))[:, None] * gradient

    def deviation(self, X: np.ndarray) -> np.ndarray:
        """Return the standard deviation of the error, in the output's units."""
        X = with_formulas(X, self.formulas)
        deviation = self.model.deviation(X)
        if self.link == NO_LINK:
            return deviation
        # Unlike a derivative, this does not vanish where the link holds t at a bound.
        t = np.clip(self.model.predict(X), self.link.low, self.link.high)
        middle, *ends = (self.link.inverse(t + k * deviation) for k in (0, -1, 1))
        return np.hypot(*(end - middle for end in ends)) / np.sqrt(2)


def with_formulas(X: np.ndarray, formulas: Sequence[Formula | Profile]) -> np.ndarray:
    """Append a column for each formula."""
    return (
        np.column_stack([X, *(formula(X) for formula in formulas)]) if formulas else X
    )


def path_chance(path: Path, chances_above: Sequence[np.ndarray], n: int) -> np.ndarray:
    """Return the probability of a regime at each of ``n`` points."""
    chance = np.ones(n)
    for k, is_above in path:
        chance *= chances_above[k] if is_above else 1 - chances_above[k]
    return chance


class Branch(NamedTuple):
    """An expert, the regime that it serves, and its weight there."""

    expert: Expert
    path: Path = ()
    weight: float = 1.0


@dataclass(frozen=True, eq=False)
class Mixture(Model):
    """``sum(weight * chance of the path * expert)``, held by any ``plateaus``.

    The branches' paths go through the ``gates``. An average of several fits errs less
    than they do, so its variance within a regime is multiplied by ``calibration``.
    """

    distribution: JointDistribution
    branches: tuple[Branch, ...]
    offset: float
    scale: float
    gates: tuple[Boundary, ...] = ()
    plateaus: tuple[Plateau, ...] = ()
    calibration: float = 1.0

    @property
    def n_coefficients(self) -> int:
        """Number of terms in the experts and the formulas."""
        experts = [branch.expert for branch in self.branches]
        formulas: list[Formula | Profile] = [gate.formula for gate in self.gates]
        formulas += [formula for expert in experts for formula in expert.formulas]
        n_terms = sum(expert.model.n_coefficients for expert in experts)
        return n_terms + sum(len(formula.coef) for formula in formulas)

    @property
    def cost(self) -> int:
        return sum(branch.expert.model.cost for branch in self.branches)

    @property
    def parts(self) -> list[BoxSum]:
        models = (branch.expert.model for branch in self.branches)
        return [model for model in models if isinstance(model, BoxSum)]

    @property
    def plain_model(self) -> BoxSum | None:
        """The only expert, if it is a box model of the user's inputs and output."""
        (expert, *_), *others = self.branches
        is_plain = expert.link == NO_LINK and not (others or expert.formulas)
        return self.parts[0] if is_plain and self.parts else None

    @cached_property
    def box_sums(self) -> list[BoxSum] | None:
        if not (plain := self.plain_model):
            return None
        if self.plateaus:
            X = self.distribution.spread_points(_N_PROBES)
            if np.abs(self.predict(X) - plain.predict(X)).max() > _IDLE * self.scale:
                return None
        return [plain]

    def under(self, distribution: JointDistribution) -> Self:
        branches = self.branches
        if plain := self.plain_model:
            branches = (branches[0]._replace(expert=Expert(plain.under(distribution))),)
        return replace(self, distribution=distribution, branches=branches)

    def without_runs(self) -> Self:
        if len(self.parts) < len(self.branches):
            raise ValueError(HOLDS_RUNS.format("RegimePCERegressor"))
        if self.plain_model:
            return self
        # An expert was fitted under its own rows' values, and needs only their warps.
        branches = []
        for branch, part in zip(self.branches, self.parts, strict=True):
            origin, one = np.zeros(1), np.ones(1)
            points = (
                AtomicMarginal(origin, one, (0, 0), m.warp) for m in part.marginals
            )
            bare = replace(part, distribution=JointDistribution(points))
            branches.append(branch._replace(expert=branch.expert._replace(model=bare)))
        return replace(self, branches=tuple(branches))

    def decided(self) -> Self:
        plateaus = (own._replace(snap=own.onset) for own in self.plateaus)
        return replace(self, plateaus=tuple(plateaus))

    def sharpened(self) -> Self:
        gates = (Boundary(g.formula, 0 * g.covariance, 1e-300) for g in self.gates)
        return replace(self, gates=tuple(gates))

    def predict(self, X: np.ndarray) -> np.ndarray:
        total = np.zeros(len(X))
        for expert, rows, weights in self._weighted(X):
            total[rows] += weights * expert.predict(X[rows])
        for plateau in self.plateaus:
            total = plateau.hold(X, total)
        return total

    def gradient(self, X: np.ndarray) -> np.ndarray:
        gradient, predictions = np.zeros(X.shape), self.predict(X)
        for expert, rows, weights in self._weighted(X):
            gradient[rows] += weights[:, None] * expert.gradient(X[rows])
        chances = [gate.chance_above(X) for gate in self.gates]
        for expert, path, weight in self.branches:
            for k, is_above in path:
                rows = np.flatnonzero((chances[k] > 0) & (chances[k] < 1))
                rest = path_chance(tuple(s for s in path if s[0] != k), chances, len(X))
                size = weight * rest[rows] * expert.predict(X[rows])
                slopes = size[:, None] * self.gates[k].gradient(X[rows])
                gradient[rows] += slopes if is_above else -slopes
        gradient[np.isin(predictions, [own.value for own in self.plateaus])] = 0.0
        return gradient

    def deviation(self, X: np.ndarray) -> np.ndarray:
        """Combine the experts' own errors with their disagreement."""
        variance, predictions = np.zeros(len(X)), self.predict(X)
        for expert, rows, weights in self._weighted(X):
            gaps = (expert.predict(X[rows]) - predictions[rows]) / self.scale
            own = expert.deviation(X[rows]) / self.scale
            variance[rows] += weights * (own**2 + gaps**2)
        if self.calibration != 1:
            between = self._variance_between_regimes(X)
            variance = between + self.calibration * np.maximum(variance - between, 0.0)
        for plateau in self.plateaus:
            variance *= plateau.share_of_variance(X)
        return self.scale * np.sqrt(variance)

    def misplacement(self, X: np.ndarray) -> float:
        total, sharp = 0.0, self.sharpened().gates
        for k, gate in enumerate(self.gates):
            points, mass = gate.in_margin(X)
            model = replace(self, gates=(*sharp[:k], gate, *sharp[k + 1 :]))
            total += mass * model._variance_between_regimes(points).sum()
        return float(total)

    def _variance_between_regimes(self, X: np.ndarray) -> np.ndarray:
        """Return what the uncertain boundaries add, over the output's variance."""
        variance, parts = np.zeros(len(X)), [b for b in self.branches if b.path]
        chances = np.reshape(
            [gate.chance_above(X) for gate in self.gates], (-1, len(X))
        )
        if not (near := np.any((chances > 0) & (chances < 1), axis=0)).any():
            return variance
        chances, X = chances[:, near], X[near]
        shares = np.array([path_chance(p.path, [*chances], len(X)) for p in parts])
        y = np.array([part.expert.predict(X) for part in parts])
        y = (y.clip(*bounds_of(self.plateaus)) - self.offset) / self.scale
        squares = shares * (y - np.sum(shares * y, axis=0)) ** 2
        variance[near] = parts[0].weight ** 2 * squares.sum(axis=0)
        return variance

    def draw(self, X: np.ndarray, errors: Errors) -> np.ndarray:
        # Until the end, a row is a draw, and outputs are measured from the prediction.
        sides = [g.draw_sides(X, errors.normals(), errors.rng).T for g in self.gates]
        predictions, chances = self.predict(X), [g.chance_above(X) for g in self.gates]
        means, squares = np.zeros((2, errors.n_draws, len(X)))
        for expert, path, weight in self.branches:
            if len(rows := np.flatnonzero(path_chance(path, chances, len(X)))):
                on_path = [sides[k][:, rows] == is_above for k, is_above in path]
                weights = weight * np.all(on_path, axis=0)
                gaps = (expert.predict(X[rows]) - predictions[rows]) / self.scale
                own = expert.deviation(X[rows]) / self.scale
                means[:, rows] += weights * gaps
                squares[:, rows] += weights * (own**2 + gaps**2)
        variances = self.calibration * np.maximum(squares - means**2, 0.0)
        deviations = errors.resize(self.scale * np.sqrt(variances).T).T
        held = means = predictions + self.scale * means
        y = means + deviations * (normals := errors.normals().T)
        for plateau in self.plateaus:
            y = plateau.moved(X, held := plateau.hold(X, held), y, normals)
        return np.asarray(y.T)

    def _weighted(
        self, X: np.ndarray
    ) -> Iterator[tuple[Expert, np.ndarray, np.ndarray]]:
        chances = [gate.chance_above(X) for gate in self.gates]
        for expert, path, weight in self.branches:
            weights = weight * path_chance(path, chances, len(X))
            if len(rows := np.flatnonzero(weights)):
                yield expert, rows, weights[rows]


class Regimes(NamedTuple):
    """The regimes as the user is told of them.

    They are mostly the model's own. But a floor or a steep front may need no gate, or
    be served best by gates beside it.

    Attributes
    ----------
    formulas : tuple of Formula
        Each boundary is where one of these is 0.
    paths : tuple of Path
        The way to each regime.
    n_runs, means : ndarray of shape (n_regimes,)
        The training rows of each, and their mean output.
    jumps : ndarray of shape (n_boundaries,)
        The output's step across each boundary.
    """

    formulas: tuple[Formula, ...] = ()
    paths: tuple[Path, ...] = ((),)
    n_runs: np.ndarray = np.empty(0, dtype=np.intp)
    means: np.ndarray = np.empty(0)
    jumps: np.ndarray = np.empty(0)

    def apply(self, X: np.ndarray) -> np.ndarray:
        """Return the number of each row's regime."""
        sides = [formula(X) > 0 for formula in self.formulas]
        return np.argmax([path_chance(p, sides, len(X)) for p in self.paths], axis=0)

    def beside(self, k: int, is_above: bool) -> tuple[int, ...]:
        """Return the regimes on one side of a boundary."""
        return tuple(r for r, path in enumerate(self.paths) if (k, is_above) in path)
