"""What ``TransformedTargetRegressor`` does to the output."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._model.interface import Function
from .._runtime.quiet import holding_filters

# Outputs at which a transform is tried, in standard deviations from the mean.
_SCORES = np.sinh(np.linspace(-8, 8, 1601))
_MIDDLE = len(_SCORES) // 2


@dataclass(frozen=True, eq=False)
class Output:
    """The ``transformers`` of the output, outermost first, or none.

    ``offset`` and ``scale`` are the mean and deviation of what the estimator was given.
    """

    transformers: Sequence[Any]
    offset: float
    scale: float

    def forward(self, y: Any) -> Any:
        """Return what the estimator sees of some outputs."""
        for transformer in self.transformers:
            y = _apply(transformer.transform, y)
        return y

    def restore(self, t: Any) -> Any:
        """Return the user's outputs, given the estimator's."""
        for transformer in reversed(self.transformers):
            t = _apply(transformer.inverse_transform, t)
        return t

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        t = self.offset + self.scale * _SCORES
        return t, self.restore(t)

    @cached_property
    def slope(self) -> float | None:
        """The user's output for a unit of the estimator's, if that is a constant."""
        if not self.transformers:
            return 1.0
        t, y = self._table
        with np.errstate(all="ignore"):
            slope = (y[-1] - y[0]) / (t[-1] - t[0])
            line = y[_MIDDLE] + slope * (t - self.offset)
            is_linear = np.allclose(y, line, 1e-9, 1e-9 * abs(slope) * self.scale)
        return float(slope) if is_linear and np.isfinite(y).all() else None

    @property
    def is_logged(self) -> bool:
        """Whether the estimator's output is the natural logarithm of the user's."""
        t, y = map(self._near, self._table)
        with np.errstate(all="ignore"):
            return bool(np.allclose(np.exp(t), y, 1e-13, 0))

    @cached_property
    def sign(self) -> float:
        """1 if the user's output rises with the estimator's, and -1 if it falls."""
        if self.slope is not None:
            return float(np.sign(self.slope))
        return float(np.sign(np.nansum(np.sign(np.diff(self._near(self._table[1]))))))

    def _near(self, values: np.ndarray) -> np.ndarray:
        return values[np.abs(_SCORES) < 0.5]

    def restore_quantiles(self, t: np.ndarray) -> np.ndarray:
        """Restore values without changing their order, even far from the runs."""
        if self.slope is not None:
            return np.where(np.isinf(t), self.sign * t, self.restore(t))
        grid, y = self._table
        with np.errstate(invalid="ignore"):
            turns = np.flatnonzero(~(self.sign * np.diff(y) >= 0))
        low = max(grid[turns[turns < _MIDDLE] + 1], default=-np.inf)
        high = min(grid[turns[turns >= _MIDDLE]], default=np.inf)
        held = np.clip(t, low, high)
        return np.where(np.isinf(held), self.sign * held, self.restore(held))

    def level(self, threshold: float) -> float:
        """Return what the estimator sees of a threshold."""
        if not self.transformers:
            return threshold
        try:
            level = float(self.forward(np.array([threshold]))[0])
        except ValueError:
            level = np.nan
        back = self.restore_quantiles(np.array([level]))[0]
        spread = np.ptp(self._near(self._table[1]))
        if not (np.isfinite(level) and np.isclose(back, threshold, atol=1e-6 * spread)):
            raise ValueError(
                f"threshold={threshold:g} is outside the range of outputs that the "
                "target's transformer can take there and back."
            )
        return level


class Restored(Function):
    """A model followed by the inverse of its output's transform."""

    def __init__(self, model: Function, output: Output) -> None:
        self._model, self._output = model, output
        self.distribution = model.distribution
        around = model.offset + model.scale * np.array([-0.5, 0.0, 0.5])
        low, self.offset, high = output.restore_quantiles(around).tolist()
        self.scale = abs(high - low) or 1.0

    @property
    def n_coefficients(self) -> int:
        return self._model.n_coefficients

    @property
    def cost(self) -> int:
        return self._model.cost

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Evaluate it, in the user's units."""
        y = self._output.restore(t := self._model.predict(X))
        if not np.isfinite(y).all():
            raise ValueError(
                f"The model predicts {t[~np.isfinite(y)][0]:g} for some inputs, which "
                "the target's transformer cannot turn back into a finite output. Drop "
                "the transformer: RegimePCERegressor tries logs and powers itself."
            )
        return np.asarray(y)


def _apply(function: Any, values: Any) -> np.ndarray:
    """Call a transformer, which takes one column of finite numbers."""
    result = np.array(values, dtype=np.float64)
    if (is_finite := np.isfinite(result)).any():
        with np.errstate(all="ignore"), holding_filters(Warning):
            result[is_finite] = np.ravel(function(result[is_finite][:, None]))
    return result
