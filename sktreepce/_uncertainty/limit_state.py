"""A model in normal scores, seen from one of its tails, with the doubt about it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._distributions.joint import NormalSpace, normal_points
from .._model.box_sum import BoxSum
from .._model.mixture import Mixture
from .._model.plateau import Plateau
from .._model.runs import RunMap
from .kriging import Kriging

# Budget: the points that tell which side of a threshold is the rare one.
_N_PILOT = 512


@dataclass(frozen=True, eq=False)
class LimitState:
    """``sign * model``, whose high values are the rare ones.

    Attributes
    ----------
    model, runs
        The surrogate, and the map of its runs, which an old saved model lacks.
    deviation : callable
        Its own error bars, from inputs and predictions.
    kriging : Kriging or None
        The second opinion, which `near` fits.
    """

    model: BoxSum | Mixture
    runs: RunMap | None
    deviation: Callable[[np.ndarray, np.ndarray], np.ndarray]
    kriging: Kriging | None = None
    sign: float = 1.0

    @cached_property
    def space(self) -> NormalSpace:
        """The map from scores to inputs."""
        return NormalSpace(self.model.laws)

    @property
    def plateaus(self) -> tuple[Plateau, ...]:
        """The model's floor and ceiling."""
        return self.model.plateaus if isinstance(self.model, Mixture) else ()

    @property
    def run_values(self) -> np.ndarray:
        """The signed outputs of the mapped runs."""
        y = np.empty(0) if self.runs is None else self.runs.y
        y = self.model.offset + self.model.scale * y
        for plateau in self.plateaus:
            y = np.where(plateau.excess(y) <= plateau.onset, plateau.value, y)
        return self.sign * y

    def near(self, outputs: np.ndarray) -> "LimitState":
        """Return the view that knows its doubt, best of all near some outputs."""
        if self.runs is None:
            return self
        levels = (outputs - self.model.offset) / self.model.scale
        return replace(self, kriging=Kriging(self.model, self.runs, levels))

    def facing(self, threshold: float) -> tuple["LimitState", float]:
        """Return the view of the rarer of ``y > threshold`` and its opposite.

        That event is where the view's values are above the second result.
        """
        pilot = normal_points(_N_PILOT, len(self.model.laws), np.random.default_rng(0))
        view = self.near(np.array([self.sign * threshold]))
        if np.mean(self(pilot) > threshold) <= 0.5:
            return view, threshold
        return replace(view, sign=-self.sign), float(np.nextafter(-threshold, -np.inf))

    def __call__(self, U: np.ndarray) -> np.ndarray:
        """Return the signed predictions."""
        return self.sign * self.model.predict(self.space.inputs(U))

    def shifted(self, n_deviations: float, U: np.ndarray) -> np.ndarray:
        """Return the signed predictions, moved by a multiple of their doubt."""
        X, y, deviations = self._with_doubt(U)
        moved = y + self.sign * n_deviations * deviations
        for plateau in self.plateaus:
            moved = plateau.moved(X, y, moved, self.sign * n_deviations)
        return self.sign * moved

    def margins(self, level: float, U: np.ndarray) -> np.ndarray:
        """Return by how many deviations the model must err to misjudge a level."""
        (X, y, deviations), level = self._with_doubt(U), self.sign * level
        with np.errstate(over="ignore"):
            margins = np.abs(y - level) / np.maximum(deviations, 1e-300)
        for plateau in self.plateaus:
            own = plateau.margins(X, y, level)
            is_edge = plateau.edge and plateau.is_at(level)
            margins = own if is_edge else np.maximum(margins, own)
        return np.asarray(margins)

    def _with_doubt(self, U: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return inputs, predictions, and the larger of two deviations of the error."""
        assert self.kriging
        X = self.space.inputs(U)
        y = self.model.predict(X)
        far = self.model.scale * np.sqrt(self.kriging.squared_error(X))
        return X, y, np.maximum(self.deviation(X, y), far)
