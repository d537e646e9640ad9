"""Fit one expansion to the rows of one box."""

import threading
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._polynomials.basis import WHOLE_LINE, Basis, Interval
from .._polynomials.recurrences import legendre
from .._polynomials.truncation import Truncation
from .expansion import Box, Expansion, TensorBasis, truncated
from .forward import forward_selection
from .sample import Sample, spread_rows
from .solvers import Solution, hybrid_lars, lasso_lars_cv, least_squares
from .trust import steady_degrees, trusted_range

MAX_AUTO_DEGREE = 20
# Terms are selected on this many rows at most, then fitted to all of them.
_MAX_SELECTION_ROWS = 10_000
# Largest basis, and design matrix, that a search over degrees tries.
_MAX_AUTO_TERMS = 2000
_MAX_AUTO_ENTRIES = 50_000_000


@dataclass(frozen=True)
class LocalSettings:
    """What to fit in a box. A ``degree`` of None lets each box choose its own."""

    degree: int | None
    solver: str
    truncation: Truncation
    with_loo: bool = True
    seed: int = 0

    @property
    def is_textbook(self) -> bool:
        """Whether this is plain least squares on a fixed basis."""
        return self.solver == "lstsq" and self.degree is not None


class LocalFit(NamedTuple):
    """An expansion, with sums of squared errors as in `Solution`."""

    expansion: Expansion
    tse: float
    press: float
    risk: float


class LocalFitter:
    """Builds the orthonormal bases of a box and runs the chosen solver in it."""

    def __init__(self, sample: Sample, settings: LocalSettings) -> None:
        self.sample, self.settings = sample, settings
        self.root: Box = (WHOLE_LINE,) * len(sample.laws)
        self._degree = MAX_AUTO_DEGREE if settings.degree is None else settings.degree
        self._bases: dict[tuple[int, Interval, int], Basis] = {}
        self._lock = threading.Lock()

    def fit(self, box: Box, X: np.ndarray, y: np.ndarray) -> LocalFit:
        """Fit the rows ``X, y``, which lie in ``box``."""
        if len(y) < 3 - self.settings.is_textbook or y.var() <= self.sample.floor:
            return self.fit_constant(box, y)
        bases = self.bases(box, X)
        if self.settings.solver == "forward":
            alphas, solution = self._select_forward(bases, X, y)
        elif self.settings.degree is None:
            alphas, solution = self._search_degrees(bases, X, y)
        else:
            alphas, solution = self._solve(bases, self.terms(bases, len(y)), X, y)
        return self._finish(bases, alphas, solution, X, y)

    def refit(self, fit: LocalFit, box: Box, X: np.ndarray, y: np.ndarray) -> LocalFit:
        """Fit the same terms again, after the box moved without crossing a row."""
        alphas = fit.expansion.alphas
        if self.settings.solver == "lasso_lars_cv" or not alphas.any():
            return self.fit(box, X, y)
        bases = self._bases_of(box, alphas.max(axis=0).tolist())
        design = TensorBasis(bases).design(X, alphas)
        solution = least_squares(design, y, with_loo=False)
        solution = solution._replace(press=fit.press, risk=fit.risk)
        return self._finish(bases, alphas, solution, X, y)

    def bases(self, box: Box, X: np.ndarray) -> tuple[Basis, ...]:
        """Return the box's bases, up to the degree that the rows can support."""
        head = np.sort(X[: 4 * self._degree + 16], axis=0)
        distinct = 1 + (head[1:] != head[:-1]).sum(axis=0)
        if len(head) < len(X):
            for j in np.flatnonzero(distinct <= self._degree):
                distinct[j] = len(np.unique(X[:, j]))
        degrees = np.minimum(distinct - 1, self._degree).tolist()
        bases = self._bases_of(box, degrees)
        if self.settings.is_textbook or max(degrees) <= 2:
            return bases
        return self._bases_of(
            box, np.minimum(degrees, steady_degrees(bases, X)).tolist()
        )

    def terms(
        self, bases: tuple[Basis, ...], n_rows: int, degree: int | None = None
    ) -> np.ndarray:
        """List the candidate terms; least squares backs off until the rows suffice."""
        highest = [basis.recurrence.degree for basis in bases]
        degree = self._degree if degree is None else degree
        while True:
            alphas = self.settings.truncation.indices(degree)
            alphas = alphas[(alphas <= highest).all(axis=1)]
            if degree == 0 or self.settings.solver != "lstsq" or len(alphas) <= n_rows:
                return alphas
            degree -= 1

    def _bases_of(self, box: Box, degrees: list[int]) -> tuple[Basis, ...]:
        # Siblings are fitted on threads, and must share the bases they have in common.
        with self._lock:
            return tuple(map(self._basis, range(len(box)), box, degrees))

    def _basis(self, feature: int, interval: Interval, degree: int) -> Basis:
        key = (feature, interval, degree)
        if key not in self._bases:
            law = self.sample.laws[feature]
            if degree == 0:
                recurrence = legendre(-1.0, 1.0, 0)
            elif degree < self._degree:
                full = self._basis(feature, interval, self._degree)
                recurrence = full.recurrence.truncated(degree)
            else:
                recurrence = law.recurrence(*interval, degree)
            self._bases[key] = Basis(interval, law.reach, law.warp, recurrence)
        return self._bases[key]

    def fit_constant(self, box: Box, y: np.ndarray) -> LocalFit:
        """Fit the mean alone."""
        bases = self._bases_of(box, [0] * len(box))
        alphas = np.zeros((1, len(box)), dtype=np.int16)
        tse = float(len(y) * y.var())
        # One row says nothing of its error, so assume the output's whole variance.
        press = tse * (len(y) / (len(y) - 1)) ** 2 if len(y) > 1 else 1.0
        risk = press + len(y) * self.sample.floor
        return LocalFit(
            Expansion(bases, alphas, np.array([y.mean()])), tse, press, risk
        )

    def _solve(
        self, bases: tuple[Basis, ...], alphas: np.ndarray, X: np.ndarray, y: np.ndarray
    ) -> tuple[np.ndarray, Solution]:
        design = TensorBasis.of_terms(bases, alphas).design(X, alphas)
        if self.settings.solver == "lars":
            solution = hybrid_lars(design, y, self.sample.floor)
        elif self.settings.solver == "lasso_lars_cv":
            solution = lasso_lars_cv(design, y, self.settings.seed)
        else:
            with_loo = self.settings.with_loo or not self.settings.is_textbook
            solution = least_squares(design, y, with_loo)
        return alphas[solution.columns], solution

    def _search_degrees(
        self, bases: tuple[Basis, ...], X: np.ndarray, y: np.ndarray
    ) -> tuple[np.ndarray, Solution]:
        """Raise the degree until two in a row bring nothing."""
        limit = min(_MAX_AUTO_TERMS, _MAX_AUTO_ENTRIES // len(y))
        if self.settings.solver == "lstsq":
            limit = min(limit, 2 * len(y) // 3)
        constant = self.terms(bases, len(y), 0)
        best, best_degree = (constant, least_squares(np.ones((len(y), 1)), y)), 0
        for degree in range(1, MAX_AUTO_DEGREE + 1):
            if (
                degree > max(best_degree, 2) + 2
                or best[1].tse <= len(y) * self.sample.floor
                or self.settings.truncation.count(degree, limit) > limit
            ):
                break
            trial = self._solve(bases, self.terms(bases, len(y), degree), X, y)
            if trial[1].risk < best[1].risk:
                best, best_degree = trial, degree
        return best

    def _select_forward(
        self, bases: tuple[Basis, ...], X: np.ndarray, y: np.ndarray
    ) -> tuple[np.ndarray, Solution]:
        rows = spread_rows(len(y), _MAX_SELECTION_ROWS)
        selection = forward_selection(
            TensorBasis(bases),
            X[rows],
            y[rows],
            self.settings.truncation,
            self._degree,
            self.sample.floor,
        )
        alphas = selection.keys.copy()
        if len(selection.y) < len(y):
            design = TensorBasis.of_terms(bases, alphas).design(X, alphas)
            return alphas, least_squares(design, y)
        tse = float(selection.residual @ selection.residual)
        return alphas, Solution(
            np.arange(len(alphas)),
            selection.coefficients(),
            tse,
            selection.press,
            float(selection.risks()[-1]),
            selection.loo_errors,
        )

    def _finish(
        self,
        bases: tuple[Basis, ...],
        alphas: np.ndarray,
        solution: Solution,
        X: np.ndarray,
        y: np.ndarray,
    ) -> LocalFit:
        """Keep the degrees in use, and limit how far each input is extrapolated."""
        guarded = list(truncated(bases, alphas))
        total = solution.tse if np.isnan(solution.press) else solution.press
        typical, spread = np.sqrt(total / len(y)), y.std()
        row_errors = (
            np.zeros(len(y)) if solution.loo_errors is None else solution.loo_errors
        )
        for j, (basis, law) in enumerate(zip(guarded, self.sample.laws, strict=True)):
            # The textbook expansion is one polynomial over its law's whole support.
            exact = self.settings.is_textbook and law.warp.is_identity
            if basis.recurrence.degree and not exact:
                ends = [X[:, j].argmin(), X[:, j].argmax()]
                seen = (float(X[ends[0], j]), float(X[ends[1], j]))
                # The outermost row's LOO error shows how well the fit extrapolates.
                low, high = (
                    trusted_range(law, seen, basis.recurrence.degree, error)
                    for error in np.maximum(np.abs(row_errors[ends]), typical) / spread
                )
                guarded[j] = replace(basis, trusted=(low[0], high[1]))
        expansion = Expansion(tuple(guarded), alphas, solution.coef)
        risk = max(solution.risk, len(y) * self.sample.floor)
        return LocalFit(expansion, solution.tse, solution.press, risk)
