"""Write the fitted terms of a sum of trees as expansions on boxes."""

from dataclasses import replace
from functools import cache

import numpy as np

from ..._distributions.marginals import Marginal
from ..._model.expansion import Expansion
from ..._polynomials.basis import Basis, Interval
from ..._polynomials.recurrences import legendre
from ..._solvers.extrapolation import trusted_range
from ..._solvers.selection import Selection
from .factors import SMOOTH, Factor, FactorTable, knots_of, side_of

# Rounding: a power of two, so that scaling by it is exact.
_ROOT_SPAN = 2.0**-30


def to_expansions(
    table: FactorTable, selection: Selection, marginals: tuple[Marginal, ...]
) -> list[Expansion]:
    """Return one expansion per box. Terms share each input's trusted range."""
    terms = table.decode(selection.keys)
    degrees = np.zeros((2, len(marginals)), dtype=int)
    for factor in (factor for term in terms for factor in term):
        kind = int(factor.side != SMOOTH)
        degrees[kind, factor.feature] = max(degrees[kind, factor.feature], factor.power)
    knots, errors = knots_of(terms), selection.loo_errors
    typical = float(np.sqrt(selection.press / len(errors)))
    most = selection.settings.tolerated_error
    trusted = [
        trusted_range(
            marginal, x, degree, typical, errors, most, [t for k, t in knots if k == j]
        )
        for j, (marginal, x, degree) in enumerate(
            zip(marginals, table.x, degrees.max(axis=0), strict=True)
        )
    ]

    @cache
    def basis(j: int, interval: Interval, shape: Factor | None) -> Basis:
        whole = replace(table.bases[j], interval=interval, trusted=trusted[j])
        if shape is None or shape.side == SMOOTH:
            degree = 0 if shape is None else degrees[0, j]
            return replace(whole, recurrence=whole.recurrence.truncated(degree))
        return _powers_of_distance(whole, shape, table.spans[j], degrees[1, j])

    groups: dict[tuple[Basis, ...], list[tuple[list[int], float]]] = {}
    for term, weight in zip(terms, selection.coefficients(), strict=True):
        sides = [side_of(term, j) for j in range(len(marginals))]
        if all(low < high for (low, high), _ in sides):
            bases = tuple(
                basis(j, interval, shape and shape._replace(power=1))
                for j, (interval, shape) in enumerate(sides)
            )
            alpha = [shape.power if shape else 0 for _, shape in sides]
            groups.setdefault(bases, []).append((alpha, weight))
    return [
        Expansion(
            bases,
            np.array([alpha for alpha, _ in members], dtype=np.int16),
            np.array([weight for _, weight in members]),
        )
        for bases, members in groups.items()
    ]


def _powers_of_distance(basis: Basis, cut: Factor, span: float, degree: int) -> Basis:
    """Return the powers of the distance from a cut, in units of ``span``."""
    origin = float(basis.warp.forward(cut.threshold))
    # A power is a sum of Legendre's polynomials with positive weights. These cancel
    # between their roots, and nowhere else, so the roots are packed next to the cut.
    recurrence = legendre(-_ROOT_SPAN * span, _ROOT_SPAN * span, degree)
    # Multiplying by the variable acts on coefficients as the Jacobi matrix.
    steps = cut.side * _ROOT_SPAN * recurrence.b
    times_distance = np.diag(steps, 1) + np.diag(steps, -1)
    mixing = np.eye(degree + 1)
    for power in range(degree):
        mixing[power + 1] = times_distance @ mixing[power]
    return replace(basis, recurrence=recurrence._replace(center=origin), mixing=mixing)
