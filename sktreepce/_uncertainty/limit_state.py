"""A model in normal scores, seen from one of its tails, with its uncertainty."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._distributions.joint import JointDistribution
from .._model.interface import Errors, Model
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
    """

    whole: Model
    runs: RunMap | None
    original: Model | None = None
    process: ErrorProcess | None = None
    sign: float = 1.0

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
        return self.sign * self.model.predict(self.distribution.at_normal(U))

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
        errors = Errors(count, normals, partial(np.maximum, far), rng)
        return self.sign * self.model.draw(X, errors)

    def _with_deviations(
        self, U: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return inputs, predictions, and the larger of two deviations of the error."""
        X = self.distribution.at_normal(U)
        y = self.model.predict(X)
        return X, y, np.maximum(self.model.deviation(X), self._second_opinion(X, y))

    def _second_opinion(self, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the deviation of the predictions ``y`` that the process expects."""
        assert self.process
        far = self.model.scale * np.sqrt(self.process.squared_error(X))
        if self.original:
            # The process is laid out only where the fit's marginals have mass.
            low, high = np.transpose([own.support for own in self.trained.marginals])
            rows = ((low > X) | (high < X)).any(axis=1)
            beyond = extrapolation_error(self.trained, self.runs, X[rows], y[rows])
            far[rows] = np.hypot(far[rows], beyond)
        return np.asarray(far)
