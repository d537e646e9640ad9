"""A family of polynomials of one input, living on one interval."""

from dataclasses import dataclass

import numpy as np

from .recurrences import Recurrence
from .warps import Warp

Interval = tuple[float, float]
WHOLE_LINE: Interval = (-np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class Basis:
    """Polynomials of one input that vanish outside ``low <= x < high``.

    Function 0 is always the constant 1.

    Attributes
    ----------
    interval : tuple of float
        ``(low, high)``.
    trusted : tuple of float
        Beyond this range each polynomial keeps the value that it has at the edge.
    warp : Warp
        The polynomials are in ``warp.forward(x)``.
    recurrence : Recurrence
        The orthonormal polynomials.
    mixing : ndarray of shape (n_functions, degree + 1), optional
        If given, the functions are these combinations of the orthonormal ones.
    """

    interval: Interval
    trusted: Interval
    warp: Warp
    recurrence: Recurrence
    mixing: np.ndarray | None = None

    @property
    def n_functions(self) -> int:
        """Size of the family, the constant included."""
        return self.recurrence.degree + 1 if self.mixing is None else len(self.mixing)

    def variable(self, x: np.ndarray) -> np.ndarray:
        """Return the value in which the polynomials are evaluated."""
        low, high = self.trusted
        return self.warp.forward(np.minimum(np.maximum(x, low), high))

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        """Return one row per function, taking every ``x`` as inside the interval."""
        values = self.recurrence.evaluate(self.variable(x))
        return values if self.mixing is None else self.mixing @ values
