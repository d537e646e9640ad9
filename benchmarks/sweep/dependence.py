"""Tie a study's first two inputs, in ways whose conditionals have closed forms."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from ..designs import Array, through_marginals


class Link(NamedTuple):
    """A Gaussian copula or, with no ``correlation``, ``x0 < slope * x1 + shift``."""

    marginals: Sequence[Any]
    correlation: float
    slope: float
    shift: float

    @property
    def stated(self) -> dict[str, Any]:
        """The arguments of `InputDistribution` that say so."""
        if self.correlation:
            return {"correlation": {"x0": {"x1": self.correlation}}}
        return {"constraint": f"x0 < {self.slope!r} * x1 + {self.shift!r}"}

    def sample(self, levels: Array) -> Array:
        """Turn independent uniform numbers into inputs."""
        X = through_marginals(levels, self.marginals)
        if not self.correlation:
            # The second input's marginal, weighted by the room that it leaves.
            grid = np.linspace(0, 1, 20_001)
            x1 = self.marginals[1].ppf((grid[1:] + grid[:-1]) / 2)
            room = self.marginals[0].cdf(self.slope * x1 + self.shift)
            total = np.append(0, np.cumsum(room)) / room.sum()
            X[:, 1] = self.marginals[1].ppf(np.interp(levels[:, 1], total, grid))
        return self.redrawn(X, 0, levels[:, 0])

    def redrawn(self, X: Array, j: int, levels: Array) -> Array:
        """Draw one of the two again, given the other."""
        X, (own, other) = X.copy(), (self.marginals[k] for k in (j, 1 - j))
        if r := self.correlation:
            given = ndtri(other.cdf(X[:, 1 - j]).clip(1e-12, 1 - 1e-12))
            levels = ndtr(r * given + (1 - r**2) ** 0.5 * ndtri(levels))
        elif j == 0:
            levels = levels * own.cdf(self.slope * X[:, 1] + self.shift)
        else:
            levels = 1 - levels * own.sf((X[:, 0] - self.shift) / self.slope)
        X[:, j] = own.ppf(levels.clip(1e-12, 1 - 1e-12))
        return X


def draw_link(marginals: Sequence[Any], r: Generator) -> Link | None:
    """Return one at random, or None unless both inputs are continuous."""
    if not all(hasattr(own.dist, "pdf") for own in marginals[:2]):
        return None
    correlation = r.choice([-1, 1, 0]) * r.uniform(0.3, 0.9)
    slope = np.divide(*(np.ptp(own.ppf([0.25, 0.75])) for own in marginals[:2]))
    shift = marginals[0].ppf(r.uniform(0.4, 0.8)) - slope * marginals[1].median()
    return Link(marginals, *map(float, (correlation, slope, shift)))
