"""The polynomials of a process, and the choice of their weightiest products."""

import numpy as np

from .._distributions.marginals import Marginal
from .._polynomials.basis import WHOLE_LINE, Basis
from .._polynomials.recurrences import legendre
from .._solvers.extrapolation import spaced_range
from .prior import DEGREE


def legendre_basis(marginal: Marginal, x: np.ndarray) -> Basis:
    """Return Legendre's polynomials on a little more than the data's range."""
    trusted = spaced_range(marginal, x)
    low, high = marginal.warp.forward(np.array(trusted)).tolist()
    if not np.ptp(marginal.warp.forward(x)):
        low, high = low - 1, high + 1
    return Basis(WHOLE_LINE, trusted, marginal.warp, legendre(low, high, DEGREE))


def leading_terms(
    energies: list[np.ndarray], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the products of functions with the most energy, the constant first."""
    alphas, products = np.zeros((1, 0), dtype=np.int16), np.ones(1)
    for energy in energies:
        products = np.outer(products, energy).ravel()
        alive = np.flatnonzero(products > 1e-24)[1:]
        if len(alive) >= count:
            alive = np.sort(
                alive[np.argpartition(-products[alive], count - 1)[: count - 1]]
            )
        best = np.append(0, alive)
        rows, functions = np.divmod(best, len(energy))
        alphas = np.column_stack([alphas[rows], functions.astype(np.int16)])
        products = products[best]
    # Terms with equally many inputs are multiplied out together.
    order = np.argsort(np.count_nonzero(alphas, axis=1), kind="stable")
    return alphas[order], products[order]
