"""Every variance-based index, from one polynomial in the inputs' probabilities."""

from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import sparse

from .._model.box_sum import BoxSum
from .box_pairs import BoxPairs, close_terms, couplings
from .integrals import integrate_axis
from .term_pairs import TermPairs


class Engine:
    """Variances of a model's standardised output under the product of its laws.

    Let ``X'`` copy input ``j`` of ``X`` with probability ``t[j]`` and redraw it
    otherwise. Then ``g(t) = E[f(X) f(X')] = sum_A V_A prod_{j in A} t[j]``, with
    ``V_A`` the ANOVA variances. Its corners give closed indices, its gradient at 1
    the total ones, and its gradient along the diagonal the Shapley effects (Owen's
    multilinear extension).
    """

    def __init__(self, model: BoxSum) -> None:
        self._model, self._terms = model, model.terms
        self._axes = [
            integrate_axis(table, law)
            for table, law in zip(self._terms.tables, model.laws, strict=True)
        ]
        self._means = np.column_stack(
            [
                axis.mean[self._terms.functions[:, j]]
                for j, axis in enumerate(self._axes)
            ]
        )
        self.n_features = len(self._axes)
        self.mean = float(self._terms.coef @ self._means.prod(axis=1))

    @cached_property
    def variance(self) -> float:
        """Variance of the output."""
        return self.closed(np.ones(self.n_features, dtype=bool))

    def closed(self, group: np.ndarray) -> float:
        """Return ``Var E[f | X_group]`` for a boolean mask of inputs."""
        return max(self._pairs.value(group) - self.mean**2, 0.0)

    def first_order(self) -> np.ndarray:
        """Return ``Var E[f | X_j]``, a projection that is linear in the terms."""
        variances = np.zeros(self.n_features)
        for j, axis in enumerate(self._axes):
            weights = np.bincount(
                self._terms.functions[:, j], self._averaged_over(j), len(axis.mean)
            )
            variances[j] = weights @ axis.covariance @ weights
        return variances

    def second_order(self) -> np.ndarray:
        """Return the pure interaction variance of each pair of inputs."""
        variances = np.zeros((self.n_features, self.n_features))
        covariances = [axis.covariance for axis in self._axes]
        for i, j in combinations(range(self.n_features), 2):
            weights = sparse.csr_array(
                (self._averaged_over(i, j), tuple(self._terms.functions[:, [i, j]].T)),
                shape=(len(covariances[i]), len(covariances[j])),
            )
            variances[i, j] = np.einsum(
                "ab,ba->", weights @ covariances[j], weights.T @ covariances[i]
            )
        return variances + variances.T

    def total_order(self) -> np.ndarray:
        """Return ``E Var[f | all inputs but j]``."""
        return self._pairs.gradient(1.0)

    def shapley(self) -> np.ndarray:
        """Return each input's Shapley share of the variance."""
        # The gradient's degree is one less than the most inputs that a term involves.
        widest = np.count_nonzero(self._terms.functions, axis=1).max()
        nodes, weights = leggauss(max((widest + 1) // 2, 1))
        return weights / 2 @ [self._pairs.gradient((t + 1) / 2) for t in nodes]

    def _averaged_over(self, *spared: int) -> np.ndarray:
        """Return the coefficients with all inputs but ``spared`` integrated out."""
        return self._terms.coef * np.delete(self._means, spared, axis=1).prod(axis=1)

    @cached_property
    def _pairs(self) -> TermPairs | BoxPairs:
        """Whichever way of summing over pairs is cheaper for this model."""
        expansions = self._model.expansions
        terms_per_box = len(self._terms.coef) / len(expansions)
        budget = terms_per_box**2 * self.n_features / 2
        if all(basis.mixing is None for e in expansions for basis in e.bases):
            given = np.vstack([expansion.alphas for expansion in expansions])
            alphas = close_terms(given, min(budget, 4 * len(given)))
            if alphas is not None and len(couplings(alphas)[0]) <= budget:
                return BoxPairs(self._model, self._axes, alphas)
        return TermPairs(self._terms, self._axes)
