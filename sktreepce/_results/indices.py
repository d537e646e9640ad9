"""Frozen results of the sensitivity analyses."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from textwrap import fill
from typing import Any, NamedTuple, Self

import numpy as np


class FrozenResult:
    """Base of the result dataclasses: their arrays cannot be written to."""

    def __post_init__(self) -> None:
        for field in fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            for array in value if isinstance(value, tuple) else (value,):
                if isinstance(array, np.ndarray):
                    array.flags.writeable = False


def format_table(names: Sequence[str], columns: Mapping[str, Sequence[str]]) -> str:
    """Lay out one row per input."""
    first = max(map(len, names))
    widths = [max(len(title), *map(len, cells)) for title, cells in columns.items()]
    rows = [("", *columns), *zip(names, *columns.values(), strict=True)]
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)])
        for name, *cells in rows
    )


def report(
    title: str,
    names: Sequence[str],
    columns: Mapping[str, Sequence[str]],
    caveat: str | None,
) -> str:
    """Return a titled table, followed by the caveat if there is one."""
    lines = [title, format_table(names, columns)]
    return "\n".join([*lines, fill(caveat, 88)] if caveat else lines)


def data_frame(names: Sequence[Any], columns: Mapping[str, np.ndarray]) -> Any:
    """Return a pandas frame with one row per input."""
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError("to_frame needs pandas: pip install pandas") from error
    return pd.DataFrame(dict(columns), index=list(names), copy=True)


@dataclass(frozen=True, eq=False, repr=False)
class SobolIndices(FrozenResult):
    """Moments and Sobol' indices of a fitted model.

    Attributes
    ----------
    first_order : ndarray of shape (n_features,)
        Share of the variance that each input explains alone.
    total_order : ndarray of shape (n_features,)
        Share that involves each input, its interactions included.
    mean, variance : float
        Moments of the prediction under the inputs' distribution.
    feature_names : tuple of str
        The inputs' names.
    sampling_error : float
        0 if the indices are exact. If they were sampled, two standard errors of the
        least precise one.
    """

    first_order: np.ndarray
    total_order: np.ndarray
    mean: float
    variance: float
    feature_names: tuple[str, ...]
    _caveat: str | None = None
    sampling_error: float = 0.0

    @classmethod
    def _of(
        cls,
        engine: Any,
        model: Any,
        names: tuple[str, ...],
        caveat: Callable[[float], str | None],
    ) -> Self:
        (first, total), error = engine.of_inputs()
        mean = model.offset + model.scale * engine.mean
        variance = model.scale * model.scale * engine.variance
        variance = 0.0 if engine.is_constant else variance
        return cls(first, total, mean, variance, names, caveat(error), error)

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
        digits = 4 if self.sampling_error else 6
        moments = f"mean {self.mean:.{digits}g}, variance {self.variance:.{digits}g}"
        title = f"Sobol' indices ({moments})"
        if self.sampling_error:
            title += f", sampled to within {self.sampling_error:.2g}"
        return report(title, self.feature_names, cells, self._caveat)


@dataclass(frozen=True, eq=False)
class GroupIndices(FrozenResult):
    """Sobol' indices of a group of inputs.

    Attributes
    ----------
    closed : float
        Share of the variance that the group explains without the other inputs.
    total : float
        Share that involves at least one input of the group.
    feature_names : tuple of str
        The group's inputs, in column order.
    sampling_error : float
        0 if the indices are exact. If they were sampled, two standard errors of the
        least precise one.
    """

    closed: float
    total: float
    feature_names: tuple[str, ...]
    sampling_error: float = 0.0


class ConfidenceInterval(NamedTuple):
    """The ends of an interval, or arrays of the ends of several."""

    low: Any
    high: Any


@dataclass(frozen=True, eq=False, repr=False)
class SobolIntervals(FrozenResult):
    """Estimates of the Sobol' indices, with confidence intervals.

    Attributes
    ----------
    first_order, total_order : ndarray of shape (n_features,)
        The estimates.
    first_order_interval, total_order_interval : named tuple of ndarray
        ``(low, high)``, each of shape (n_features,). They enclose the estimates.
    confidence_level : float
        Nominal coverage of each interval, taken alone.
    feature_names : tuple of str
        The inputs' names.
    """

    first_order: np.ndarray
    total_order: np.ndarray
    first_order_interval: ConfidenceInterval
    total_order_interval: ConfidenceInterval
    confidence_level: float
    feature_names: tuple[str, ...]
    _caveat: str | None = None

    def to_frame(self) -> Any:
        """Return the indices and their intervals as a table.

        Returns
        -------
        pandas.DataFrame
            One row per input, with columns ``first_order``, ``first_order_low``,
            ``first_order_high``, and the same three for ``total_order``.
        """
        columns = {
            key + suffix: column
            for key, triple in self._triples().items()
            for suffix, column in zip(("", "_low", "_high"), triple, strict=True)
        }
        return data_frame(self.feature_names, columns)

    def _triples(self) -> dict[str, np.ndarray]:
        return {
            "first_order": np.array([self.first_order, *self.first_order_interval]),
            "total_order": np.array([self.total_order, *self.total_order_interval]),
        }

    def __repr__(self) -> str:
        cells = {
            key: [f"{v:.4f} [{low:.4f}, {high:.4f}]" for v, low, high in triple.T]
            for key, triple in self._triples().items()
        }
        title = f"Sobol' indices with {100 * self.confidence_level:g}% intervals"
        return report(title, self.feature_names, cells, self._caveat)


class IndexArray(np.ndarray):
    """A read-only array whose axes run over the inputs, and that knows their names.

    Arithmetic, reductions and indexing give plain arrays, since their entries no
    longer match the names.

    Attributes
    ----------
    feature_names : tuple of str or None
        The inputs' names. None for a rearranged copy or view.
    sampling_error : float
        0 if the values are exact. If they were sampled, two standard errors of the
        least precise one.
    """

    feature_names: tuple[str, ...] | None = None
    sampling_error: float = 0.0

    def __new__(
        cls,
        values: np.ndarray,
        feature_names: tuple[str, ...] | None,
        sampling_error: float = 0.0,
    ) -> Self:
        array = np.array(values).view(cls)
        array.feature_names, array.sampling_error = feature_names, sampling_error
        # Sorting in place would otherwise put the values under the wrong names.
        array.flags.writeable = feature_names is None
        return array

    def to_frame(self) -> Any:
        """Return the values as a table.

        Returns
        -------
        pandas.DataFrame
            One row per input. A matrix has one column per input too, and a vector the
            single column ``share``.
        """
        if self.feature_names is None:
            raise ValueError(
                "This array was derived from a result and has lost its names; "
                "call to_frame on the result itself."
            )
        return data_frame(self.feature_names, self._columns(self.feature_names))

    def _columns(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        if self.ndim == 1:
            return {"share": self[:]}
        return {name: self[:, j] for j, name in enumerate(names)}

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key]

    def __array_wrap__(
        self, array: np.ndarray, context: Any = None, return_scalar: bool = False
    ) -> Any:
        return np.asarray(array)[()]

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
        result = super().__array_function__(func, types, args, kwargs)
        return np.asarray(result) if isinstance(result, IndexArray) else result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (np.asarray(self), self.feature_names, self.sampling_error)

    def __deepcopy__(self, memo: Any) -> Self:
        return type(self)(self, self.feature_names, self.sampling_error)

    def __repr__(self) -> str:
        if self.feature_names is None:
            return repr(np.asarray(self))
        columns = self._columns(self.feature_names)
        cells = {key: [f"{v:.4f}" for v in row] for key, row in columns.items()}
        table, error = format_table(self.feature_names, cells), self.sampling_error
        return f"{table}\nSampled to within {error:.2g}" if error else table

    def __str__(self) -> str:
        return str(np.asarray(self)) if self.feature_names is None else repr(self)
