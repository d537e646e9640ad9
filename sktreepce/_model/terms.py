"""A model as a flat list of terms, which is how its integrals are taken."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._polynomials.basis import WHOLE_LINE, Basis, Interval
from .expansion import Expansion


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

    @classmethod
    def of(cls, expansions: Sequence[Expansion]) -> "Terms":
        """List the terms of some expansions, in order."""
        coef = np.concatenate([expansion.coef for expansion in expansions])
        tables = tuple(FunctionTable() for _ in expansions[0].bases)
        functions = np.empty((len(coef), len(tables)), dtype=np.intp)
        start = 0
        for expansion in expansions:
            rows = slice(start, start + len(expansion.coef))
            for j, basis in enumerate(expansion.bases):
                functions[rows, j] = tables[j].add(basis)[expansion.alphas[:, j]]
            start = rows.stop
        return cls(tables, functions, coef)
