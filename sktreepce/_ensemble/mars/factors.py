"""The one-input factors whose products are the terms of a sum of trees."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..._data.sample import Sample
from ..._model.expansion import multiply_rows
from ..._polynomials.basis import WHOLE_LINE, Basis, Interval
from ..._solvers.penalties import heredity_factor
from ..._solvers.pool import in_single_precision, whitened_terms

# Tuned: a cut has many places to go, so its parent counts as this much missing.
_CUT_PARENTS = 0.5
# Budget: the width of a key.
MAX_FACTORS = 7
# The sides of a factor.
BELOW, SMOOTH, ABOVE = -1, 0, 1

Knot = tuple[int, float]
Key = tuple[int, ...]


class Factor(NamedTuple):
    """An orthonormal polynomial of degree ``power`` or, with a side, a cut.

    A cut is the distance from ``threshold`` to the ``power`` on one side, and 0 on the
    other: power 0 is a jump, 1 a kink, and higher powers bend ever more smoothly.
    """

    feature: int
    power: int
    side: int = SMOOTH
    threshold: float = 0.0

    @property
    def knot(self) -> Knot:
        """The input and position of a cut."""
        return self.feature, self.threshold


Term = tuple[Factor, ...]


class FactorTable:
    """Numbers factors as they come up, and holds their values on some rows.

    Number 0 is the constant. A term's key lists its factors' numbers in falling order.
    """

    def __init__(self, bases: Sequence[Basis], sample: Sample) -> None:
        self.bases, self.sample = bases, sample
        self.x = np.ascontiguousarray(sample.X.T)
        self.z = np.array(
            [b.warp.forward(x) for b, x in zip(bases, self.x, strict=True)]
        )
        self.spans = np.ptp(self.z, axis=1)
        self.order = np.argsort(self.x, axis=1, kind="stable")
        self.factors = [Factor(-1, 0)]
        self._numbers = {self.factors[0]: 0}
        self._polynomials: dict[int, np.ndarray] = {}
        self._values = np.ones((1, len(sample.y)))
        self._single = in_single_precision(self._values)
        self._n_evaluated = 1

    def number(self, factor: Factor) -> int:
        """Return a factor's number, giving it one if it is new."""
        number = self._numbers.setdefault(factor, len(self.factors))
        if number == len(self.factors):
            self.factors.append(factor)
        return number

    def keys(self, terms: Iterable[Sequence[int]]) -> np.ndarray:
        """Lay out terms, given as factor numbers, as keys; the too long are dropped."""
        padding = [0] * MAX_FACTORS
        rows = [[*t, *padding][:MAX_FACTORS] for t in terms if len(t) <= MAX_FACTORS]
        keys = np.array(rows, dtype=np.int32).reshape(-1, MAX_FACTORS)
        return -np.sort(-keys, axis=1)

    def encode(self, terms: Iterable[Term]) -> np.ndarray:
        """Return the keys of terms."""
        return self.keys([self.number(factor) for factor in term] for term in terms)

    def decode(self, keys: np.ndarray) -> list[Term]:
        """Return the terms of keys."""
        return [tuple(self.factors[k] for k in key if k) for key in keys.tolist()]

    def columns(self, keys: np.ndarray, single: bool = False) -> np.ndarray:
        """Return the terms' whitened values on the rows."""
        self._evaluate_new()
        width = int(np.count_nonzero(keys, axis=1).max(initial=1))
        values = self._single if single else self._values
        return whitened_terms(multiply_rows(values, keys[:, :width]), self.sample)

    def heredity(
        self, ends: tuple[float, float], keys: np.ndarray, chosen: np.ndarray
    ) -> np.ndarray:
        """Return each term's heredity factor. A parent has one factor lowered."""
        known = {frozenset(key) - {0} for key in chosen.tolist()}
        shares = []
        for key in keys.tolist():
            term, missing = frozenset(key) - {0}, 0.0
            for number in term:
                j, power, side, threshold = self.factors[number]
                rest = term - {number}
                lower = self._numbers.get(Factor(j, power - 1, side, threshold))
                if rest | {lower} not in known:
                    missing += (
                        (side != SMOOTH) * _CUT_PARENTS
                        if power <= 1 and rest in known
                        else 1.0
                    )
            shares.append(missing / max(len(term), 1))
        return heredity_factor(np.array(shares), ends)

    def gram(self, keys: np.ndarray) -> np.ndarray:
        """Return the terms' mean products between the rows, over independent inputs."""
        terms, gram = self.decode(keys), np.ones((len(keys), len(keys)))
        for j in sorted({factor.feature for term in terms for factor in term}):
            x = self.sample.between_rows(j)
            z, polynomials = self.bases[j].warp.forward(x), self.bases[j].evaluate(x)
            shapes: dict[Term, int] = {}
            which = [
                shapes.setdefault(tuple(f for f in term if f.feature == j), len(shapes))
                for term in terms
            ]
            values = np.ones((len(shapes), len(x)))
            for row, factors in zip(values, shapes, strict=True):
                for f in factors:
                    is_cut = f.side != SMOOTH
                    row *= (
                        self._cut(f, f.threshold, x, z)
                        if is_cut
                        else polynomials[f.power]
                    )
            gram *= (values @ values.T / len(x))[which][:, which]
        return gram

    def cut_values(self, factor: Factor, thresholds: np.ndarray | float) -> np.ndarray:
        """Evaluate a cut on the rows as if it stood at each of ``thresholds``."""
        j = factor.feature
        return self._cut(factor, thresholds, self.x[j], self.z[j])

    def _cut(
        self,
        factor: Factor,
        thresholds: np.ndarray | float,
        x: np.ndarray,
        z: np.ndarray,
    ) -> np.ndarray:
        inside = x >= thresholds if factor.side == ABOVE else x < thresholds
        if factor.power == 0:
            return inside
        distance = z - self.bases[factor.feature].warp.forward(thresholds)
        distance *= factor.side / self.spans[factor.feature]
        values = distance * inside
        for _ in range(factor.power - 1):
            values *= distance
        return values

    def _evaluate_new(self) -> None:
        start, stop = self._n_evaluated, len(self.factors)
        if stop > len(self._values):
            self._values = _enlarged(self._values[:start], 2 * stop)
            self._single = _enlarged(self._single[:start], 2 * stop)
        for number, factor in enumerate(self.factors[start:], start):
            j = factor.feature
            if factor.side != SMOOTH:
                values = self.cut_values(factor, factor.threshold)
            else:
                if j not in self._polynomials:
                    self._polynomials[j] = self.bases[j].evaluate(self.x[j])
                values = self._polynomials[j][factor.power]
            self._values[number] = values
        self._single[start:stop] = in_single_precision(self._values[start:stop])
        self._n_evaluated = stop


def _enlarged(rows: np.ndarray, n_rows: int) -> np.ndarray:
    larger = np.empty((n_rows, rows.shape[1]), dtype=rows.dtype)
    larger[: len(rows)] = rows
    return larger


def side_of(term: Term, feature: int) -> tuple[Interval, Factor | None]:
    """Return a term's interval on one input, and its factor there that is not flat."""
    (low, high), shape = WHOLE_LINE, None
    for factor in term:
        if factor.feature == feature:
            if factor.side == ABOVE:
                low = max(low, factor.threshold)
            elif factor.side == BELOW:
                high = min(high, factor.threshold)
            if factor.power:
                shape = factor
    return (low, high), shape


def knots_of(terms: Iterable[Term]) -> dict[Knot, list[int]]:
    """Map each knot to the positions of the terms that are cut there."""
    users: dict[Knot, list[int]] = {}
    for position, term in enumerate(terms):
        for knot in dict.fromkeys(f.knot for f in term if f.side != SMOOTH):
            users.setdefault(knot, []).append(position)
    return users
