"""The simulator's own noise, which no number of runs would take away."""

from typing import Any, NamedTuple

import numpy as np

from .box_sum import BoxSum
from .interface import Model


class Shape(NamedTuple):
    """The log of a variance: a box model, held within its range on the runs."""

    model: BoxSum
    low: float
    high: float

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """Return the variance."""
        return np.asarray(np.exp(self.model.predict(X).clip(self.low, self.high)))


class Noise(NamedTuple):
    """Independent normal noise on each run.

    Attributes
    ----------
    size : float or ndarray of shape (n_outputs,)
        Its standard deviation in the output's units, where the ``shape`` is 1.
    shape : Shape or None
        The factor on its variance, unless that is even.
    in_bars, least_share
        A model's error bars are set by held-out runs, and so hold noise too. That part
        has the deviation ``in_bars``, and leaves at least ``least_share`` of a bar's
        square.
    error : float
        The relative standard error of ``size``.
    is_repeated : bool
        Whether replicates show it. Otherwise it is inferred from the residuals.
    in_fit : float
        The ``shape`` of the runs that set the bars, if quiet ones had most weight.
    """

    size: Any
    shape: Shape | None = None
    in_bars: Any = 0.0
    least_share: float = 1.0
    error: float = 0.0
    is_repeated: bool = False
    in_fit: float = np.inf

    def deviation(self, X: np.ndarray, model: Model) -> np.ndarray:
        """Return its standard deviation, which is 0 on a plateau of the model."""
        factors = np.sqrt(self.shape(X)) if self.shape else np.ones(len(X))
        if model.plateaus:
            factors *= ~np.isin(model.predict(X), [own.value for own in model.plateaus])
        return np.asarray(np.multiply.outer(factors, self.size))

    def misfit(self, bars: np.ndarray, X: np.ndarray) -> np.ndarray:
        """Take the noise out of a model's bars, by point, any output and any draw."""
        held = np.reshape(self.in_bars, (-1, *[1] * (bars.ndim - 2)))
        ratios = np.divide(held, bars, out=np.ones(bars.shape), where=bars > held)
        shares = np.maximum(1 - ratios**2, self.least_share)
        if self.shape:
            # A fit is less sure where its runs are noisier.
            excess = np.maximum(self.shape(X) / self.in_fit - 1, 0.0)
            shares += (self.least_share * excess * (ratios**2).T).T
        return np.asarray(bars * np.sqrt(shares))
