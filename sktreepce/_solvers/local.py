"""Fit one expansion to the rows of one box."""

import threading
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._model.expansion import Box, Expansion, TensorBasis, truncated, unique_rows
from .._polynomials.basis import WHOLE_LINE, Basis, Interval
from .._polynomials.recurrences import legendre
from .._polynomials.truncation import Truncation
from .bayesian_ridge import bayesian_ridge
from .extrapolation import steady_degrees, trusted_range
from .folds import inner_levels
from .forward import forward_selection
from .levels import level_error
from .linear import Solution, hybrid_lars, lasso_lars_cv, least_squares
from .sample import Sample

MAX_AUTO_DEGREE = 20
# Terms are selected on this many rows at most, then fitted to all of them.
_MAX_SELECTION_ROWS = 10_000
# Largest basis, and design matrix, that a search over degrees tries.
_MAX_AUTO_TERMS = 2000
_MAX_AUTO_ENTRIES = 50_000_000
# Leaving out a level doubles the gap, which about quadruples the error at a jump.
_LEVEL_WEIGHT = 0.25
# A sparse fit that leaves less of the output's variance than this needs no hedge,
_HEDGED_RISK = 0.02
# nor does one whose hedge would get less weight than this.
_MIN_HEDGE = 0.25
_MAX_HEDGED_ROWS = 2000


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
    """An expansion, with sums of squared errors as in `Solution`.

    ``between`` is the part of the risk that lies between the levels of stepped inputs.
    """

    expansion: Expansion
    tse: float
    press: float
    risk: float
    between: float = 0.0
    is_hedged: bool = False


class LocalFitter:
    """Builds the orthonormal bases of a box and runs the chosen solver in it."""

    def __init__(self, sample: Sample, settings: LocalSettings) -> None:
        self._inner_levels = {}
        if not settings.is_textbook:
            self._inner_levels = {
                j: inner_levels(sample.X[:, j])
                for j in np.flatnonzero(sample.design.stepped).tolist()
            }
            if sample.design.is_star:
                additive = replace(settings.truncation, max_interaction=1)
                settings = replace(settings, truncation=additive)
        self.sample, self.settings = sample, settings
        self.root: Box = (WHOLE_LINE,) * len(sample.laws)
        self._degree = MAX_AUTO_DEGREE if settings.degree is None else settings.degree
        self._bases: dict[tuple[int, Interval, int], Basis] = {}
        self._lock = threading.Lock()

    def fit(self, box: Box, rows: Sample) -> LocalFit:
        """Fit some rows, which lie in ``box``."""
        X, y = rows.X, rows.y
        if len(y) < 3 - self.settings.is_textbook or y.var() <= self.sample.floor:
            return self.fit_constant(box, y)
        bases = self.bases(box, X)
        if self.settings.solver == "forward":
            alphas, solution = self._select_forward(bases, rows)
        elif self.settings.degree is None:
            alphas, solution = self._search_degrees(bases, X, y)
        else:
            alphas, solution = self._solve(bases, self.terms(bases, len(y)), X, y)
        return self._finish(bases, alphas, solution, X, y)

    def hedged(self, fit: LocalFit, rows: Sample, rival: float = np.inf) -> LocalFit:
        """Average a rough sparse fit with a shrunk one, if that does about as well.

        Choosing terms from few rows is a gamble, which ends in a constant or in terms
        that only fit by chance. Each fit is weighted by the chance that it is the
        better. Nothing is tried if another model, with the risk ``rival``, is accurate.
        """
        X, y, risk = rows.X, rows.y, fit.risk - fit.between
        if (
            self.settings.solver != "forward"
            or not 3 < len(y) <= _MAX_HEDGED_ROWS
            or min(risk, rival) < _HEDGED_RISK * len(y)
        ):
            return fit
        bases, sparse = self.bases(fit.expansion.box, X), fit.expansion
        seen = rows.thinned(len(y))
        # It has to be likelier than a constant, as it is on 1% of pure noise. Against
        # selected terms, though, even a fit that shrinks to the mean is a useful hedge.
        least = -np.inf if sparse.degree else 0.0
        scheme = self.settings.truncation
        found = bayesian_ridge(bases, seen, scheme, self._degree, least)
        if found is None:
            return fit
        terms, shrunk = found
        shrunk_risk = shrunk.risk * len(y) / len(seen.y)
        # The log of a ratio of risks is known to about 2 / sqrt(n). With many rows,
        # selection is no gamble, and a tie goes to the fit that is easier to read.
        n_units = rows.design.n_units(np.arange(len(y)))
        odds = np.sqrt(n_units) / 2 * np.log(risk / max(shrunk_risk, 1e-300))
        # Rounded, since a risk's last digits depend on the order of the columns.
        weight = round(float(expit(odds - min(n_units / 100, 2.0))), 1)
        if weight < _MIN_HEDGE:
            return fit
        alphas, place = unique_rows(np.vstack([terms, sparse.alphas]))
        coef = np.bincount(
            place, np.append(weight * shrunk.coef, (1 - weight) * sparse.coef)
        )
        residual = y - TensorBasis.of_terms(bases, alphas).design(X, alphas) @ coef
        press, risk = (
            weight * shrunk_risk + (1 - weight) * own for own in (fit.press, risk)
        )
        tse = float(residual @ residual)
        solution = Solution(np.arange(len(coef)), coef, tse, press, risk)
        return self._finish(bases, alphas, solution, X, y)._replace(is_hedged=True)

    def refit(self, fit: LocalFit, box: Box, rows: Sample) -> LocalFit:
        """Fit the same terms again, after the box moved without crossing a row."""
        X, y, alphas = rows.X, rows.y, fit.expansion.alphas
        if fit.is_hedged:
            return self.hedged(self.fit(box, rows), rows)
        if self.settings.solver == "lasso_lars_cv" or not alphas.any():
            return self.fit(box, rows)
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
            box,
            np.minimum(
                degrees, steady_degrees(bases, X, self.sample.discrete)
            ).tolist(),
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
        self, bases: tuple[Basis, ...], rows: Sample
    ) -> tuple[np.ndarray, Solution]:
        selection = forward_selection(
            TensorBasis(bases),
            rows.thinned(_MAX_SELECTION_ROWS),
            self.settings.truncation,
            self._degree,
        )
        alphas, scale = selection.keys.copy(), len(rows.y) / len(selection.y)
        if scale > 1:
            design = TensorBasis.of_terms(bases, alphas).design(rows.X, alphas)
            solution = least_squares(design, rows.y)
            if rows.design.blocks is not None:
                solution = solution._replace(
                    press=scale * selection.press, risk=scale * selection.risks()[-1]
                )
            return alphas, solution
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
        between = self._between_levels(bases, alphas, solution.coef, X, y)
        total = between + (solution.tse if np.isnan(solution.press) else solution.press)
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
                errors = np.maximum(np.abs(row_errors[ends]), typical)
                degree = basis.recurrence.degree
                if self._joins_some_levels(X[:, j], j, degree):
                    top = solution.coef[alphas[:, j] == degree]
                    errors = np.maximum(errors, np.linalg.norm(top))
                low, high = (
                    trusted_range(law, seen, degree, error) for error in errors / spread
                )
                guarded[j] = replace(basis, trusted=(low[0], high[1]))
        expansion = Expansion(tuple(guarded), alphas, solution.coef)
        risk = max(solution.risk + between, len(y) * self.sample.floor)
        return LocalFit(expansion, solution.tse, solution.press, risk, between)

    def _joins_some_levels(self, x: np.ndarray, feature: int, degree: int) -> bool:
        """Tell whether a curve joins all of a box's levels, and the input has others.

        No residual then shows its error on the others, and its last term has to.
        """
        if degree < 2 or len(np.unique(x[: 4 * degree])) > degree + 1:
            return False
        n_levels = len(np.unique(x))
        return n_levels == degree + 1 < len(np.unique(self.sample.X[:, feature]))

    def _between_levels(
        self,
        bases: tuple[Basis, ...],
        alphas: np.ndarray,
        coef: np.ndarray,
        X: np.ndarray,
        y: np.ndarray,
    ) -> float:
        """Estimate the squared error that lies between the levels of stepped inputs."""
        if not self._inner_levels:
            return 0.0
        design = TensorBasis.of_terms(bases, alphas).design(X, alphas)
        residual = y - design @ coef
        return _LEVEL_WEIGHT * sum(
            level_error(design, coef, residual, alphas[:, j], X[:, j], levels)
            for j, levels in self._inner_levels.items()
        )
