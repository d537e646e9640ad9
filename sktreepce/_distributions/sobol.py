"""The one source of quasi-random points: independently scrambled Sobol' designs."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

# The points of one design are not independent, so a sampling error is read from the
# spread between this many.
N_DESIGNS = 16
# Rounding: the points are multiples of twice this, and 0 has no finite quantile.
_HALF_STEP = 2.0**-31


class SobolDesigns:
    """One design for each random stream, all extended together."""

    def __init__(self, n_columns: int, streams: Sequence[np.random.Generator]) -> None:
        self._designs = [qmc.Sobol(n_columns, rng=rng) for rng in streams]

    @classmethod
    def replicated(cls, n_columns: int, n_designs: int = N_DESIGNS) -> "SobolDesigns":
        """Return the same designs every time."""
        return cls(n_columns, np.random.default_rng(0).spawn(n_designs))

    @property
    def size(self) -> int:
        """The number of points that each design has given."""
        return int(self._designs[0].num_generated)

    def draw(self, size: int) -> np.ndarray:
        """Return the next quantile levels of each design, one design after another."""
        return np.vstack([design.random(size) for design in self._designs]) + _HALF_STEP


def normal_points(n_points: int, n_inputs: int, rng: np.random.Generator) -> np.ndarray:
    """Return points of one design, with standard normal coordinates."""
    levels = SobolDesigns(n_inputs, [rng]).draw(2 ** (n_points - 1).bit_length())
    return np.asarray(ndtri(levels[:n_points]))
