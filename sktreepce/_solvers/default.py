"""The default solver: forward selection, averaged with a ridge fit if it is rough."""

import numpy as np

from .._data.sample import Sample
from .._model.expansion import TensorBasis, unique_rows
from .._polynomials.basis import Basis
from .._polynomials.truncation import Truncation
from .dense import dense_fit
from .forward import forward_selection
from .held_out import held_out_scheme
from .linear import Solution, least_squares
from .penalties import expected_error
from .settings import DEFAULTS, SolverSettings
from .solver import Fitted, Solver
from .stacking import share_of_second, with_mean_square

# Budget: terms are selected on this many rows at most, then fitted to all of them.
MAX_SELECTION_ROWS = 10_000


class ForwardSelection(Solver):
    """Looks for new terms next to those it has, so the basis is never listed."""

    def solve(self, bases: tuple[Basis, ...], rows: Sample) -> Fitted:
        seen = rows.thinned(MAX_SELECTION_ROWS)
        selection = forward_selection(TensorBasis(bases), seen, self)
        alphas, scale = selection.keys.copy(), len(rows.y) / len(seen.y)
        press, risk = selection.press, float(selection.risks()[-1])
        if scale > 1:
            design = TensorBasis.of_terms(bases, alphas).design(rows.X, alphas)
            solution = least_squares(rows.whiten(design), rows.whiten(rows.y))
            if rows.design.blocks is not None:
                solution = solution._replace(press=scale * press, risk=scale * risk)
            return alphas, solution
        coef = selection.coefficients()
        errors = selection.tse, press, risk, selection.loo_errors
        return alphas, Solution(np.arange(len(alphas)), coef, *errors)

    def average(
        self, bases: tuple[Basis, ...], rows: Sample, fitted: Fitted
    ) -> Fitted | None:
        """Stack a sparse fit with a dense one.

        Choosing terms from few rows is a gamble, which ends in a constant or in terms
        that only fit by chance.
        """
        (chosen, sparse), n_rows = fitted, len(rows.y)
        if not 3 < n_rows <= self.settings.max_dense_rows:
            return None
        seen = rows.thinned(n_rows)
        if seen.variance <= rows.floor:
            return None
        # It has to be likelier than a constant, as it is on 1% of pure noise. Against
        # selected terms, though, even a fit that shrinks to the mean is of use.
        least = -np.inf if chosen.any() else 0.0
        found = dense_fit(bases, seen, self.truncation, self.max_degree, least)
        if found is None:
            return None
        terms, ridge = found
        ridge_press, ridge_risk = (
            own * n_rows / len(seen.y) for own in (ridge.press, ridge.risk)
        )
        own = TensorBasis.of_terms(bases, chosen).design(seen.X, chosen)
        own, y = seen.whiten(own), seen.whiten(seen.y)
        scheme = held_out_scheme(y, seen.design.blocks)
        missed = scheme.of_span(np.linalg.qr(own)[0].T).errors(y - own @ sparse.coef)
        assert ridge.loo_errors is not None
        errors = [
            with_mean_square(missed, expected_error(sparse.press, sparse.risk)),
            with_mean_square(ridge.loo_errors, expected_error(ridge_press, ridge_risk)),
        ]
        if not (weight := share_of_second(np.array(errors))):
            return None
        alphas, place = unique_rows(np.vstack([terms, chosen]))
        coef = np.append(weight * ridge.coef, (1 - weight) * sparse.coef)
        coef = np.bincount(place, coef)
        design = TensorBasis.of_terms(bases, alphas).design(rows.X, alphas)
        residual = rows.whiten(rows.y - design @ coef)
        press = weight * ridge_press + (1 - weight) * sparse.press
        risk = weight * ridge_risk + (1 - weight) * sparse.risk
        tse = float(residual @ residual)
        return alphas, Solution(np.arange(len(coef)), coef, tse, press, risk)


def unrestricted_selection(
    n_features: int, settings: SolverSettings = DEFAULTS
) -> ForwardSelection:
    """Return the solver that may choose any degree, and any interaction."""
    truncation = Truncation((1.0,) * n_features, 1.0, n_features)
    return ForwardSelection(None, truncation, settings=settings)
