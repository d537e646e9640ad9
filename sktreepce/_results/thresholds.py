"""The thresholds that a sum of trees found, as a table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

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
    """

    feature: np.ndarray
    threshold: np.ndarray
    importance: np.ndarray
    agreement: np.ndarray
    feature_names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.feature)

    def to_frame(self) -> Any:
        """Return the thresholds as a table.

        Returns
        -------
        pandas.DataFrame
            One row per threshold, labelled with its input's name, with columns
            ``threshold``, ``importance`` and ``agreement``.
        """
        columns = ("threshold", "importance", "agreement")
        return data_frame(
            self._labels(), {name: getattr(self, name) for name in columns}
        )

    def _labels(self) -> list[str]:
        return [self.feature_names[j] for j in self.feature]

    def __repr__(self) -> str:
        if not len(self):
            return "No thresholds found"
        cells = {
            "threshold": [f"{value:.6g}" for value in self.threshold],
            "importance": [f"{value:.2g}" for value in self.importance],
            "agreement": [f"{value:.0%}" for value in self.agreement],
        }
        return format_table(self._labels(), cells)
