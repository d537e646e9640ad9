"""The one model type: a sum of polynomials, each living on a box."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._laws.laws import Law
from .._polynomials.basis import WHOLE_LINE, Basis, Interval
from .expansion import Expansion, multiply_rows, row_blocks


class FunctionTable:
    """Numbers the distinct functions of one input. Number 0 is the constant 1."""

    def __init__(self) -> None:
        self.size = 1
        self.indicators: dict[Interval, int] = {WHOLE_LINE: 0}
        self.numbers: dict[Basis, np.ndarray] = {}

    def add(self, basis: Basis) -> np.ndarray:
        """Return the numbers of a basis's functions, giving it some if it is new."""
        if basis not in self.numbers:
            if basis.interval not in self.indicators:
                self.indicators[basis.interval] = self.size
                self.size += 1
            numbers = np.arange(self.size - 1, self.size - 1 + basis.n_functions)
            numbers[0] = self.indicators[basis.interval]
            self.numbers[basis] = numbers
            self.size += basis.n_functions - 1
        return self.numbers[basis]

    def evaluate(self, x: np.ndarray, position: np.ndarray | None = None) -> np.ndarray:
        """Return one row per function.

        ``position`` replaces ``x`` in deciding which intervals hold a point, for
        quadrature nodes that rounding may have pushed over an edge.
        """
        position = x if position is None else position
        values = np.empty((self.size, len(x)))
        for (low, high), number in self.indicators.items():
            values[number] = (position >= low) & (position < high)
        for basis, numbers in self.numbers.items():
            if len(numbers) > 1:
                rows = values[numbers[1] : numbers[-1] + 1]
                np.multiply(basis.evaluate(x)[1:], values[numbers[0]], out=rows)
        return values


@dataclass(frozen=True, eq=False)
class Terms:
    """A model as a flat list of products of one function per input."""

    tables: tuple[FunctionTable, ...]
    functions: np.ndarray
    coef: np.ndarray


@dataclass(frozen=True, eq=False)
class BoxSum:
    """``offset + scale * sum(expansions)``, with the laws of its inputs.

    The expansions describe a standardised output, so that squares of their
    coefficients neither cancel nor overflow.
    """

    laws: tuple[Law, ...]
    expansions: tuple[Expansion, ...]
    offset: float
    scale: float

    @property
    def n_coefficients(self) -> int:
        """Number of terms."""
        return sum(len(expansion.coef) for expansion in self.expansions)

    @cached_property
    def terms(self) -> Terms:
        """The terms of all the expansions, in order."""
        tables = tuple(FunctionTable() for _ in self.laws)
        functions = np.empty((self.n_coefficients, len(tables)), dtype=np.intp)
        start = 0
        for expansion in self.expansions:
            rows = slice(start, start + len(expansion.coef))
            for j, basis in enumerate(expansion.bases):
                functions[rows, j] = tables[j].add(basis)[expansion.alphas[:, j]]
            start = rows.stop
        coef = np.concatenate([expansion.coef for expansion in self.expansions])
        return Terms(tables, functions, coef)

    def reordered(self, order: np.ndarray) -> "BoxSum":
        """Return the model whose input ``k`` is this one's ``order[k]``."""
        expansions = tuple(
            Expansion(tuple(e.bases[j] for j in order), e.alphas[:, order], e.coef)
            for e in self.expansions
        )
        laws = tuple(self.laws[j] for j in order)
        return BoxSum(laws, expansions, self.offset, self.scale)

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Evaluate the model, whether or not its boxes overlap."""
        return self.offset + self.scale * self.combine(X, self.terms.coef)

    def combine(self, X: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return ``weights @ terms(X)``; ``weights`` may hold several rows."""
        tables, functions = self.terms.tables, self.terms.functions
        starts = np.cumsum([0] + [table.size for table in tables])
        factors = np.sort(np.where(functions > 0, functions + starts[:-1], 0), axis=1)
        widths = np.maximum(np.count_nonzero(functions, axis=1), 1)
        groups = [(np.flatnonzero(widths == w), w) for w in np.unique(widths)]
        result = np.zeros((*weights.shape[:-1], len(X)))
        for rows in row_blocks(len(X), starts[-1], min_rows=2048):
            values = np.vstack([t.evaluate(X[rows, j]) for j, t in enumerate(tables)])
            for members, width in groups:
                for block in row_blocks(len(members), values.shape[1], min_rows=16):
                    chosen = members[block]
                    products = multiply_rows(values, factors[chosen, -width:])
                    result[..., rows] += weights[..., chosen] @ products
        return result
