"""A floor or a ceiling: an output that the simulator gives exactly, in some region."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .boundary import LEAST_CHANCE, Boundary


class Plateau(NamedTuple):
    """Resting on ``value`` is an event, with a probability of its own.

    Attributes
    ----------
    value, sign : float
        The sign is 1 for a floor, and -1 for a ceiling.
    onset : float
        If an estimate of the output is this near the value, the event is likelier than
        not.
    snap : float
        If it is this near, the value is predicted. That is less than ``onset`` where
        the output jumps off the plateau, since a mean of both sides then errs least.
    edge : Boundary or None
        The plateau lies below it, as far as the runs that are on and off it can tell.
    """

    value: float
    sign: float
    onset: float = 0.0
    snap: float = 0.0
    edge: Boundary | None = None

    def excess(self, y: np.ndarray) -> np.ndarray:
        """Return how far some outputs are from the value, on the side they can be."""
        return np.asarray(self.sign * (y - self.value))

    def has_most_of(self, y: np.ndarray) -> bool:
        """Tell whether more than half of some outputs rest on the value."""
        return bool(2 * np.sum(y == self.value) > len(y))

    def hold(self, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Put the value in place of the estimates ``y`` that rest on it."""
        rests = self.excess(y) <= self.snap
        if self.edge:
            rests |= self.edge.chance_above(X) == 0
        return np.where(rests, self.value, y)

    def share_of_variance(self, X: np.ndarray) -> np.ndarray | float:
        """Return the share of an estimate's variance that the plateau leaves."""
        if not self.edge:
            return 1.0
        return np.asarray(np.clip(2 * self.edge.chance_above(X), LEAST_CHANCE, 1.0))

    def moved(
        self, X: np.ndarray, y: np.ndarray, moved: np.ndarray, n_deviations: Any
    ) -> np.ndarray:
        """Correct the outputs that ``y`` has been ``moved`` to, by so many deviations.

        A point changes sides only if its output and the edge both allow it. The points
        run along the last axis.
        """
        was_off, is_off = self.excess(y) > self.onset, self.excess(moved) > self.onset
        if self.edge:
            allows = self.edge.standard_scores(X) + self.sign * n_deviations > 0
            is_off = np.where(was_off, is_off | allows, is_off & allows)
        least = np.nextafter(self.value + self.sign * self.onset, self.sign * np.inf)
        off = self.sign * np.maximum(self.sign * moved, self.sign * least)
        return np.where(is_off, off, self.value)

    def margins(self, X: np.ndarray, y: np.ndarray, level: float) -> np.ndarray:
        """Return by how many deviations the edge must err for ``y`` to pass a level."""
        if not self.edge:
            return np.zeros(len(y))
        distances = np.abs(self.edge.standard_scores(X))
        return np.asarray(distances * ((y == self.value) | self.is_at(level)))

    def is_at(self, level: float) -> bool:
        """Tell whether passing a level is the same as leaving the plateau."""
        return self.sign * (level - self.value) <= self.onset


def bounds_of(plateaus: Sequence[Plateau]) -> tuple[float, float]:
    """Return the floor and the ceiling, or infinities."""
    values = {own.sign: own.value for own in plateaus}
    return values.get(1.0, -np.inf), values.get(-1.0, np.inf)
