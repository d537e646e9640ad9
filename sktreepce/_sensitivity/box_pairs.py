"""The paper's double sum, box by box: suits large expansions with similar terms.

For two boxes, the matrix ``M`` of one input's cross-integrals factors as
``M[0, 0] [[1, 0], [u, I]] [[1, 0], [0, C]] [[1, v], [0, I]]``. The outer factors
move weight to terms with fewer inputs, and the middle one couples only terms in the
same inputs. A pair of boxes thus costs about the number of terms, not its square,
and boxes that do not meet on a shared input cost nothing.
"""

from collections.abc import Sequence

import numpy as np

from .._model.box_sum import BoxSum
from .._model.expansion import row_blocks, unique_rows
from .integrals import AxisIntegrals, diagonal_rule


def close_terms(alphas: np.ndarray, limit: float) -> np.ndarray | None:
    """Add every term obtained by dropping inputs, or give up beyond ``limit`` terms."""
    alphas = unique_rows(alphas)[0]
    for j in range(alphas.shape[1]):
        dropped = alphas[alphas[:, j] > 0]
        dropped[:, j] = 0
        alphas = unique_rows(np.vstack([alphas, dropped]))[0]
        if len(alphas) > limit:
            return None
    return alphas


def pair_cost(alphas: np.ndarray) -> int:
    """Count roughly the numbers that `BoxPairs` computes for one pair of boxes."""
    n_couplings = (np.bincount(unique_rows(alphas > 0)[1]) ** 2).sum()
    n_integrals = ((alphas.max(axis=0).astype(np.intp) + 1) ** 2).sum()
    return int(n_couplings + 2 * (np.count_nonzero(alphas) + n_integrals))


def _couplings(alphas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List the pairs of terms that involve exactly the same inputs."""
    group = unique_rows(alphas > 0)[1]
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    partners = sizes[group]
    first = np.repeat(np.arange(len(alphas)), partners)
    rank = np.arange(len(first)) - np.repeat(np.cumsum(partners) - partners, partners)
    return first, order[(np.cumsum(sizes) - sizes)[group[first]] + rank]


def _locate(rows: np.ndarray, alphas: np.ndarray) -> np.ndarray:
    """Return the positions of ``rows`` in the output ``alphas`` of `close_terms`."""
    return unique_rows(np.vstack([alphas, rows]))[1][len(alphas) :]


class BoxPairs:
    """Computes ``g(t) = E[f(X) f(X')]``; see `Engine`."""

    def __init__(
        self, model: BoxSum, axes: Sequence[AxisIntegrals], alphas: np.ndarray
    ) -> None:
        self._axes = axes
        expansions = model.expansions
        owner = np.repeat(np.arange(len(expansions)), [len(e.coef) for e in expansions])
        given = np.vstack([expansion.alphas for expansion in expansions])
        self._coef = np.zeros((len(alphas), len(expansions)))
        np.add.at(self._coef, (_locate(given, alphas), owner), model.terms.coef)

        first, second = self._coupled = _couplings(alphas)
        self._numbers, self._lowering, self._coupling = [], [], []
        for j, table in enumerate(model.terms.tables):
            degrees = alphas[:, j]
            # A degree that a box lacks has coefficient 0, so any function will do.
            numbers = [
                np.resize(table.numbers[e.bases[j]], degrees.max() + 1)
                for e in expansions
            ]
            self._numbers.append(axes[j].position[np.array(numbers).T])
            dropped = alphas.copy()
            dropped[:, j] = 0
            target = _locate(dropped, alphas)
            sources = [np.flatnonzero(degrees == k + 1) for k in range(degrees.max())]
            self._lowering.append([(source, target[source]) for source in sources])
            pairs = np.flatnonzero(degrees[first])
            self._coupling.append(
                (pairs, degrees[first[pairs]] - 1, degrees[second[pairs]] - 1)
            )

    def value(self, kept: np.ndarray) -> float:
        """Return ``g`` where input ``j`` is shared with probability ``kept[j]``."""
        t = kept.astype(np.float64)
        left, right = self._meeting_pairs(t == 1.0)
        width = len(self._coupled[0]) // 4
        return sum(
            self._contract(left[block], right[block], t)
            for block in row_blocks(len(left), width, min_rows=16)
        )

    def total_order(self) -> np.ndarray:
        """Return the gradient of ``g`` where every input is shared."""
        return self._gradient(1.0)

    def shapley(self) -> np.ndarray:
        """Return the mean gradient of ``g`` along the diagonal."""
        nodes, weights = diagonal_rule(sum(len(axis.mean) > 1 for axis in self._axes))
        return weights @ [self._gradient(t) for t in nodes]

    def _gradient(self, t: float) -> np.ndarray:
        """Return the derivatives of ``g`` where every input has probability ``t``."""
        everywhere = np.full(len(self._axes), t)
        level = self.value(everywhere)
        slopes = np.zeros(len(self._axes))
        for j, axis in enumerate(self._axes):
            if len(axis.mean) > 1:
                # g is linear in each probability; the longer step is the more accurate.
                moved = everywhere.copy()
                moved[j] = float(t < 0.5)
                slopes[j] = (self.value(moved) - level) / (moved[j] - t)
        return slopes

    def _meeting_pairs(self, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """List the pairs ``left <= right`` that overlap on every shared input."""
        n_boxes = self._coef.shape[1]
        boxes = np.arange(n_boxes)
        overlaps = [
            (self._axes[j].product[:, self._numbers[j][0]] > 0, self._numbers[j][0])
            for j in np.flatnonzero(shared).tolist()
        ]
        found = []
        for rows in row_blocks(n_boxes, n_boxes // 8):
            meet = boxes[rows, None] <= boxes
            for overlap, indicator in overlaps:
                meet &= overlap[indicator[rows]]
            found.append(np.flatnonzero(meet) + rows.start * n_boxes)
        return np.divmod(np.concatenate(found), n_boxes)

    def _contract(self, left: np.ndarray, right: np.ndarray, t: np.ndarray) -> float:
        """Sum the contributions of some pairs of boxes."""
        f, g = self._coef.take(left, axis=1), self._coef.take(right, axis=1)
        weight = np.where(left == right, 1.0, 2.0)
        coupling = np.ones((len(self._coupled[0]), len(left)))
        for j, axis in enumerate(self._axes):
            mean, product = axis.mean, axis.product
            rows = self._numbers[j].take(left, axis=1)
            columns = self._numbers[j].take(right, axis=1)
            matrix = (1 - t[j]) * mean[rows][:, None] * mean[columns]
            if t[j]:
                matrix += t[j] * product.take(rows[:, None] * len(mean) + columns)
            mass = matrix[0, 0].copy()
            weight *= mass
            matrix /= np.where(mass > 0, mass, 1.0)
            u, v = matrix[1:, 0], matrix[0, 1:]
            for k, (source, target) in enumerate(self._lowering[j]):
                f[target] += f[source] * u[k]
                g[target] += g[source] * v[k]
            pairs, first, second = self._coupling[j]
            coupling[pairs] *= (matrix[1:, 1:] - u[:, None] * v)[first, second]
        coupling *= f[self._coupled[0]]
        coupling *= g[self._coupled[1]]
        return float(coupling.sum(axis=0) @ weight)
