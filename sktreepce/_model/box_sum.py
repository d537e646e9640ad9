"""The one model type: a sum of polynomials, each living on a box."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._distributions.marginals import Law
from .evaluation import Evaluator, Gradient
from .expansion import Expansion
from .terms import Terms


@dataclass(frozen=True, eq=False)
class BoxSum:
    """``offset + scale * sum(expansions)``, with the laws of its inputs.

    The expansions describe a standardised output, so that squares of their
    coefficients neither cancel nor overflow.
    """

    laws: tuple[Law, ...]
    expansions: tuple[Expansion, ...]
    offset: float
    scale: float

    @property
    def n_coefficients(self) -> int:
        """Number of terms."""
        return sum(len(expansion.coef) for expansion in self.expansions)

    @cached_property
    def terms(self) -> Terms:
        """The terms of all the expansions, in order."""
        return Terms.of(self.expansions)

    @cached_property
    def _evaluator(self) -> Evaluator:
        return Evaluator(self.expansions)

    @cached_property
    def _gradient(self) -> Gradient:
        return Gradient(self.expansions)

    def reordered(self, order: np.ndarray) -> "BoxSum":
        """Return the model whose input ``k`` is this one's ``order[k]``."""
        expansions = tuple(
            Expansion(tuple(e.bases[j] for j in order), e.alphas[:, order], e.coef)
            for e in self.expansions
        )
        laws = tuple(self.laws[j] for j in order)
        return BoxSum(laws, expansions, self.offset, self.scale)

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Evaluate the model, in the output's units."""
        return self.offset + self.scale * self._evaluator(X)

    def gradient(self, X: np.ndarray) -> np.ndarray:
        """Return the slope of `predict` in each input."""
        return self.scale * self._gradient(X)

    def combine(self, X: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        """Return ``weights @ terms(X)``, or with None the standardised output."""
        return self._evaluator(X, weights)
