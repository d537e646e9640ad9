"""The solvers that build the design matrix of every candidate term."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._data.sample import Sample
from .._distributions.marginals import Marginal
from .._model.expansion import TensorBasis
from .._polynomials.basis import Basis
from .linear import Solution, hybrid_lars, lasso_lars_cv, least_squares
from .solver import MAX_AUTO_DEGREE, Fitted, Solver

# Budget: the largest basis, and design matrix, that a search over degrees tries.
MAX_AUTO_TERMS = 2000
_MAX_AUTO_ENTRIES = 50_000_000


class FullBasisSolver(Solver):
    """Regresses on all the terms of a degree, which is searched for if not given."""

    @abstractmethod
    def regress(self, design: np.ndarray, y: np.ndarray, floor: float) -> Solution:
        """Fit a whitened output to a whitened design matrix."""

    def max_terms(self, n_rows: int) -> int:
        """Return the size of the largest basis worth trying."""
        return min(MAX_AUTO_TERMS, _MAX_AUTO_ENTRIES // n_rows)

    def solve(self, bases: tuple[Basis, ...], rows: Sample) -> Fitted:
        if self.degree is not None:
            return self._at_degree(bases, rows, self.degree)
        y, limit = rows.whiten(rows.y), self.max_terms(len(rows.y))
        constant = self.terms(bases, len(y), 0)
        mean = least_squares(rows.whiten(np.ones((len(y), 1))), y)
        best, best_degree = (constant, mean), 0
        # The degree rises until two in a row bring nothing.
        for degree in range(1, MAX_AUTO_DEGREE + 1):
            if (
                degree > max(best_degree, 2) + 2
                or best[1].tse <= len(y) * rows.floor
                or self.truncation.count(degree, limit) > limit
            ):
                break
            trial = self._at_degree(bases, rows, degree)
            if trial[1].risk < best[1].risk:
                best, best_degree = trial, degree
        return best

    def _at_degree(self, bases: tuple[Basis, ...], rows: Sample, degree: int) -> Fitted:
        alphas = self.terms(bases, len(rows.y), degree)
        design = TensorBasis.of_terms(bases, alphas).design(rows.X, alphas)
        solution = self.regress(rows.whiten(design), rows.whiten(rows.y), rows.floor)
        return alphas[solution.columns], solution


class HybridLars(FullBasisSolver):
    """Least-angle regression ranks the terms, and least squares fits the first ones."""

    # It changes the warning filters, which threads share.
    is_thread_safe = False

    def regress(self, design: np.ndarray, y: np.ndarray, floor: float) -> Solution:
        return hybrid_lars(design, y, floor)


@dataclass(frozen=True)
class CrossValidatedLasso(FullBasisSolver):
    """The lasso, with its penalty chosen on folds that ``seed`` shuffles."""

    seed: int = 0

    is_thread_safe: ClassVar[bool] = False

    def regress(self, design: np.ndarray, y: np.ndarray, floor: float) -> Solution:
        return lasso_lars_cv(design, y, self.seed)

    def can_refit(self) -> bool:
        return False


class LeastSquares(FullBasisSolver):
    """Every term of a degree, which backs off until the rows suffice."""

    def regress(self, design: np.ndarray, y: np.ndarray, floor: float) -> Solution:
        return least_squares(design, y)

    def max_terms(self, n_rows: int) -> int:
        return min(super().max_terms(n_rows), 2 * n_rows // 3)

    def terms(
        self, bases: tuple[Basis, ...], n_rows: int, degree: int | None = None
    ) -> np.ndarray:
        degree = self.max_degree if degree is None else degree
        while len(alphas := super().terms(bases, n_rows, degree)) > n_rows and degree:
            degree -= 1
        return alphas


@dataclass(frozen=True)
class TextbookLeastSquares(LeastSquares):
    """The same for a given degree, with none of the guards of the other solvers.

    Leave-one-out errors, which cost as much as the fit, are skipped on request.
    """

    with_loo: bool = True

    fits_every_term: ClassVar[bool] = True
    min_rows: ClassVar[int] = 2

    def regress(self, design: np.ndarray, y: np.ndarray, floor: float) -> Solution:
        return least_squares(design, y, self.with_loo)

    def view(self, sample: Sample) -> Sample:
        design = sample.design.without_levels(sample.design.stepped)
        return replace(sample, design=replace(design, is_one_at_a_time=False))

    def usable_degrees(self, bases: tuple[Basis, ...], rows: Sample) -> list[int]:
        return [basis.recurrence.degree for basis in bases]

    def limits_extrapolation(self, marginal: Marginal) -> bool:
        # The textbook's expansion is one polynomial over its distribution's whole
        # support.
        return not marginal.warp.is_identity
