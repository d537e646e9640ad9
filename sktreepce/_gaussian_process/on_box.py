"""Expand a process, and whatever is averaged with it, in the polynomials of one box.

Both are sums of products of one function an input. Such a product's coefficients are
products of one-dimensional integrals, so no system is solved.
"""

from collections.abc import Sequence

import numpy as np

from .._model.expansion import (
    Box,
    Expansion,
    factor_rows,
    multiply_rows,
    row_blocks,
    truncated,
    unique_rows,
)
from .._polynomials.basis import Basis, Interval
from .._polynomials.recurrences import lanczos, legendre
from .._polynomials.warps import Warp
from .._solvers.solver import Solver
from .hierarchical import Process, RankOneSum
from .terms import leading_terms

# Budget: the nodes that stand for a box's rows, and those spread over its range.
_N_ROW_NODES, _N_EVEN_NODES = 60, 32
# Tuned: the mass that is spread over the range, in rows, and its least share.
_EVEN_ROWS, _LEAST_EVEN = 10.0, 0.03
# Tuned: that share for the levels of a design. With less, polynomials of high degree
# swing between the levels, and no longer cancel there once some are dropped.
_BETWEEN_LEVELS = 0.5
# Budget: the terms that are computed, for each one that may be kept.
_CANDIDATES_PER_TERM = 3
# Rounding: stands for an integral of 0, by which the others are divided.
_TINY = 1e-18

_EVEN_NODES, _EVEN_WEIGHTS = legendre(0.0, 1.0, _N_EVEN_NODES).gauss_rule()


class Projector:
    """Polynomials that are orthonormal for a box's rows, blurred over their range.

    Those of the input distributions would not do: they are free to swing between the
    atoms of an empirical distribution, and weigh tails in which no run lies.
    """

    def __init__(
        self, process: Process, box: Box, X: np.ndarray, solver: Solver
    ) -> None:
        self._process, self._solver, bases = process, solver, []
        # For each input: nodes, and the matrix from values there to coefficients.
        self._rules: list[tuple[np.ndarray, np.ndarray]] = []
        inputs = process.data.bases, box, X.T, process.data.rows.has_levels
        for whole, (low, high), x, has_levels in zip(*inputs, strict=True):
            trusted = max(whole.trusted[0], low), min(whole.trusted[1], high)
            nodes, weights = _measure(x, trusted, whole.warp, has_levels)
            z = whole.warp.forward(nodes)
            recurrence = lanczos(z, weights, solver.max_degree)
            bases.append(Basis((low, high), trusted, whole.warp, recurrence))
            self._rules.append((nodes, recurrence.evaluate(z) * weights))
        self._bases = tuple(bases)

    def expand(
        self,
        parts: Sequence[RankOneSum],
        known: np.ndarray,
        max_terms: int,
        tolerance: float,
    ) -> tuple[Expansion, np.ndarray]:
        """Return the first function, and the others' coefficients for its terms.

        The terms are drawn from those that the prior favours and the ``known`` ones.
        They are dropped while their squares add up to less than ``tolerance``.
        """
        alphas = self._candidates(_CANDIDATES_PER_TERM * max_terms, known)
        weights, table = self._integrals(parts)
        coef = _coefficients(weights[:1], table, alphas)[0]
        ranked = np.argsort(np.abs(coef), kind="stable")
        needed = ranked[np.cumsum(coef[ranked] ** 2) >= tolerance]
        kept = np.union1d(needed[-max_terms:], [0])
        alphas = alphas[kept]
        expansion = Expansion(truncated(self._bases, alphas), alphas, coef[kept])
        return expansion, _coefficients(weights[1:], table, alphas)

    def _candidates(self, count: int, known: np.ndarray) -> np.ndarray:
        """List terms, the constant first. A known one brings all that divide it."""
        energies = [
            self._process.prior_energies(j, *rule) for j, rule in enumerate(self._rules)
        ]
        found = [leading_terms([own / own[0] for own in energies], count)[0]]
        degrees = [basis.recurrence.degree for basis in self._bases]
        known = np.minimum(known, degrees).astype(np.int16)
        while len(known) and sum(map(len, found)) < 2 * count:
            found.append(known)
            rows, inputs = np.nonzero(known)
            known = known[rows]
            known[np.arange(len(rows)), inputs] -= 1
            known = unique_rows(known)[0]
        alphas = unique_rows(np.vstack(found))[0]
        alphas = alphas[self._solver.truncation.admits(alphas, self._solver.max_degree)]
        # Terms with equally many inputs are multiplied out together.
        return alphas[np.argsort(np.count_nonzero(alphas, axis=1), kind="stable")]

    def _integrals(self, parts: Sequence[RankOneSum]) -> tuple[np.ndarray, np.ndarray]:
        """Return the products' weights, and their factors' coefficients as a table.

        Each factor's mean moves into the weights, so that a term need only multiply the
        inputs that it has.
        """
        weights = np.hstack([part.weights for part in parts])
        shape = self._solver.max_degree + 1, len(self._bases), weights.shape[1]
        table = np.zeros(shape)
        for j, (nodes, analysis) in enumerate(self._rules):
            own = analysis @ np.vstack([part.factor(j, nodes) for part in parts]).T
            own[0, np.abs(own[0]) < _TINY] = _TINY
            table[: len(own), j], weights = own / own[0], weights * own[0]
        return weights, table.reshape(-1, weights.shape[1])


def as_rank_one(expansion: Expansion, weights: np.ndarray) -> RankOneSum:
    """Return an expansion's terms, with several rows of coefficients."""

    def factor(j: int, x: np.ndarray) -> np.ndarray:
        return expansion.bases[j].evaluate(x)[expansion.alphas[:, j]]

    return RankOneSum(weights, factor)


def _coefficients(
    weights: np.ndarray, table: np.ndarray, alphas: np.ndarray
) -> np.ndarray:
    factors, coef = factor_rows(alphas), np.empty((len(weights), len(alphas)))
    for block in row_blocks(len(alphas), table.shape[1], 32):
        coef[:, block] = weights @ multiply_rows(table, factors[block]).T
    return coef


def _measure(
    x: np.ndarray, ends: Interval, warp: Warp, has_levels: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights: quantiles of the rows, and Gauss's rule on a range."""
    values, counts = np.unique(x, return_counts=True)
    if len(values) > _N_ROW_NODES:
        ranks = (np.arange(_N_ROW_NODES) + 0.5) / _N_ROW_NODES * len(x)
        values, counts = np.unique(np.sort(x)[ranks.astype(int)], return_counts=True)
    low, high = warp.forward(np.array(ends))
    if not low < high:
        return values[:1], np.ones(1)
    share = max(_EVEN_ROWS / (len(x) + _EVEN_ROWS), _LEAST_EVEN)
    share = max(share, _BETWEEN_LEVELS) if has_levels else share
    even = warp.inverse(low + (high - low) * _EVEN_NODES).clip(*ends)
    weights = np.append((1 - share) * counts / counts.sum(), share * _EVEN_WEIGHTS)
    return np.append(values, even), weights
