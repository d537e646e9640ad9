"""Every variance-based index, from one polynomial in the inputs' probabilities."""

from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse

from .._model.box_sum import BoxSum
from .box_pairs import BoxPairs, close_terms, pair_cost
from .integrals import AxisIntegrals
from .term_pairs import TermPairs

# BoxPairs holds this many numbers for each of several pairs of boxes.
_MAX_PAIR_COST = 500_000
# Budget: its loops over pairs of inputs cost more than TermPairs with fewer terms each.
_MIN_TERMS_PER_INPUT = 32
_EPS = float(np.finfo(np.float64).eps)


class Engine:
    """Variances of a model's standardised output under the product of its marginals.

    Let ``X'`` copy input ``j`` of ``X`` with probability ``t[j]`` and redraw it
    otherwise. Then ``g(t) = E[f(X) f(X')] = sum_A V_A prod_{j in A} t[j]``, with
    ``V_A`` the ANOVA variances. Its corners give closed indices, its gradient at 1
    the total ones, and its gradient along the diagonal the Shapley effects (Owen's
    multilinear extension).
    """

    def __init__(self, model: BoxSum) -> None:
        self._model, self._coef = model, model.terms.coef
        self._axes = list(map(AxisIntegrals, model.terms.tables, model.marginals))
        self._functions = np.empty_like(model.terms.functions)
        self._means = np.empty(self._functions.shape)
        for j, axis in enumerate(self._axes):
            self._functions[:, j] = axis.position[model.terms.functions[:, j]]
            self._means[:, j] = axis.mean[self._functions[:, j]]
        self.n_features = len(self._axes)
        self.mean = float(self._coef @ self._means.prod(axis=1))

    @cached_property
    def variance(self) -> float:
        """Variance of the output."""
        return self.closed(np.ones(self.n_features, dtype=bool))

    @cached_property
    def rounding_error(self) -> float:
        """About the most by which rounding can have changed any of the variances.

        Terms that cancel lose digits in the double sum. Polynomials that cancel within
        a term lose them in its values, and so in ``predict`` too.
        """
        net, gross = np.abs(self._coef), np.abs(self._coef)
        for axis, functions in zip(self._axes, self._functions.T, strict=True):
            net *= np.sqrt(np.diag(axis.product))[functions]
            gross *= axis.gross[functions]
        # Errors of different terms add in squares. Each takes a few operations.
        noise = 4 * _EPS * float(np.linalg.norm(gross))
        return 4 * _EPS * float(net @ net) + noise * (2 * self.variance**0.5 + noise)

    def closed(self, group: np.ndarray) -> float:
        """Return ``Var E[f | X_group]`` for a boolean mask of inputs."""
        return max(self._pairs.value(group) - self.mean**2, 0.0)

    def first_order(self) -> np.ndarray:
        """Return ``Var E[f | X_j]``, a projection that is linear in the terms."""
        variances = np.zeros(self.n_features)
        for j, axis in enumerate(self._axes):
            weights = np.bincount(
                self._functions[:, j], self.averaged_over(j), len(axis.mean)
            )
            variances[j] = weights @ axis.covariance() @ weights
        return variances

    def second_order(self) -> np.ndarray:
        """Return the pure interaction variance of each pair of inputs."""
        variances = np.zeros((self.n_features, self.n_features))
        for i, j in combinations(range(self.n_features), 2):
            both = self._functions[:, [i, j]].all(axis=1)
            if not both.any():
                continue
            weights = sparse.csr_array(
                (
                    self.averaged_over(i, j)[both],
                    tuple(self._functions[both][:, [i, j]].T),
                ),
                shape=(len(self._axes[i].mean), len(self._axes[j].mean)),
            )
            variances[i, j] = np.einsum(
                "ab,ba->",
                weights @ self._axes[j].covariance(),
                weights.T @ self._axes[i].covariance(),
            )
        return variances + variances.T

    def total_order(self) -> np.ndarray:
        """Return ``E Var[f | all inputs but j]``."""
        return self._pairs.total_order()

    def shapley(self) -> np.ndarray:
        """Return each input's Shapley share of the variance."""
        return self._pairs.shapley()

    def averaged_over(self, *spared: int) -> np.ndarray:
        """Return the coefficients with all inputs but ``spared`` integrated out."""
        return self._coef * np.delete(self._means, spared, axis=1).prod(axis=1)

    @cached_property
    def _pairs(self) -> TermPairs | BoxPairs:
        """Whichever way of summing over pairs is cheaper for this model."""
        expansions = self._model.expansions
        terms_per_box = len(self._coef) / len(expansions)
        # Where the two kernels were measured to break even, per pair of boxes.
        budget = min(1.5 * terms_per_box**2, _MAX_PAIR_COST)
        if len(self._coef) >= _MIN_TERMS_PER_INPUT * self.n_features and all(
            basis.mixing is None for e in expansions for basis in e.bases
        ):
            given = np.vstack([expansion.alphas for expansion in expansions])
            alphas = close_terms(given, min(budget, 4 * len(given)))
            if alphas is not None and pair_cost(alphas) <= budget:
                return BoxPairs(self._model, self._axes, alphas)
        return TermPairs(self._model, self._axes, self._functions)
