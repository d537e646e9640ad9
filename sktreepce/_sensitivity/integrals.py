"""Means and covariances of the functions of one input."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._model.box_sum import FunctionTable
from .._model.expansion import row_blocks
from .._polynomials.laws import Law


class AxisIntegrals(NamedTuple):
    """``E[f]``, ``E[f g]`` (the paper's J) and ``Cov(f, g)`` for a function table."""

    mean: np.ndarray
    product: np.ndarray

    @property
    def covariance(self) -> np.ndarray:
        """Covariance matrix of the functions."""
        return self.blend(1.0) - self.blend(0.0)

    def blend(self, t: float) -> np.ndarray:
        """Return ``E[f(x) g(x')]``, where ``x'`` is ``x`` with probability ``t``."""
        if t == 1.0:
            return self.product
        return t * self.product + np.outer((1 - t) * self.mean, self.mean)


def integrate_axis(table: FunctionTable, law: Law) -> AxisIntegrals:
    """Integrate with one Gauss rule per cell on which every function is a polynomial."""
    edges = {edge for interval in table.indicators for edge in interval}
    degree = 0
    for basis in table.numbers:
        if basis.recurrence.degree:
            degree = max(degree, basis.recurrence.degree)
            edges.update(
                e for e in basis.trusted if law.support[0] < e < law.support[1]
            )
    cells = list(pairwise(sorted(edges)))
    rules = [law.gauss_rule(low, high, degree + 1) for low, high in cells]
    nodes, weights = (np.concatenate(parts) for parts in zip(*rules, strict=True))
    position = np.repeat([low for low, _ in cells], [len(x) for x, _ in rules])
    roots = np.sqrt(weights / weights.sum())

    product = np.zeros((table.size, table.size))
    for block in row_blocks(len(nodes), table.size, min_rows=2048):
        values = table.evaluate(nodes[block], position[block])
        values *= roots[block]
        product += values @ values.T
    # Exact for the constant, so that an unused input has an index of exactly 0.
    product[0, 0] = 1.0
    return AxisIntegrals(product[0].copy(), product)
