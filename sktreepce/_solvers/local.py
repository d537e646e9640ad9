"""Fit one expansion to the rows of one box."""

import threading
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.folds import inner_levels
from .._data.sample import Sample
from .._model.expansion import Box, Expansion, TensorBasis, truncated
from .._polynomials.basis import WHOLE_LINE, Basis, Interval
from .._polynomials.recurrences import legendre
from .extrapolation import trusted_range
from .levels import level_error
from .linear import Solution, least_squares
from .solver import Fitted, Solver

# Budget: a fit that leaves less of the output's variance than this is not averaged.
_ACCURATE = 0.02


class LocalFit(NamedTuple):
    """An expansion, with sums of squared errors as in `Solution`.

    ``between`` is the part of the risk that lies between the levels of stepped inputs.
    """

    expansion: Expansion
    tse: float
    press: float
    risk: float
    between: float = 0.0
    is_averaged: bool = False


class LocalFitter:
    """Builds the orthonormal bases of a box and runs a solver in them."""

    def __init__(self, sample: Sample, solver: Solver) -> None:
        self.sample = sample = solver.view(sample)
        if sample.design.is_one_at_a_time:
            additive = replace(solver.truncation, max_interaction=1)
            solver = replace(solver, truncation=additive)
        self.solver = solver
        self.root: Box = (WHOLE_LINE,) * len(sample.marginals)
        self._inner_levels = {
            j: inner_levels(sample.X[:, j])
            for j in np.flatnonzero(sample.design.stepped).tolist()
        }
        self._bases: dict[tuple[int, Interval, int], Basis] = {}
        self._lock = threading.Lock()

    def fit(self, box: Box, rows: Sample) -> LocalFit:
        """Fit some rows, which lie in ``box``."""
        if len(rows.y) < self.solver.min_rows or rows.variance <= rows.floor:
            return self.fit_constant(box, rows)
        bases = self.bases(box, rows)
        return self._finish(bases, self.solver.solve(bases, rows), rows)

    def averaged(self, fit: LocalFit, rows: Sample, rival: float = np.inf) -> LocalFit:
        """Let the solver steady a final fit, unless it or a ``rival`` risk is small."""
        risk, expansion = fit.risk - fit.between, fit.expansion
        if min(risk, rival) < _ACCURATE * len(rows.y):
            return fit
        bases, columns = self.bases(expansion.box, rows), np.arange(len(expansion.coef))
        solution = Solution(columns, expansion.coef, fit.tse, fit.press, risk)
        found = self.solver.average(bases, rows, (expansion.alphas, solution))
        if found is None:
            return fit
        return self._finish(bases, found, rows)._replace(is_averaged=True)

    def refit(self, fit: LocalFit, box: Box, rows: Sample) -> LocalFit:
        """Fit the same terms again, after the box moved without crossing a row."""
        alphas = fit.expansion.alphas
        if fit.is_averaged:
            return self.averaged(self.fit(box, rows), rows)
        if not (self.solver.can_refit() and alphas.any()):
            return self.fit(box, rows)
        bases = self._bases_of(box, alphas.max(axis=0).tolist())
        design = rows.whiten(TensorBasis(bases).design(rows.X, alphas))
        solution = least_squares(design, rows.whiten(rows.y), with_loo=False)
        solution = solution._replace(press=fit.press, risk=fit.risk)
        return self._finish(bases, (alphas, solution), rows)

    def fit_constant(self, box: Box, rows: Sample) -> LocalFit:
        """Fit the mean alone."""
        bases, y = self._bases_of(box, [0] * len(box)), rows.y
        alphas = np.zeros((1, len(box)), dtype=np.int16)
        tse = len(y) * rows.variance
        # One row says nothing of its error, so assume the output's whole variance.
        press = tse * (len(y) / (len(y) - 1)) ** 2 if len(y) > 1 else 1.0
        risk = press + len(y) * self.sample.floor
        return LocalFit(
            Expansion(bases, alphas, np.array([rows.mean])), tse, press, risk
        )

    def bases(self, box: Box, rows: Sample) -> tuple[Basis, ...]:
        """Return the box's bases, up to the degree that the rows can support."""
        X, degree = rows.X, self.solver.max_degree
        head = np.sort(X[: 4 * degree + 16], axis=0)
        distinct = 1 + (head[1:] != head[:-1]).sum(axis=0)
        if len(head) < len(X):
            for j in np.flatnonzero(distinct <= degree):
                distinct[j] = len(np.unique(X[:, j]))
        bases = self._bases_of(box, np.minimum(distinct - 1, degree).tolist())
        return self._bases_of(box, self.solver.usable_degrees(bases, rows))

    def _bases_of(self, box: Box, degrees: list[int]) -> tuple[Basis, ...]:
        # Siblings are fitted on threads, and must share the bases they have in common.
        with self._lock:
            return tuple(map(self._basis, range(len(box)), box, degrees))

    def _basis(self, feature: int, interval: Interval, degree: int) -> Basis:
        key = (feature, interval, degree)
        if key not in self._bases:
            marginal = self.sample.marginals[feature]
            if degree == 0:
                recurrence = legendre(-1.0, 1.0, 0)
            elif degree < self.solver.max_degree:
                full = self._basis(feature, interval, self.solver.max_degree)
                recurrence = full.recurrence.truncated(degree)
            else:
                recurrence = marginal.recurrence(*interval, degree)
            self._bases[key] = Basis(
                interval, marginal.reach, marginal.warp, recurrence
            )
        return self._bases[key]

    def _finish(
        self, bases: tuple[Basis, ...], fitted: Fitted, rows: Sample
    ) -> LocalFit:
        """Keep the degrees in use, and limit how far each input is extrapolated."""
        (alphas, solution), X, y = fitted, rows.X, rows.y
        guarded = list(truncated(bases, alphas))
        between = self._between_levels(bases, fitted, rows)
        total = between + (solution.tse if np.isnan(solution.press) else solution.press)
        spread = np.sqrt(rows.variance)
        typical = np.sqrt(total / len(y)) / spread
        errors = 0 * y if solution.loo_errors is None else solution.loo_errors / spread
        for j, (basis, marginal) in enumerate(
            zip(guarded, self.sample.marginals, strict=True)
        ):
            degree = basis.recurrence.degree
            if degree and self.solver.limits_extrapolation(marginal):
                most = self.solver.settings.tolerated_error
                trusted = trusted_range(
                    marginal, X[:, j], degree, typical, errors, most
                )
                guarded[j] = replace(basis, trusted=trusted)
        expansion = Expansion(tuple(guarded), alphas, solution.coef)
        risk = max(solution.risk + between, len(y) * self.sample.floor)
        return LocalFit(expansion, solution.tse, solution.press, risk, between)

    def _between_levels(
        self, bases: tuple[Basis, ...], fitted: Fitted, rows: Sample
    ) -> float:
        """Estimate the squared error that lies between the levels of stepped inputs."""
        if not self._inner_levels:
            return 0.0
        alphas, coef, X = fitted[0], fitted[1].coef, rows.X
        design = TensorBasis.of_terms(bases, alphas).design(X, alphas)
        design, residual = rows.whiten(design), rows.whiten(rows.y - design @ coef)
        return self.solver.settings.level_weight * sum(
            level_error(design, coef, residual, alphas[:, j], X[:, j], levels)
            for j, levels in self._inner_levels.items()
        )
