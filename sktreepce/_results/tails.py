"""Frozen results about the distribution of a model's output."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .indices import ConfidenceInterval, FrozenResult, data_frame, report


@dataclass(frozen=True, eq=False, repr=False)
class Exceedance(FrozenResult):
    """The probability that the output passes a threshold, and what drives it.

    Attributes
    ----------
    probability : float
        That of the model's prediction, under the inputs' distribution.
    interval : named tuple of float
        ``(low, high)``, for the simulator's own probability.
    confidence_level : float
        Nominal coverage of the interval.
    sampling_error : float
        Two standard errors of ``probability``, from sampling the model alone.
    first_order, total_order : ndarray of shape (n_features,)
        Sobol' indices of the event's indicator, to about 0.02. A total index is about
        the chance that drawing this input again undoes the event. They are 0 if the
        probability is 0 or 1.
    shapley : ndarray of shape (n_features,)
        Its Shapley effects, which sum to 1 also if the inputs are dependent.
    threshold : float
        The threshold.
    tail : {"upper", "lower"}
        Whether the event is ``y > threshold`` or ``y < threshold``.
    feature_names : tuple of str
        The inputs' names.
    includes_noise : bool
        Whether the event is that of a single run, with any noise or randomness of the
        simulator. Otherwise it is that of the mean output.
    """

    probability: float
    interval: ConfidenceInterval
    confidence_level: float
    sampling_error: float
    first_order: np.ndarray
    total_order: np.ndarray
    threshold: float
    tail: str
    feature_names: tuple[str, ...]
    _caveat: str | None
    shapley: np.ndarray
    includes_noise: bool = False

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
        p, low, high = map(in_digits, (self.probability, *self.interval))
        title = (
            f"P(y {'>' if self.tail == 'upper' else '<'} {self.threshold:g}) = {p}, "
            f"{100 * self.confidence_level:g}% interval [{low}, {high}]"
        )
        title += ", with any noise" * self.includes_noise
        columns = self._columns() | {"shapley": self.shapley}
        cells = {key: [f"{v:.2f}" for v in row] for key, row in columns.items()}
        return report(title, self.feature_names, cells, self._caveat)


@dataclass(frozen=True, eq=False, repr=False)
class Quantiles(FrozenResult):
    """Quantiles of the output, with confidence intervals.

    Attributes
    ----------
    q : float or ndarray of shape (n_levels,)
        The probabilities below them.
    quantiles : float or ndarray of shape (n_levels,)
        Those of the model's prediction, under the inputs' distribution.
    interval : named tuple
        ``(low, high)``, each of the shape of ``q``, for the simulator's own quantiles.
    confidence_level : float
        Nominal coverage of each interval, taken alone.
    """

    q: Any
    quantiles: Any
    interval: ConfidenceInterval
    confidence_level: float
    _caveat: str | None = None

    def to_frame(self) -> Any:
        """Return the quantiles as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each ``q``, with columns ``quantile``, ``low`` and ``high``.
        """
        return data_frame(np.atleast_1d(self.q).tolist(), self._columns())

    def _columns(self) -> dict[str, np.ndarray]:
        values = map(np.atleast_1d, (self.quantiles, *self.interval))
        return dict(zip(("quantile", "low", "high"), values, strict=True))

    def __repr__(self) -> str:
        cells = {key: [f"{v:.6g}" for v in row] for key, row in self._columns().items()}
        title = f"Quantiles with {100 * self.confidence_level:g}% intervals"
        names = [f"{q:.10g}" for q in np.atleast_1d(self.q)]
        return report(title, names, cells, self._caveat)


def in_digits(p: float) -> str:
    """Write three digits of a probability, or of its small distance from 1."""
    return f"1 - {1 - p:.3g}" if 0.99 < p < 1 else f"{p:.3g}"
