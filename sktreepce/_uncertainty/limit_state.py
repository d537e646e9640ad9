"""A model in normal scores, seen from one of its tails, with its uncertainty."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
from scipy.special import ndtr

from .._distributions.joint import JointDistribution
from .._model.interface import Errors, Model
from .._model.noise import Noise
from .._model.outcome import Outcome, normal_scores
from .._model.runs import RunMap, cells_of, centres_of
from .beyond import extrapolation_error
from .error_process import ErrorProcess

# Budget: the points that tell which side of a threshold is the rare one.
_N_PILOT = 512


@dataclass(frozen=True, eq=False)
class LimitState:
    """``sign * model``, whose high values are the rare ones.

    Attributes
    ----------
    whole, runs
        The surrogate, and the map of its runs, which an old saved model lacks.
    original : Model or None
        The surrogate as it was fitted, if ``whole`` has another distribution.
    process : ErrorProcess or None
        It is fitted by `near`.
    noise : Noise or None
        The simulator's noise, if it is known, and so no part of the model's error.
    is_single : bool
        Whether the event is that of a single noisy run, and not of the mean.
    """

    whole: Model
    runs: RunMap | None
    original: Model | None = None
    process: ErrorProcess | None = None
    sign: float = 1.0
    noise: Noise | None = None
    is_single: bool = False

    @property
    def model(self) -> Model:
        """The surrogate's one output, or the one that stands for a field."""
        return self.whole.leading

    @property
    def distribution(self) -> JointDistribution:
        """That of the inputs."""
        return self.whole.distribution

    @property
    def trained(self) -> Model:
        """That output with the marginals of its fit, in which the runs are mapped."""
        return self.original.decided().leading if self.original else self.model

    @property
    def run_points(self) -> np.ndarray:
        """The mapped runs, as points ``U`` of the distribution."""
        assert self.runs
        if not self.original:
            return self.runs.scores
        return self.distribution.to_normal(
            self.trained.distribution.near_scores(self.runs.scores)
        )

    def coarse(self, X: np.ndarray) -> np.ndarray:
        """Return the `run_points` that runs with these inputs would have."""
        space = self.trained.distribution
        scores = centres_of(cells_of(space.scores(X)))
        return (
            self.distribution.to_normal(space.near_scores(scores))
            if self.original
            else scores
        )

    @property
    def run_values(self) -> np.ndarray:
        """The signed outputs of the mapped runs."""
        y = np.empty(0) if self.runs is None else self.runs.y
        y = self.model.offset + self.model.scale * y
        for plateau in self.model.plateaus:
            y = np.where(plateau.excess(y) <= plateau.onset, plateau.value, y)
        return self.sign * y

    def near(self, outputs: np.ndarray) -> "LimitState":
        """Return the view that knows its uncertainty, best of all near some outputs."""
        if self.runs is None:
            return self
        levels = (outputs - self.model.offset) / self.model.scale
        return replace(self, process=ErrorProcess(self.trained, self.runs, levels))

    def facing(self, threshold: float) -> tuple["LimitState", float]:
        """Return the view of the rarer of ``y > threshold`` and its opposite.

        That event is where the view's values are above the second result.
        """
        pilot = self.model.predict(self.distribution.spread_points(_N_PILOT))
        view = self.near(np.array([self.sign * threshold]))
        if np.mean(self.sign * pilot > threshold) <= 0.5:
            return view, threshold
        return replace(view, sign=-self.sign), float(np.nextafter(-threshold, -np.inf))

    def __call__(self, U: np.ndarray) -> np.ndarray:
        """Return the signed predictions."""
        return self.values(self.distribution.at_normal(U))

    def values(self, X: np.ndarray) -> np.ndarray:
        """Return the same, given the inputs."""
        return self.sign * self.model.predict(X)

    @property
    def is_noisy(self) -> bool:
        """Whether a point passes a level only with some chance."""
        return self.is_single

    def scatter(self, X: np.ndarray) -> np.ndarray:
        """Return the standard deviation of a run around those values."""
        assert self.noise
        return self.noise.deviation(X, self.model)

    def lucky(self, n_deviations: float, U: np.ndarray) -> np.ndarray:
        """Return the signed output of a run whose noise is so many deviations."""
        X = self.distribution.at_normal(U)
        return self.values(X) + n_deviations * self.scatter(X)

    def chances(
        self, level: float, X: np.ndarray, values: np.ndarray, factors: Any = 1.0
    ) -> np.ndarray:
        """Return the chance that a run passes a level, for columns of its values.

        Each column's noise is multiplied by one of the ``factors``.
        """
        if not self.is_noisy:
            return 1.0 * (values > level)
        with np.errstate(over="ignore"):
            scores = (values.T - level) / np.maximum(scatter := self.scatter(X), 1e-300)
            scores[(scores == 0) & (scatter == 0)] = -np.inf
            return np.asarray(ndtr(scores.T / factors))

    def shifted(self, n_deviations: float, U: np.ndarray) -> np.ndarray:
        """Return the signed predictions, moved by a multiple of their uncertainty."""
        X, y, deviations = self._with_deviations(U)
        moved = y + self.sign * n_deviations * deviations
        for plateau in self.model.plateaus:
            moved = plateau.moved(X, y, moved, self.sign * n_deviations)
        return self.sign * moved

    def margins(self, level: float, U: np.ndarray) -> np.ndarray:
        """Return by how many deviations the model must err to misjudge a level."""
        (X, y, deviations), level = self._with_deviations(U), self.sign * level
        with np.errstate(over="ignore"):
            margins = np.abs(y - level) / np.maximum(deviations, 1e-300)
        for plateau in self.model.plateaus:
            own = plateau.margins(X, y, level)
            is_edge = plateau.edge and plateau.is_at(level)
            margins = own if is_edge else np.maximum(margins, own)
        return np.asarray(margins)

    def draws(self, U: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return a column of the simulator's signed outputs for each joint draw."""
        assert self.process
        X = self.distribution.at_normal(U)
        far = self._second_opinion(X, self.model.predict(X))[:, None]
        normals = partial(self.process.normals(X, rng), count)
        errors = Errors(
            count, normals, lambda own: np.maximum(far, self._misfit(own, X)), rng
        )
        return self.sign * self.model.draw(X, errors)

    def _with_deviations(
        self, U: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return inputs, predictions, and the larger of two deviations of the error."""
        X = self.distribution.at_normal(U)
        y = self.model.predict(X)
        return (
            X,
            y,
            np.maximum(
                self._misfit(self.model.deviation(X), X), self._second_opinion(X, y)
            ),
        )

    def _misfit(self, bars: np.ndarray, X: np.ndarray) -> np.ndarray:
        """Take any known noise out of the model's error bars."""
        return self.noise.misfit(bars, X) if self.noise else bars

    def _second_opinion(self, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the deviation of the predictions ``y`` that the process expects."""
        assert self.process
        far = self.model.scale * np.sqrt(self.process.squared_error(X, not self.noise))
        if self.original:
            # The process is laid out only where the fit's marginals have mass.
            low, high = np.transpose([own.support for own in self.trained.marginals])
            rows = ((low > X) | (high < X)).any(axis=1)
            beyond = extrapolation_error(self.trained, self.runs, X[rows], y[rows])
            far[rows] = np.hypot(far[rows], beyond)
        return np.asarray(far)


class OutcomeState(LimitState):
    """The same view of an `Outcome`, whose values are the normal scores of its chance.

    A run then passes the level 0 as if it had a noise of 1.
    """

    @property
    def _outcome(self) -> Outcome:
        return cast(Outcome, self.whole)

    @property
    def run_values(self) -> np.ndarray:
        middle = self.sign * (self._outcome.low + self._outcome.high) / 2
        return np.asarray(np.sign(super().run_values - middle))

    @property
    def is_noisy(self) -> bool:
        return True

    def near(self, outputs: np.ndarray) -> "OutcomeState":
        return self

    def facing(self, threshold: float) -> tuple["OutcomeState", float]:
        """Return the view of the rarer outcome; any threshold lies between the two."""
        chances = self._outcome.chances(self.distribution.spread_points(_N_PILOT))
        return replace(self, sign=1.0 if chances[1].mean() <= 0.5 else -1.0), 0.0

    def values(self, X: np.ndarray) -> np.ndarray:
        return self.sign * normal_scores(self._outcome.chances(X))

    def scatter(self, X: np.ndarray) -> np.ndarray:
        return np.ones(len(X))

    def shifted(self, n_deviations: float, U: np.ndarray) -> np.ndarray:
        X = self.distribution.at_normal(U)
        return self.values(X) + n_deviations * self._uncertainty(X)

    def margins(self, level: float, U: np.ndarray) -> np.ndarray:
        X = self.distribution.at_normal(U)
        return np.asarray(np.abs(self.values(X)) / self._uncertainty(X))

    def draws(self, U: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        X = self.distribution.at_normal(U)
        return self.sign * normal_scores(self._outcome.draw_chances(X, count, rng))

    def _uncertainty(self, X: np.ndarray) -> np.ndarray:
        """Return the part of that noise which more runs would remove."""
        model = self._outcome
        whole = (model.high - model.low) * np.sqrt(model.chances(X).prod(axis=0))
        return np.asarray(
            (model.deviation(X) + 1e-12 * model.scale) / (whole + 1e-12 * model.scale)
        )
