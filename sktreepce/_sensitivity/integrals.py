"""Means and covariances of the functions of one input."""

from collections.abc import Hashable
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import leggauss

from .._distributions.marginals import Marginal, Measure, UniformMarginal
from .._model.expansion import row_blocks
from .._model.terms import FunctionTable
from .._polynomials.basis import Basis


class AxisIntegrals:
    """``E[f]`` and ``E[f g]`` (the paper's J) for the functions of a table.

    Functions are integrated from the values that ``predict`` uses, and equal ones once.

    Attributes
    ----------
    position : ndarray of shape (table.size,)
        Where each function of the table stands here.
    mean : ndarray of shape (n_functions,)
        ``E[f]``, by position.
    product : ndarray of shape (n_functions, n_functions)
        ``E[f g]``.
    gross : ndarray of shape (n_functions,)
        The root mean square that each function would have if the polynomials that it
        combines did not cancel. Rounding errors are proportional to it.
    """

    def __init__(self, table: FunctionTable, marginal: Marginal) -> None:
        distinct = FunctionTable()
        known: dict[Hashable, Basis] = {}
        self.position = np.zeros(table.size, dtype=np.intp)
        for basis, numbers in table.numbers.items():
            twin = known.setdefault(_identity(basis, marginal), basis)
            self.position[numbers] = distinct.add(twin)

        nodes, weights, cells = _common_rule(distinct, marginal)
        self.product = np.zeros((distinct.size, distinct.size))
        for block in row_blocks(len(nodes), distinct.size, min_rows=2048):
            values = distinct.evaluate(nodes[block], cells[block])
            values *= np.sqrt(weights[block])
            self.product += values @ values.T
        # Exact for the constant, so that an unused input has an index of exactly 0.
        self.product[0, 0] = 1.0
        self.mean = self.product[0]

        self.gross = np.sqrt(np.diag(self.product))
        for basis, numbers in distinct.numbers.items():
            if basis.mixing is not None:
                inside = (cells >= basis.interval[0]) & (cells < basis.interval[1])
                plain = basis.recurrence.evaluate(basis.variable(nodes[inside]))
                uncancelled = np.abs(basis.mixing) @ np.abs(plain)
                self.gross[numbers] = np.sqrt(uncancelled**2 @ weights[inside])

    def covariance(self) -> np.ndarray:
        """Return the covariance matrix of the functions."""
        return self.product - np.outer(self.mean, self.mean)


def _identity(basis: Basis, marginal: Marginal) -> Hashable:
    """Return a key that is equal for bases that agree wherever there is mass."""
    center, scale, a, b = basis.recurrence
    low = max(basis.trusted[0], basis.interval[0], marginal.support[0])
    high = min(basis.trusted[1], basis.interval[1], marginal.support[1])
    clipping = (low, high) if low < high else (None, basis.trusted)
    mixing = None if basis.mixing is None else basis.mixing.tobytes()
    return (basis.interval, clipping, basis.warp, mixing, center, scale, *a, *b)


def _common_rule(table: FunctionTable, marginal: Marginal) -> tuple[np.ndarray, ...]:
    """Join one rule per cell on which every function is a polynomial.

    Returns the nodes, their weights, and the lower edge of each one's cell.
    """
    edges = {edge for interval in table.indicators for edge in interval}
    degree = 0
    for basis in table.numbers:
        if basis.recurrence.degree:
            degree = max(degree, basis.recurrence.degree)
            low, high = np.clip(basis.interval, *marginal.support)
            edges.update(edge for edge in basis.trusted if low < edge < high)
    cells = list(pairwise(sorted(edges)))
    rules = [_cell_rule(marginal, low, high, degree + 1) for low, high in cells]
    nodes, weights = (np.concatenate(parts) for parts in zip(*rules, strict=True))
    position = np.repeat([low for low, _ in cells], [len(x) for x, _ in rules])
    return nodes, weights / weights.sum(), position


def _cell_rule(marginal: Marginal, low: float, high: float, n_nodes: int) -> Measure:
    """Return a Gauss rule, unless building it costs more than its few nodes save."""
    if not isinstance(marginal, UniformMarginal):
        nodes, weights = marginal.measure(low, high)
        if len(nodes) <= 8 * n_nodes:
            return nodes, weights
    return marginal.gauss_rule(low, high, n_nodes)


@cache
def diagonal_rule(width: int) -> Measure:
    """Return a rule on [0, 1], exact for the gradient of terms in ``width`` inputs."""
    nodes, weights = leggauss(max((width + 1) // 2, 1))
    return (nodes + 1) / 2, weights / 2
