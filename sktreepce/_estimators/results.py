"""Frozen results of the sensitivity analyses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from textwrap import fill
from typing import Any

import numpy as np


class FrozenResult:
    """Base of the result dataclasses: their arrays cannot be written to."""

    def __post_init__(self) -> None:
        for field in fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            if isinstance(value, np.ndarray):
                value.flags.writeable = False


def format_table(names: Sequence[str], columns: Mapping[str, Sequence[str]]) -> str:
    """Lay out one row per input."""
    first = max(map(len, names))
    widths = [max(len(title), *map(len, cells)) for title, cells in columns.items()]
    rows = [("", *columns), *zip(names, *columns.values(), strict=True)]
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)])
        for name, *cells in rows
    )


def data_frame(names: Sequence[str], columns: Mapping[str, np.ndarray]) -> Any:
    """Return a pandas frame with one row per input."""
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError("to_frame needs pandas: pip install pandas") from error
    return pd.DataFrame(dict(columns), index=list(names), copy=True)


@dataclass(frozen=True, eq=False, repr=False)
class SobolIndices(FrozenResult):
    """Exact moments and Sobol' indices of a fitted model.

    Attributes
    ----------
    first_order : ndarray of shape (n_features,)
        Share of the variance that each input explains alone.
    total_order : ndarray of shape (n_features,)
        Share that involves each input, its interactions included.
    mean, variance : float
        Moments of the prediction under the product of the input laws.
    feature_names : tuple of str
        The inputs' names.
    """

    first_order: np.ndarray
    total_order: np.ndarray
    mean: float
    variance: float
    feature_names: tuple[str, ...]
    _caveat: str | None = None

    def to_frame(self) -> Any:
        """Return the indices as a table.

        Returns
        -------
        pandas.DataFrame
            One row per input, with columns ``first_order`` and ``total_order``.
        """
        return data_frame(self.feature_names, self._columns())

    def _columns(self) -> dict[str, np.ndarray]:
        return {"first_order": self.first_order, "total_order": self.total_order}

    def __repr__(self) -> str:
        cells = {key: [f"{v:.4f}" for v in row] for key, row in self._columns().items()}
        lines = [
            f"Sobol' indices (mean {self.mean:.6g}, variance {self.variance:.6g})",
            format_table(self.feature_names, cells),
        ]
        return "\n".join([*lines, fill(self._caveat, 88)] if self._caveat else lines)
