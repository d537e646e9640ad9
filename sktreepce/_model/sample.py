"""Training data in the form that solvers and growers read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._polynomials.laws import Law
from .box_sum import BoxSum
from .expansion import Expansion, unique_rows

_EPS = np.finfo(np.float64).eps
# Below this share of the output's spread, an error is the solvers' own rounding.
_SOLVER_NOISE = 1e-11


@dataclass(frozen=True, eq=False)
class Sample:
    """Inputs with their laws, and the output as ``offset + scale * y``.

    ``floor`` is the squared error in ``y`` that rounding of the data can explain.
    """

    X: np.ndarray
    y: np.ndarray
    laws: tuple[Law, ...]
    offset: float
    scale: float
    floor: float

    @classmethod
    def standardised(
        cls, X: np.ndarray, y: np.ndarray, laws: tuple[Law, ...]
    ) -> "Sample":
        """Give the output mean 0 and variance 1, or make it all 0 if it is constant."""
        size = float(np.abs(y).max())
        if np.ptp(y) <= 4 * _EPS * size:
            return cls(X, np.zeros(len(y)), laws, float(y[0]), 1.0, _SOLVER_NOISE**2)
        offset, scale = size * float(np.mean(y / size)), size * float(np.std(y / size))
        low, high = X.min(axis=0), X.max(axis=0)
        widths = np.where(high - low > 1e3 * _EPS * np.abs(high), high - low, np.inf)
        coarseness = min(float((np.maximum(-low, high) / widths).max()), 1e10)
        noise = _SOLVER_NOISE + _EPS * (size / scale + 8 * coarseness)
        return cls(X, (y - offset) / scale, laws, offset, scale, min(noise, 0.01) ** 2)

    def without_repeats(self) -> "Sample":
        """Average the runs at each repeated point, which would fool leave-one-out.

        A small full factorial is kept as it is: new runs can only repeat its points.
        """
        n_levels = []
        for column in self.X.T:
            n_levels.append(len(np.unique(column)))
            if n_levels[-1] == len(column):
                return self
        points, group = unique_rows(self.X)
        is_small_grid = len(points) == math.prod(n_levels) <= 32 and max(n_levels) <= 6
        if is_small_grid or len(points) == len(self.X):
            return self
        return replace(
            self, X=points, y=np.bincount(group, self.y) / np.bincount(group)
        )

    def reordered(self, order: np.ndarray) -> "Sample":
        """Return the sample whose input ``k`` is this one's ``order[k]``."""
        laws = tuple(self.laws[j] for j in order)
        return replace(self, X=self.X.take(order, axis=1), laws=laws)

    def evaluate(self, expansions: Sequence[Expansion], X: np.ndarray) -> np.ndarray:
        """Evaluate a sum of expansions fitted to ``y``, in the units of ``y``."""
        return BoxSum(self.laws, tuple(expansions), 0.0, 1.0).predict(X)

    def model(self, expansions: list[Expansion]) -> BoxSum:
        """Return the sum of expansions fitted to ``y``, in the output's own units."""
        return BoxSum(self.laws, tuple(expansions), self.offset, self.scale)


def spread_rows(n_rows: int, limit: int) -> np.ndarray | slice:
    """Pick at most ``limit`` rows, the same ones each time, blind to their order."""
    if n_rows <= limit:
        return slice(None)
    return np.sort(np.random.default_rng(0).choice(n_rows, limit, replace=False))
