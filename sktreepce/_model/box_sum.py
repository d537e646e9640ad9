"""The box model: a sum of polynomials, each living on a box."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from .._distributions.joint import JointDistribution
from .error_bars import ErrorBars
from .evaluation import Evaluator, Gradient, Region
from .expansion import Expansion
from .interface import Errors, Model
from .terms import Terms


@dataclass(frozen=True, eq=False)
class BoxSum(Model):
    """``offset + scale * sum(expansions)``.

    The expansions describe a standardised output, so that squares of their
    coefficients neither cancel nor overflow. A model lacks ``error_bars`` while it is
    being fitted, and if it was saved before there were any.
    """

    distribution: JointDistribution
    expansions: tuple[Expansion, ...]
    offset: float
    scale: float
    error_bars: ErrorBars | None = None

    @property
    def n_coefficients(self) -> int:
        return sum(len(expansion.coef) for expansion in self.expansions)

    @property
    def parts(self) -> list["BoxSum"]:
        return [self]

    @property
    def box_sums(self) -> list["BoxSum"]:
        return [self]

    @cached_property
    def terms(self) -> Terms:
        """The terms of all the expansions, in order."""
        return Terms.of(self.expansions)

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self.expansions)

    @property
    def regions(self) -> Region:
        """The whole space, from which the cuts lead to each box."""
        return self._evaluator.root

    @cached_property
    def _gradient(self) -> Gradient:
        return Gradient(self.expansions)

    def reordered(self, order: np.ndarray) -> "BoxSum":
        """Return the model whose input ``k`` is this one's ``order[k]``."""
        expansions = tuple(
            Expansion(tuple(e.bases[j] for j in order), e.alphas[:, order], e.coef)
            for e in self.expansions
        )
        distribution = JointDistribution(self.marginals[j] for j in order)
        bars = self.error_bars and self.error_bars.renumbered(np.argsort(order))
        return BoxSum(distribution, expansions, self.offset, self.scale, bars)

    def under(self, distribution: JointDistribution) -> Self:
        if distribution.is_independent:
            # Gauss rules are exact only in the warps that the polynomials have.
            marginals = (
                new if new.warp == old.warp else new.warped(old.warp)
                for new, old in zip(distribution.marginals, self.marginals, strict=True)
            )
            distribution = JointDistribution(marginals, distribution.dependence)
        other = copy(self)
        vars(other)["distribution"] = distribution
        return other

    def with_error_bars(self, bars: ErrorBars) -> "BoxSum":
        """Return the same function with these bars, and keep its laid-out terms."""
        other = copy(self)
        vars(other)["error_bars"] = bars
        return other

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.offset + self.scale * self._evaluator(X)

    def gradient(self, X: np.ndarray) -> np.ndarray:
        return self.scale * self._gradient(X)

    def deviation(self, X: np.ndarray) -> np.ndarray:
        if self.error_bars is None:
            raise ValueError(
                "This model was saved by a version of sktreepce that gave it no error "
                "bars. Fit it again to use return_std."
            )
        return self.scale * np.sqrt(self.error_bars.variance(self.combine, X))

    def draw(self, X: np.ndarray, errors: Errors) -> np.ndarray:
        # A point in the gap around a jump is taken to one of the gap's ends.
        points, rows = [X], np.arange(len(X))[:, None].repeat(errors.n_draws, axis=1)
        for feature, low, high in self.error_bars.gaps if self.error_bars else ():
            x, known = X[:, (j := int(feature))], np.vstack(points)
            inside = np.flatnonzero((low < x) & (x < high))
            is_above = x[inside, None] > errors.rng.uniform(low, high, errors.n_draws)
            keys, place = np.unique(2 * rows[inside] + is_above, return_inverse=True)
            points.append(moved := known[keys // 2])
            moved[:, j] = np.where(keys % 2, high, low)
            rows[inside] = len(known) + place.reshape(is_above.shape)
        known = np.vstack(points)
        deviations = errors.resize(self.deviation(known)[rows])
        return np.asarray(self.predict(known)[rows] + deviations * errors.normals())

    def combine(self, X: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        """Return ``weights @ terms(X)``, or with None the standardised output."""
        return self._evaluator(X, weights)
