"""The paper's double sum, term by term: suits many small or unrelated expansions.

Terms are taken in small blocks, each against the later terms. An input that a block
does not involve only averages its partners, and partners in boxes too far away to
contribute are skipped.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from .._model.box_sum import BoxSum
from .._model.expansion import row_blocks
from .integrals import AxisIntegrals, diagonal_rule

_BLOCK_ROWS = 32


class Tile(NamedTuple):
    """Pairs of terms: their weights, and per input at play E[f g] and E[f] E[g]."""

    used: np.ndarray
    weights: np.ndarray
    products: list[np.ndarray]
    apart: list[np.ndarray]
    rows: slice
    columns: np.ndarray


class TermPairs:
    """Computes ``g(t) = E[f(X) f(X')]``; see `Engine`."""

    def __init__(
        self, model: BoxSum, axes: Sequence[AxisIntegrals], functions: np.ndarray
    ) -> None:
        sizes = [len(expansion.coef) for expansion in model.expansions]
        owner = np.repeat(np.arange(len(sizes)), sizes)
        involved = np.zeros((len(sizes), len(axes)), dtype=bool)
        np.logical_or.at(involved, owner, functions > 0)
        # Boxes in the same inputs come together, and the widest last.
        order = np.lexsort([*involved[owner].T, involved.sum(axis=1)[owner]])
        self._axes, self._order, self._owner = axes, order, owner[order]
        self._coef, self._functions = model.terms.coef[order], functions[order].T.copy()
        self._means = np.array(
            [axis.mean[row] for axis, row in zip(axes, self._functions, strict=True)]
        )
        self._low, self._high = np.array([e.box for e in model.expansions]).T

    def value(self, kept: np.ndarray) -> float:
        """Return ``g`` where the inputs flagged in ``kept`` are shared."""
        total = 0.0
        for _, weights, products, *_ in self._tiles(kept, 0, with_means=False):
            for product in products:
                weights *= product
            total += weights.sum()
        return float(total)

    def total_order(self) -> np.ndarray:
        """Return the gradient of ``g`` where every input is shared."""
        slopes = np.zeros(len(self._axes))
        for used, weights, products, apart, *_ in self._tiles(slopes == 0, 1):
            covariances = list(map(np.subtract, products, apart))
            slopes[used] += _leave_one_out(weights, products, covariances)
        return slopes

    def shapley(self) -> np.ndarray:
        """Return the mean gradient of ``g`` along the diagonal."""
        slopes = np.zeros(len(self._axes))
        for used, weights, products, apart, *_ in self._tiles(slopes == 0, len(slopes)):
            covariances = list(map(np.subtract, products, apart))
            for t, share in zip(*diagonal_rule(len(used)), strict=True):
                blends = [t * c + a for c, a in zip(covariances, apart, strict=True)]
                slopes[used] += _leave_one_out(share * weights, blends, covariances)
        return slopes

    def matrices(self, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ``g`` and its gradient where every input is shared, between models.

        Each model is this one with its coefficients times a row of ``factors``.
        """
        factors, d = factors.T[self._order], len(self._axes)
        everything = np.ones(d, dtype=bool)
        sums = np.zeros((d + 1, *[factors.shape[1]] * 2))
        for used, weights, products, apart, rows, columns in self._tiles(everything, 1):
            contract = partial(_between, factors[rows], factors[columns])
            sums[-1] += contract(weights, reduce(np.multiply, products, np.ones(1)))
            if len(used):
                covariances = list(map(np.subtract, products, apart))
                sums[used] += _leave_one_out(weights, products, covariances, contract)
        sums = (sums + sums.swapaxes(1, 2)) / 2
        return sums[-1], sums[:-1]

    def _tiles(
        self, kept: np.ndarray, misses: int, with_means: bool = True
    ) -> Iterator[Tile]:
        """Cover the pairs whose boxes are apart on at most ``misses`` kept inputs."""
        for start in range(0, len(self._coef), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            active = self._functions[:, rows].any(axis=1) & kept
            used = np.flatnonzero(active)
            near = self._near(np.unique(self._owner[rows]), used, misses)
            columns = start + np.flatnonzero(near[self._owner[start:]])
            left = self._coef[rows] * self._means[~active, rows].prod(axis=0)
            right = self._coef[columns] * self._means[:, columns][~active].prod(axis=0)
            # A later term also stands for the same pair taken the other way round.
            right[columns >= rows.stop] *= 2
            tables = [
                self._axes[j].product[self._functions[j, rows]] for j in used.tolist()
            ]
            for block in row_blocks(len(columns), _BLOCK_ROWS * max(len(used), 6)):
                chosen = columns[block]
                products = [
                    table.take(self._functions[j, chosen], axis=1)
                    for j, table in zip(used, tables, strict=True)
                ]
                apart = [
                    self._means[j, rows, None] * self._means[j, chosen]
                    for j in (used if with_means else ())
                ]
                yield Tile(
                    used, left[:, None] * right[block], products, apart, rows, chosen
                )

    def _near(self, boxes: np.ndarray, used: np.ndarray, misses: int) -> np.ndarray:
        """Flag the boxes that are apart from one of ``boxes`` on few enough inputs."""
        if misses >= len(used):
            return np.ones(self._low.shape[1], dtype=bool)
        low, high = self._low[used, None], self._high[used, None]
        apart = (low >= high[:, 0, boxes, None]) | (high <= low[:, 0, boxes, None])
        return apart.sum(axis=0, dtype=np.int32).min(axis=0) <= misses


def _between(
    left: np.ndarray, right: np.ndarray, one: np.ndarray, other: np.ndarray
) -> np.ndarray:
    return np.asarray(left.T @ ((one * other) @ right))


def _leave_one_out(
    weights: np.ndarray,
    factors: list[np.ndarray],
    substitutes: list[np.ndarray],
    contract: Callable[[np.ndarray, np.ndarray], Any] = np.vdot,
) -> np.ndarray:
    """Sum ``weights * prod(factors)`` with each factor in turn substituted.

    Products before and after each factor make the cost linear in their number.
    """
    before = [weights]
    for factor in factors[:-1]:
        before.append(before[-1] * factor)
    sums, after = [], np.ones_like(weights)
    for k in reversed(range(len(factors))):
        before[k] *= after
        sums.append(contract(before[k], substitutes[k]))
        after *= factors[k]
    return np.array(sums[::-1])
