"""The main effect of one input."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .indices import FrozenResult, data_frame, report


@dataclass(frozen=True, eq=False, repr=False)
class MainEffect(FrozenResult):
    """The mean output at each value of one input.

    Attributes
    ----------
    grid : ndarray of shape (n_points,)
        Values of the input, or the labels of a category.
    values : ndarray of shape (n_points,) or (n_points, n_outputs)
        The mean prediction there, with the other inputs drawn from their distributions.
    feature_name : str
        The input's name.
    sampling_error : float
        0 if the values are exact. If they were sampled, two standard errors of the
        least precise one, in the output's units.
    """

    grid: np.ndarray
    values: np.ndarray
    feature_name: str
    sampling_error: float = 0.0
    _caveat: str | None = None

    def to_frame(self) -> Any:
        """Return the effect as a table.

        Returns
        -------
        pandas.DataFrame
            One row per point of the grid, with the column ``mean``, or for a field one
            numbered column per output.
        """
        columns: dict[Any, np.ndarray] = {"mean": self.values}
        if self.values.ndim > 1:
            columns = dict(enumerate(self.values.T))
        return data_frame(self.grid.tolist(), columns).rename_axis(self.feature_name)

    def __repr__(self) -> str:
        count = len(self.grid)
        rows = np.unique(np.linspace(0, count - 1, 11).round().astype(int))
        title = f"Main effect of {self.feature_name}, at {len(rows)} of {count} points"
        if self.sampling_error:
            title += f", sampled to within {self.sampling_error:.2g}"
        names = [
            f"{x:.6g}" if isinstance(x, float) else str(x) for x in self.grid[rows]
        ]
        means = self.values.reshape(count, -1).mean(axis=1)[rows]
        column = "mean" if self.values.ndim == 1 else "mean of the outputs"
        return report(title, names, {column: [f"{v:.6g}" for v in means]}, self._caveat)
