"""The default solver: forward selection, averaged with a ridge fit if it is rough."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .._data.sample import Sample
from .._model.expansion import TensorBasis, unique_rows
from .._polynomials.basis import Basis
from .._polynomials.truncation import Truncation
from .bayesian_ridge import bayesian_ridge
from .forward import forward_selection
from .linear import Solution, least_squares
from .solver import Fitted, Solver

# Budget: terms are selected on this many rows at most, then fitted to all of them.
MAX_SELECTION_ROWS = 10_000
# Tuned: a ridge fit with less weight than this is not worth its many terms.
_MIN_RIDGE_WEIGHT = 0.25
# Budget: with more rows, selection is no gamble.
_MAX_RIDGE_ROWS = 2000
# Tuned: log odds for the sparse fit, which is easier to read: 1 for this many rows, up
# to the second figure.
_ROWS_PER_ODDS, _MAX_ODDS = 100, 2.0


@dataclass(frozen=True)
class ForwardSelection(Solver):
    """Looks for new terms next to those it has, so the basis is never listed.

    A box with more than ``max_ridge_rows`` is not averaged with a ridge fit.
    """

    max_ridge_rows: int = _MAX_RIDGE_ROWS

    def solve(self, bases: tuple[Basis, ...], rows: Sample) -> Fitted:
        seen = rows.thinned(MAX_SELECTION_ROWS)
        selection = forward_selection(
            TensorBasis(bases), seen, self.truncation, self.max_degree
        )
        alphas, scale = selection.keys.copy(), len(rows.y) / len(seen.y)
        press, risk = selection.press, float(selection.risks()[-1])
        if scale > 1:
            design = TensorBasis.of_terms(bases, alphas).design(rows.X, alphas)
            solution = least_squares(design, rows.y)
            if rows.design.blocks is not None:
                solution = solution._replace(press=scale * press, risk=scale * risk)
            return alphas, solution
        coef = selection.coefficients()
        errors = selection.tse, press, risk, selection.loo_errors
        return alphas, Solution(np.arange(len(alphas)), coef, *errors)

    def average(
        self, bases: tuple[Basis, ...], rows: Sample, fitted: Fitted
    ) -> Fitted | None:
        """Average with a ridge fit, each weighted by the chance that it is the better.

        Choosing terms from few rows is a gamble, which ends in a constant or in terms
        that only fit by chance.
        """
        (chosen, sparse), n_rows = fitted, len(rows.y)
        if not 3 < n_rows <= self.max_ridge_rows:
            return None
        seen = rows.thinned(n_rows)
        if seen.y.var() <= rows.floor:
            return None
        # It has to be likelier than a constant, as it is on 1% of pure noise. Against
        # selected terms, though, even a fit that shrinks to the mean is of use.
        least = -np.inf if chosen.any() else 0.0
        found = bayesian_ridge(bases, seen, self.truncation, self.max_degree, least)
        if found is None:
            return None
        terms, ridge = found
        ridge_risk = ridge.risk * n_rows / len(seen.y)
        # The log of a ratio of risks is known to about 2 / sqrt(n).
        n_units = rows.n_units
        odds = np.sqrt(n_units) / 2 * np.log(sparse.risk / max(ridge_risk, 1e-300))
        odds -= min(n_units / _ROWS_PER_ODDS, _MAX_ODDS)
        # Rounded, since a risk's last digits depend on the order of the columns.
        weight = round(float(expit(odds)), 1)
        if weight < _MIN_RIDGE_WEIGHT:
            return None
        alphas, place = unique_rows(np.vstack([terms, chosen]))
        coef = np.append(weight * ridge.coef, (1 - weight) * sparse.coef)
        coef = np.bincount(place, coef)
        design = TensorBasis.of_terms(bases, alphas).design(rows.X, alphas)
        residual = rows.y - design @ coef
        press = weight * ridge_risk + (1 - weight) * sparse.press
        risk = weight * ridge_risk + (1 - weight) * sparse.risk
        tse = float(residual @ residual)
        return alphas, Solution(np.arange(len(coef)), coef, tse, press, risk)


def unrestricted_selection(n_features: int) -> ForwardSelection:
    """Return the solver that may choose any degree, and any interaction."""
    return ForwardSelection(None, Truncation((1.0,) * n_features, 1.0, n_features))
