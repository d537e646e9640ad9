"""What the levels of stepped inputs let a fit know, and what they hide from it."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial.legendre import legvander

from .._data.sample import Sample
from .._model.expansion import unique_rows
from .._polynomials.basis import Interval

# One factor of a term: its input, where it is not 0, and its degree there.
Piece = tuple[int, Interval, int]

# Leaving out a level doubles the gap, which about quadruples the error at a jump.
LEVEL_WEIGHT = 1 / 4
# Rounding: about the root of the machine precision.
_RANK_TOLERANCE = 1e-8
# Budget: an input with more levels than this has them held out several at a time.
_MAX_GROUPS = 12


class AliasCheck:
    """Finds the terms that a design cannot tell from simpler ones.

    On a sparse grid, a product of two high degrees equals a sum of its divisors at
    every node, and is anything in between. No held-out error can show that.
    """

    def __init__(self, sample: Sample, is_on: bool) -> None:
        self._X, self._marginals = sample.X, sample.marginals
        self._stepped = sample.design.stepped & is_on
        self._known: dict[tuple[Piece, ...], bool] = {}
        self._points: dict[tuple[int, ...], tuple[np.ndarray, bool]] = {}

    def flag(
        self, keys: np.ndarray, pieces_of: Callable[[list[int]], Sequence[Piece]]
    ) -> np.ndarray:
        """Flag the aliased terms, given a function that lists a key's pieces."""
        if not self._stepped.any():
            return np.zeros(len(keys), dtype=bool)
        return np.array([self._is_aliased(pieces_of(k)) for k in keys.tolist()], bool)

    def _is_aliased(self, term: Sequence[Piece]) -> bool:
        """Tell whether a term and its divisors are dependent on the rows."""
        pieces = tuple(piece for piece in term if self._stepped[piece[0]])
        if pieces and pieces not in self._known:
            self._known[pieces] = self._check(pieces)
        return self._known.get(pieces, False)

    def _check(self, pieces: tuple[Piece, ...]) -> bool:
        rows, is_full_grid = self._distinct(tuple(j for j, _, _ in pieces))
        if is_full_grid and len(pieces) > 1:
            return any(self._is_aliased([piece]) for piece in pieces)
        divisors = np.ones((len(rows), 1))
        for j, (low, high), degree in pieces:
            inside = (self._X[rows, j] >= low) & (self._X[rows, j] < high)
            z = self._marginals[j].warp.forward(self._X[rows, j])
            if not inside.any() or divisors.shape[1] * (degree + 1) > len(rows):
                return True
            z = 2 * (z - z[inside].min()) / (np.ptp(z[inside]) or 1.0) - 1
            powers = legvander(z * inside, degree) * inside[:, None]
            if not inside.all():
                powers = np.column_stack([~inside, powers])
            divisors = (divisors[:, :, None] * powers[:, None]).reshape(len(rows), -1)
        if divisors.shape[1] > len(rows):
            return True
        pivots = np.abs(np.diag(np.linalg.qr(divisors, mode="r")))
        return bool(pivots.min() < _RANK_TOLERANCE * pivots.max())

    def _distinct(self, inputs: tuple[int, ...]) -> tuple[np.ndarray, bool]:
        """Return a row for each point of some inputs, and whether they fill a grid."""
        if inputs not in self._points:
            columns = self._X[:, inputs]
            rows = np.unique(unique_rows(columns)[1], return_index=True)[1]
            n_cells = np.prod([float(len(np.unique(x))) for x in columns.T])
            self._points[inputs] = rows, len(rows) == n_cells
        return self._points[inputs]


def level_error(
    design: np.ndarray,
    coef: np.ndarray,
    residual: np.ndarray,
    degrees: np.ndarray,
    x: np.ndarray,
    levels: np.ndarray,
) -> float:
    """Sum the squared changes of a least-squares fit on each level that it leaves out.

    ``x`` is one input and ``degrees`` each term's degree in it. Where the other levels
    no longer determine the terms, those of the highest degree give way.
    """
    held = np.flatnonzero(np.isin(x, levels))
    if not len(held) or not degrees.any():
        return 0.0
    group = np.unique(x[held], return_inverse=True)[1] % _MAX_GROUPS
    gram = design.T @ design
    ridge = (
        1e-9
        * (np.diag(gram) + 1e-3)
        * np.maximum(30.0 ** (degrees - degrees.max()), 1e-4)
    )
    gram[np.diag_indices_from(gram)] += ridge
    total = 0.0
    for number in range(group.max() + 1):
        rows = held[group == number]
        part = design[rows]
        change = np.linalg.solve(
            gram - part.T @ part, residual[rows] @ part + ridge * coef
        )
        total += float(np.sum((part @ change) ** 2))
    # The ridge alone moves the fit by less than this.
    return total if total > 1e-13 * len(x) else 0.0
