"""The transform of an output in which a model is fitted."""

from typing import NamedTuple

import numpy as np


class Link(NamedTuple):
    """``t = ((y - origin) / unit) ** power``, where power 0 stands for the logarithm.

    A negative ``unit`` measures down from a ceiling. On the way back, ``t`` is first
    held within ``low`` and ``high``.
    """

    power: float = 1.0
    origin: float = 0.0
    unit: float = 1.0
    low: float = -np.inf
    high: float = np.inf

    def forward(self, y: np.ndarray) -> np.ndarray:
        """Transform outputs."""
        excess = (y - self.origin) / self.unit
        return excess**self.power if self.power else np.log(excess)

    def inverse(self, t: np.ndarray) -> np.ndarray:
        """Return to the output's units."""
        t = np.clip(t, self.low, self.high)
        excess = t ** (1 / self.power) if self.power else np.exp(t)
        return self.origin + self.unit * excess

    def slope(self, t: np.ndarray) -> np.ndarray:
        """Return the derivative of `inverse`."""
        slope, is_free = np.zeros(len(t)), (self.low < t) & (t < self.high)
        t, power = t[is_free], self.power
        slope[is_free] = t ** (1 / power - 1) / power if power else np.exp(t)
        return self.unit * slope


NO_LINK = Link()
