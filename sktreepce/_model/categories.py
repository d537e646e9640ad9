"""The labels of categorical inputs, which a model knows by their ranks."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

Labels = Mapping[int, tuple[Hashable, ...]]


class Categories(NamedTuple):
    """The labels of each categorical column, by rank.

    The ranks follow the output, which flatters held-out errors. ``optimism`` is the
    factor on their squares that pays for it.
    """

    labels: Labels
    optimism: float = 1.0

    def flags(self, n_features: int) -> np.ndarray:
        """Flag the categorical inputs."""
        return np.isin(np.arange(n_features), [*self.labels])

    def columns(self, X: np.ndarray) -> list[np.ndarray]:
        """Return the columns of a table, with labels for ranks."""
        return [
            np.array(self.labels[j], object)[x.astype(np.intp)]
            if j in self.labels
            else x
            for j, x in enumerate(X.T)
        ]

    def between(self, feature: int, low: float, high: float) -> tuple[Hashable, ...]:
        """Return the labels with ``low <= rank < high``; none for a number."""
        ranked = enumerate(self.labels.get(feature, ()))
        return tuple(label for rank, label in ranked if low <= rank < high)


NO_CATEGORIES = Categories({})


def in_braces(labels: Sequence[Hashable]) -> str:
    """Write a set of labels."""
    return "{" + ", ".join(map(str, labels)) + "}"
