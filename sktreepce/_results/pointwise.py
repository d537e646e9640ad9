"""The indices at each output of a field."""

from dataclasses import dataclass
from textwrap import fill
from typing import Any

import numpy as np

from .indices import FrozenResult, data_frame, format_table

# Tuned: past this relative error, an output's indices say little about the simulator.
POOR_ERROR = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class PointwiseIndices(FrozenResult):
    """Moments and Sobol' indices of each output of a field.

    Attributes
    ----------
    first_order, total_order : ndarray of shape (n_outputs, n_features)
        Shares of each output's own variance; 0 for a constant output.
    mean, variance : ndarray of shape (n_outputs,)
        Moments of the predictions under the inputs' distribution.
    held_out_error : ndarray of shape (n_outputs,)
        Each output's mean squared error on new runs, over its variance. Where it is
        large, the indices describe the surrogate and not the simulator.
    sampling_errors : ndarray of shape (n_outputs,)
        0 if the indices are exact. If they were sampled, two standard errors of each
        output's least precise one.
    feature_names, output_names : tuple of str
        The names of the columns and of the rows.
    """

    first_order: np.ndarray
    total_order: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    held_out_error: np.ndarray
    sampling_errors: np.ndarray
    feature_names: tuple[str, ...]
    output_names: tuple[str, ...]
    _caveat: str | None = None

    @property
    def sampling_error(self) -> float:
        """The largest of the ``sampling_errors``."""
        return float(self.sampling_errors.max())

    def to_frame(self) -> Any:
        """Return the indices as a table.

        Returns
        -------
        pandas.DataFrame
            One row per output. ``frame["first_order"]`` and ``frame["total_order"]``
            each have a column per input.
        """
        columns: dict[Any, np.ndarray] = {
            (kind, name): column
            for kind in ("first_order", "total_order")
            for name, column in zip(
                self.feature_names, getattr(self, kind).T, strict=True
            )
        }
        return data_frame(self.output_names, columns)

    def __repr__(self) -> str:
        count = len(self.output_names)
        rows = np.unique(np.linspace(0, count - 1, 10).round().astype(int))
        table = np.column_stack([self.total_order, self.held_out_error])[rows]
        titles = [*self.feature_names, "(held-out error)"]
        cells = {
            t: [f"{v:.4f}" for v in c] for t, c in zip(titles, table.T, strict=True)
        }
        title = f"Total Sobol' indices at {len(rows)} of {count} outputs"
        if self.sampling_error:
            typical = np.median(self.sampling_errors[self.sampling_errors > 0])
            title += f", sampled to within {typical:.2g} in the median"
        lines = [title, format_table([self.output_names[i] for i in rows], cells)]
        return "\n".join([*lines, fill(self._caveat, 88)] if self._caveat else lines)
