"""Means and covariances of the functions of one input."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cache, cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import sparse

from .._model.box_sum import FunctionTable
from .._model.expansion import row_blocks
from .._polynomials.basis import Basis
from .._polynomials.laws import Law, Measure, UniformLaw


class AxisIntegrals:
    """``E[f]`` and ``E[f g]`` (the paper's J) for the functions of a table.

    Only the plain functions are integrated: those of the distinct, unmixed bases. The
    others are combinations of them, and their products are formed when asked for.

    Attributes
    ----------
    position : ndarray of shape (table.size,)
        Where each function of the table stands here, the plain ones coming first.
    mean : ndarray
        ``E[f]``, by position.
    product : ndarray of shape (n_plain, n_plain)
        ``E[f g]`` for the plain functions.
    """

    def __init__(self, table: FunctionTable, law: Law) -> None:
        plain = FunctionTable()
        known: dict[Hashable, Basis] = {}
        spans = [plain.add(_plain_twin(basis, law, known)) for basis in table.numbers]
        self.position = np.zeros(table.size, dtype=np.intp)
        self._mixings: list[tuple[np.ndarray, np.ndarray]] = []
        size = plain.size
        for (basis, numbers), span in zip(table.numbers.items(), spans, strict=True):
            if basis.mixing is None:
                self.position[numbers] = span
            else:
                self.position[numbers] = [
                    span[0],
                    *range(size, size + len(numbers) - 1),
                ]
                self._mixings.append((span, basis.mixing[1:].T))
                size += len(numbers) - 1
        self.product = _integrate(plain, law)
        self.mean = self._mixed(self.product[:1])[0]

    def products(self, left: np.ndarray) -> np.ndarray:
        """Return ``E[f g]``, with a row per position in ``left``."""
        return self._mixed(self._with_plain[left])

    def plain_covariance(self) -> np.ndarray:
        """Return the covariance matrix of the plain functions."""
        return self.product - np.outer(self.product[0], self.product[0])

    def unmixing(self) -> sparse.csr_array:
        """Return each function, by position, as a combination of the plain ones."""
        plain = sparse.eye_array(len(self.product), format="csr")
        mixed = [sparse.csr_array(m.T) @ plain[span] for span, m in self._mixings]
        return sparse.vstack([plain, *mixed], format="csr") if mixed else plain

    @cached_property
    def _with_plain(self) -> np.ndarray:
        """``E[f g]`` for every ``f`` and plain ``g``."""
        return (
            np.ascontiguousarray(self._mixed(self.product).T)
            if self._mixings
            else self.product
        )

    def _mixed(self, rows: np.ndarray) -> np.ndarray:
        """Extend columns for the plain functions to all of them."""
        mixed = [rows[:, span] @ mixing for span, mixing in self._mixings]
        return np.hstack([rows, *mixed]) if mixed else rows


def _plain_twin(basis: Basis, law: Law, known: dict[Hashable, Basis]) -> Basis:
    """Return one unmixed basis for all that agree wherever the law has mass."""
    center, scale, a, b = basis.recurrence
    low = max(basis.trusted[0], basis.interval[0], law.support[0])
    high = min(basis.trusted[1], basis.interval[1], law.support[1])
    clipping = (low, high) if low < high else (None, basis.trusted)
    key = (basis.interval, clipping, basis.warp, center, scale, *a, *b)
    if key not in known:
        known[key] = replace(basis, mixing=None)
    return known[key]


def _integrate(table: FunctionTable, law: Law) -> np.ndarray:
    """Integrate with one rule per cell on which every function is a polynomial."""
    edges = {edge for interval in table.indicators for edge in interval}
    degree = 0
    for basis in table.numbers:
        if basis.recurrence.degree:
            degree = max(degree, basis.recurrence.degree)
            low, high = np.clip(basis.interval, *law.support)
            edges.update(edge for edge in basis.trusted if low < edge < high)
    cells = list(pairwise(sorted(edges)))
    rules = [_cell_rule(law, low, high, degree + 1) for low, high in cells]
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
    return product


def _cell_rule(law: Law, low: float, high: float, n_nodes: int) -> Measure:
    """Return a Gauss rule, unless building it costs more than its few nodes save."""
    if not isinstance(law, UniformLaw):
        nodes, weights = law.measure(low, high)
        if len(nodes) <= 8 * n_nodes:
            return nodes, weights
    return law.gauss_rule(low, high, n_nodes)


@cache
def diagonal_rule(width: int) -> Measure:
    """Return a rule on [0, 1], exact for the gradient of terms in ``width`` inputs."""
    nodes, weights = leggauss(max((width + 1) // 2, 1))
    return (nodes + 1) / 2, weights / 2
