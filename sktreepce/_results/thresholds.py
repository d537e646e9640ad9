"""The thresholds that a sum of trees found, as a table."""

from dataclasses import dataclass
from itertools import repeat, zip_longest
from typing import Any, Self

import numpy as np

from .._model.categories import Categories, in_braces
from .indices import FrozenResult, data_frame, format_table


@dataclass(frozen=True, eq=False, repr=False)
class FoundThresholds(FrozenResult):
    """Where the output jumps or bends, the weightiest threshold first.

    Attributes
    ----------
    feature : ndarray of shape (n_thresholds,)
        Position of the input.
    threshold : ndarray of shape (n_thresholds,)
        Its value at the jump or kink.
    importance : ndarray of shape (n_thresholds,)
        Share of the output's variance that a step of the jump's size would carry. For
        a kink, the share lost by refitting without it. Both are scaled by agreement.
    agreement : ndarray of shape (n_thresholds,)
        Share of the members that found it, at least one half.
    feature_names : tuple of str
        The names of all the inputs.
    labels : tuple of tuple
        For a category, the labels on the upper side; its ``threshold`` lies between
        two of their ranks. Empty for a number.
    """

    feature: np.ndarray
    threshold: np.ndarray
    importance: np.ndarray
    agreement: np.ndarray
    feature_names: tuple[str, ...]
    labels: tuple[tuple[Any, ...], ...] = ()

    @classmethod
    def _of(
        cls, table: np.ndarray, names: tuple[str, ...], categories: Categories
    ) -> Self:
        """Read a table whose columns are the first four attributes."""
        feature, threshold, importance, agreement = table.T.copy()
        feature = feature.astype(np.intp)
        above = map(categories.between, feature, threshold, repeat(np.inf))
        return cls(feature, threshold, importance, agreement, names, tuple(above))

    def __len__(self) -> int:
        return len(self.feature)

    def to_frame(self) -> Any:
        """Return the thresholds as a table.

        Returns
        -------
        pandas.DataFrame
            One row per threshold, labelled with its input's name, with columns
            ``threshold``, ``importance`` and ``agreement``, and ``labels`` if some
            input is a category.
        """
        columns = ["threshold", "importance", "agreement"]
        columns += ["labels"] * any(self.labels)
        return data_frame(
            self._labels(), {name: getattr(self, name) for name in columns}
        )

    def _labels(self) -> list[str]:
        return [self.feature_names[j] for j in self.feature]

    def __repr__(self) -> str:
        if not len(self):
            return "No thresholds found"
        cells = {
            "threshold": [
                in_braces(labels) if labels else f"{value:.6g}"
                for value, labels in zip_longest(self.threshold, self.labels)
            ],
            "importance": [f"{value:.2g}" for value in self.importance],
            "agreement": [f"{value:.0%}" for value in self.agreement],
        }
        return format_table(self._labels(), cells)
