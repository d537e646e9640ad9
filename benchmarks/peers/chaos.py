"""Sparse polynomial chaos expansions, by scikit-learn and by OpenTURNS."""

from itertools import combinations_with_replacement
from math import comb
from typing import Self

import numpy as np
from numpy.polynomial.legendre import legvander
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import LassoLarsCV

from ..designs import Array


def _largest_degree(n_features: int, max_terms: int) -> int:
    degree = 1
    while comb(n_features + degree + 1, n_features) <= max_terms:
        degree += 1
    return degree


class SparsePCE(RegressorMixin, BaseEstimator):
    """`LassoLarsCV` on the largest total-degree Legendre basis of at most 500 terms.

    Inputs lie in [0, 1].
    """

    def fit(self, X: Array, y: Array) -> Self:
        """Select and fit the terms."""
        d = X.shape[1]
        # Symbol d pads the terms of lower degree; the last term is the constant.
        terms = combinations_with_replacement(range(d + 1), _largest_degree(d, 500))
        self.powers_ = np.array([np.bincount(t, minlength=d)[:d] for t in terms])[:-1]
        self.lasso_ = LassoLarsCV().fit(self._design(X), y)
        return self

    def predict(self, X: Array) -> Array:
        """Evaluate the expansion."""
        return self.lasso_.predict(self._design(X))

    def _design(self, X: Array) -> Array:
        design = np.ones((len(X), len(self.powers_)))
        for x, powers in zip(X.T, self.powers_.T, strict=True):
            values = legvander(2 * x - 1, powers.max())
            design *= values[:, powers] * np.sqrt(2 * powers + 1)
        return design


class OpenTURNSPCE(RegressorMixin, BaseEstimator):
    """OpenTURNS' sparse Legendre PCE: LARS ranks terms and corrected LOO picks.

    The same error picks among the largest total-degree bases of at most 50, 200 and
    700 terms. Inputs lie in [0, 1].
    """

    def fit(self, X: Array, y: Array) -> Self:
        """Fit each degree and keep the best."""
        import openturns as ot

        ot.TBB.SetThreadsNumber(1)
        d = X.shape[1]
        marginal = ot.JointDistribution([ot.Uniform(-1, 1)] * d)
        basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * d)
        selection = ot.LeastSquaresMetaModelSelectionFactory(
            ot.LARS(), ot.CorrectedLeaveOneOut()
        )
        results = []
        for degree in sorted({_largest_degree(d, size) for size in (50, 200, 700)}):
            algorithm = ot.FunctionalChaosAlgorithm(
                ot.Sample(np.clip(2 * X - 1, -1, 1)),  # scaling can round past 1
                ot.Sample(y[:, None]),
                marginal,
                ot.FixedStrategy(basis, comb(d + degree, d)),
                ot.LeastSquaresStrategy(selection),
            )
            algorithm.run()
            results.append(algorithm.getResult())
        best = min(results, key=lambda result: min(result.getErrorHistory()))
        self.metamodel_ = best.getMetaModel()
        return self

    def predict(self, X: Array) -> Array:
        """Evaluate the expansion."""
        return np.asarray(self.metamodel_(2 * X - 1)).ravel()
