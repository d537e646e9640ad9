"""SciPy's ``vonmises``, whose density repeats along the whole line."""

from typing import Any

import numpy as np
from scipy import stats

from .._polynomials.basis import Interval
from .scipy_adapter import ScipyDistribution, unshifted

# Angles in a text file keep about 6 digits, and 3.14160 is beyond pi.
_ROUNDING = 1e-5
# Odds below which runs that all lie within [-pi, pi] were wrapped into it.
_CHANCE = 1e-3


class CircularMarginal(ScipyDistribution):
    """One turn of a von Mises distribution: from ``start``, or around its mode."""

    def __init__(self, marginal: Any, start: float | None = None) -> None:
        super().__init__(marginal)
        super().support()
        plain, self._loc, self._scale = unshifted(marginal)
        shape = stats.vonmises_line(*plain.args, **plain.kwds)
        self._centred = ScipyDistribution(shape)
        self._period = 2 * np.pi * self._scale
        self.start = self._loc - self._period / 2 if start is None else start
        self._before = float(super().cdf(np.array(self.start)))

    def holding(self, angles: np.ndarray) -> "CircularMarginal":
        """Return the turn in which the angles are written.

        ``ppf`` gives them around the mode, but ``rvs`` wraps them into [-pi, pi].
        """
        if self._scale != 1:
            inside = float(np.diff(self.cdf(np.array([-np.pi, np.pi])))[0])
            if np.abs(angles).max() <= np.pi and inside ** len(angles) < _CHANCE:
                raise ValueError(
                    "the data lies within [-pi, pi], where vonmises.rvs wraps it, and "
                    "with a scale such draws do not follow the distribution's density; "
                    "use vonmises_line, or None for the empirical distribution"
                )
        slack = _ROUNDING * self._period
        for start in (self.start, -self._period / 2, 0.0):
            end = start + self._period
            if start - slack <= angles.min() and angles.max() <= end + slack:
                return CircularMarginal(self.marginal, start)
        return self

    def support(self) -> Interval:
        return self.start, self.start + self._period

    def cdf(self, x: np.ndarray) -> np.ndarray:
        # SciPy's distribution function gains 1 with each turn.
        return np.clip(super().cdf(np.clip(x, *self.support())) - self._before, 0, 1)

    def ppf(self, q: Any) -> np.ndarray:
        turns, level = np.divmod(np.asarray(q) + self._before, 1.0)
        x = self._loc + self._scale * self._centred.ppf(level) + turns * self._period
        return np.clip(x, *self.support())

    def isf(self, q: Any) -> np.ndarray:
        return self.ppf(1 - np.asarray(q))


def on_the_line(marginal: Any, start: float | None = None) -> ScipyDistribution:
    """Wrap a SciPy distribution, keeping one turn of it if it is circular."""
    source = ScipyDistribution(marginal)
    return CircularMarginal(marginal, start) if source.family == "vonmises" else source
