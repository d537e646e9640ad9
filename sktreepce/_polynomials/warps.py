"""The monotone transform in which a heavy-tailed input is expanded."""

from typing import Any, NamedTuple

import numpy as np


class Warp(NamedTuple):
    """``z = asinh((x - center) / scale)``: linear near the centre, a log far from it.

    A scale of 0 stands for the identity. With ``depth`` 2, asinh is applied twice.
    """

    center: float = 0.0
    scale: float = 0.0
    depth: int = 1

    @property
    def is_identity(self) -> bool:
        """Whether the input is expanded as it is."""
        return self.scale == 0.0

    def forward(self, x: Any) -> Any:
        """Map input values to the expansion variable."""
        if self.is_identity:
            return x
        z = (x - self.center) / self.scale
        for _ in range(self.depth):
            z = np.arcsinh(z)
        return z

    def slope(self, x: np.ndarray) -> Any:
        """Return the derivative of `forward`."""
        if self.is_identity:
            return 1.0
        z, slope = (x - self.center) / self.scale, 1 / self.scale
        for _ in range(self.depth):
            z, slope = np.arcsinh(z), slope / np.hypot(1.0, z)
        return slope

    def inverse(self, z: Any) -> Any:
        """Map the expansion variable back to input values."""
        if self.is_identity:
            return z
        for _ in range(self.depth):
            z = np.sinh(np.clip(z, -200.0, 200.0))
        return self.center + self.scale * z


IDENTITY = Warp()


def sample_warp(column: np.ndarray) -> Warp:
    """Choose a warp that evens out a skewed or long-tailed sample, if it is one."""
    low, near_low, q1, median, q3, near_high, high = np.quantile(
        column, [0.0, 0.1, 0.25, 0.5, 0.75, 0.9, 1.0]
    )
    below, above = median - low, high - median
    if q3 == q1:
        return IDENTITY
    # Moving the centre a little past the edge makes the warp a shifted logarithm.
    if above > 5 * below > 0 and below < 2 * (q3 - q1):
        shift = max(near_low - low, below / 10)
        return Warp(float(low - shift / 2), float(shift / 4))
    if below > 5 * above > 0 and above < 2 * (q3 - q1):
        shift = max(high - near_high, above / 10)
        return Warp(float(high + shift / 2), float(shift / 4))
    if high - low > 9 * (q3 - q1):
        depth = 2 if high - low > 40 * (q3 - q1) else 1
        return Warp(float(median), float(q3 - q1) / 2, depth)
    return IDENTITY


def log_warp(column: np.ndarray) -> Warp:
    """Return the plain logarithm, for a positive sample that it makes more even."""
    low, median, high = np.quantile(column, [0.0, 0.5, 1.0])
    if 0 < 8 * low < high and high - median > 2.5 * (median - low):
        # So far from its centre, asinh is a logarithm to rounding.
        return Warp(0.0, max(float(low) * 1e-8, float(high) * 1e-60))
    return IDENTITY
