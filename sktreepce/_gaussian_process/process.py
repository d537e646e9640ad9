"""A Gaussian process as a predictor: the mean of a few, each with a `RadialKernel`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._model.expansion import row_blocks
from .._polynomials.warps import Warp
from .posterior import Posterior
from .radial import Embedding, RadialKernel, legendre_table

# Budget: a kernel takes as long to evaluate as so many terms of a polynomial.
_KERNEL_COST = 3
# Budget: so many kernels stay in the processor's cache.
_CACHED = 2**15


class Frame(NamedTuple):
    """Maps some inputs' warped ranges to [-1, 1], and holds the inputs beyond those."""

    inputs: np.ndarray
    warps: tuple[Warp, ...]
    ends: np.ndarray

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """Return the rows' positions."""
        (low, high), z = self._warped(self.ends), X[:, self.inputs].clip(*self.ends)
        return np.asarray(2 * ((self._warped(z) - low) / (high - low)) - 1)

    def slopes(self, X: np.ndarray) -> np.ndarray:
        """Return each position's derivative in its input."""
        (low, high), x = self._warped(self.ends), X[:, self.inputs]
        slopes = 2.0 * (x == x.clip(*self.ends)) / (high - low)
        for j, warp in enumerate(self.warps):
            slopes[:, j] *= warp.slope(x[:, j])
        return np.asarray(slopes)

    def _warped(self, x: np.ndarray) -> np.ndarray:
        pairs = zip(self.warps, x.T, strict=True)
        return np.column_stack([warp.forward(own) for warp, own in pairs])


class Member(NamedTuple):
    """One posterior mean: ``level + kernel.covariance(z, centres) @ weights``."""

    kernel: RadialKernel
    level: float
    centres: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Process:
    """``offset + scale * mean(members)``.

    Its variance is that of the members' posteriors given the runs at the ``anchors``,
    each times one of the ``amplitudes``, up to ``most_variance``. Centres and anchors
    are positions of runs.
    """

    frame: Frame
    members: tuple[Member, ...]
    anchors: np.ndarray
    amplitudes: np.ndarray
    most_variance: float
    offset: float
    scale: float

    @property
    def n_coefficients(self) -> int:
        """The number of kernels."""
        return sum(len(member.weights) for member in self.members)

    @property
    def cost(self) -> int:
        """The time that `predict` takes, in terms of a polynomial."""
        return _KERNEL_COST * self.n_coefficients

    @cached_property
    def _centres(self) -> list[Embedding]:
        return [member.kernel.embed(member.centres) for member in self.members]

    @cached_property
    def _posteriors(self) -> list[Posterior]:
        kernels = (member.kernel for member in self.members)
        return [given_points(kernel, self.anchors) for kernel in kernels]

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return the mean of the members."""

        def mean(k: int, Z: np.ndarray, points: Embedding) -> np.ndarray:
            (kernel, level, _, weights), centres = self.members[k], self._centres[k]
            weights = weights * centres.a
            size = max(_CACHED // max(len(weights), 1), 1)
            sums = [
                kernel.correlation(points.take(slice(i, i + size)), centres) @ weights
                for i in range(0, len(Z), size)
            ]
            return np.asarray(level + points.a * np.concatenate(sums))

        return self.offset + self.scale * self._averaged(mean, X, np.zeros(len(X)))

    def gradient(self, X: np.ndarray) -> np.ndarray:
        """Return the slope of `predict` in each input."""

        def slopes(k: int, Z: np.ndarray, points: Embedding) -> np.ndarray:
            kernel, _, _, weights = self.members[k]
            return kernel.slopes(Z, points, self._centres[k], weights)

        gradient, inputs = np.zeros(X.shape), self.frame.inputs
        own = self._averaged(slopes, X, gradient[:, inputs])
        gradient[:, inputs] = self.scale * own * self.frame.slopes(X)
        return gradient

    def deviation(self, X: np.ndarray) -> np.ndarray:
        """Return the standard deviation of a new run's error."""

        def variance(k: int, Z: np.ndarray, points: Embedding) -> np.ndarray:
            return np.asarray(self.amplitudes[k] * self._posteriors[k].variance(points))

        variances = self._averaged(variance, X, np.zeros(len(X)))
        return self.scale * np.sqrt(np.minimum(variances, self.most_variance))

    def _averaged(
        self,
        function: Callable[[int, np.ndarray, Embedding], np.ndarray],
        X: np.ndarray,
        total: np.ndarray,
    ) -> np.ndarray:
        for rows in row_blocks(len(X), len(self.anchors)):
            Z = self.frame(X[rows])
            legendres = legendre_table(Z, self.members[0].kernel.warps)
            total[rows] += sum(
                function(k, Z, member.kernel.embed(Z, legendres=legendres))
                for k, member in enumerate(self.members)
            )
        return total / len(self.members)


def given_points(kernel: RadialKernel, Z: np.ndarray) -> Posterior:
    """Return a posterior of which only the variance is read, and so needs no output."""
    return Posterior(kernel, kernel.embed(Z), np.zeros(len(Z)))
