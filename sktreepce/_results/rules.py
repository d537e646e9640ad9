"""A formula's sign as a rule in the user's names and units."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from math import comb, prod

import numpy as np

from .._model.boundary import Formula, monomials
from .._model.categories import Labels
from .numbers import format_number

# An input this many spreads from 0 is centred in a product, whose terms would cancel.
_FAR = 5.0
# Rounding: a larger log has no finite exponential.
_MAX_LOG = 700.0


class Rule:
    """``sum(coef * terms) > threshold``, or the exponential of both for a power law.

    The terms are products of inputs or of their logs. The first weighty one has a
    coefficient of 1, or of -1 if ``is_negative``. ``legend`` gives the ranks of each
    category that is in it.
    """

    def __init__(self, formula: Formula, names: Sequence[str], labels: Labels) -> None:
        names = [f"rank({n})" if j in labels else n for j, n in enumerate(names)]
        self.legend = [
            f"{names[j]} is "
            + ", ".join(f"{rank} for {label}" for rank, label in enumerate(labels[j]))
            for j in formula.axes.inputs
            if j in labels
        ]
        axes, is_linear = formula.axes, formula.powers.sum(axis=1) <= 1
        self._axes, self._names = axes, [names[j] for j in axes.inputs]
        is_far = formula.powers[~is_linear].any(axis=0) & (
            np.abs(axes.center) > _FAR * axes.spread
        )
        centers = map(format_number, axes.center, axes.spread, [1] * len(is_far))
        self._origins = np.where(is_far, [*map(float, centers)], 0.0)
        terms = _expanded(formula, axes.center - self._origins)
        constant = terms.pop((0,) * len(is_far), 0.0)
        self._powers = np.array(sorted(terms, key=lambda p: (sum(p), p[::-1])))
        coef = np.array([terms[tuple(p)] for p in self._powers])
        # About how much each term changes over one spread of its inputs.
        near = np.abs(axes.center - self._origins)
        ends = monomials(np.array([near, near + axes.spread]), self._powers)
        weights = np.abs(coef) * (ends[1] - ends[0])
        lead = np.argmax(weights >= weights.max() / 2)
        self.is_negative, size = bool(coef[lead] < 0), abs(coef[lead])
        # Dropping the last digits leaves a round coefficient round.
        self._coef = np.array([float(f"{value:.14g}") for value in coef / size])
        self._level = -constant / size
        self._spread = float(weights.max() / size)
        self.is_power_law = bool(
            is_linear.all() and axes.is_log.all() and abs(self._level) < _MAX_LOG
        )

    @property
    def threshold(self) -> float:
        """The value that the left-hand side has on the boundary."""
        return float(np.exp(self._level) if self.is_power_law else self._level)

    @property
    def coefficients(self) -> dict[str, float]:
        """The coefficient of each term, or the exponent of each input."""
        return dict(zip(self._labels(), self._coef.tolist(), strict=True))

    def values(self, X: np.ndarray, precision: int = 17) -> np.ndarray:
        """Return the left-hand side on some rows, perhaps as it is written."""
        V = self._axes(X) * self._axes.spread + (self._axes.center - self._origins)
        total = monomials(V, self._powers) @ self._rounded(precision)
        return np.exp(total) if self.is_power_law else total

    def sides(self, precision: int) -> tuple[str, str]:
        """Write both sides, with a threshold that suits the rounded coefficients."""
        coef = self._rounded(precision)
        middle = monomials((self._axes.center - self._origins)[None], self._powers)[0]
        level = self._level + (coef - self._coef) @ middle
        if self.is_power_law:
            number = np.exp(level)
            right = format_number(number, 3 * number * self._spread, precision)
            return _as_fraction(self._labels(), coef.tolist()), right
        words = []
        for label, value in zip(self._labels(), coef, strict=True):
            size = format_number(abs(value), np.inf, precision)
            words += ["-" if value < 0 else "+", f"{size}·{label}".removeprefix("1·")]
        left = ("-" if coef[0] < 0 else "") + " ".join(words[1:])
        return left, format_number(level, 3 * self._spread, precision)

    def digits_for(self, X: np.ndarray) -> int:
        """Return three, or as many more as keep each row on its side when written."""
        holds = self.values(X) > self.threshold
        for digits in range(3, 17):
            if np.all(holds == (self.values(X, digits) > float(self.sides(digits)[1]))):
                break
        return digits

    def _rounded(self, precision: int) -> np.ndarray:
        return np.array([float(f"{c:.{precision}g}") for c in self._coef])

    def _labels(self) -> list[str]:
        variables = []
        for name, is_log, origin in zip(
            self._names, self._axes.is_log, self._origins, strict=True
        ):
            name = f"log({name})" if is_log and not self.is_power_law else name
            shift = (
                f"{'+' if origin < 0 else '-'} {format_number(abs(origin), np.inf, 17)}"
            )
            variables.append(f"({name} {shift})" if origin else name)
        return [
            "·".join(
                f"{name}^{power}" if power > 1 else name
                for name, power in zip(variables, powers, strict=True)
                if power
            )
            for powers in self._powers
        ]


def _as_fraction(names: list[str], powers: list[float]) -> str:
    """Write a product of powers, with the negative ones below the line."""
    above, below = (
        [
            f"{name}^{abs(power)}".removesuffix(".0").removesuffix("^1")
            for name, power in zip(names, powers, strict=True)
            if sign * power > 0
        ]
        for sign in (1, -1)
    )
    divisor = f"({' · '.join(below)})" if below[1:] else "".join(below)
    return " / ".join(filter(None, [" · ".join(above) or "1", divisor]))


def _expanded(formula: Formula, centers: np.ndarray) -> dict[tuple[int, ...], float]:
    """Multiply out the powers of ``(v - centers) / spreads``, into those of ``v``."""
    terms: dict[tuple[int, ...], float] = defaultdict(float)
    for powers, coef in zip(formula.powers.tolist(), formula.coef, strict=True):
        coef /= np.prod(formula.axes.spread**powers)
        for kept in product(*(range(power + 1) for power in powers)):
            terms[kept] += coef * prod(
                comb(power, k) * (-center) ** (power - k)
                for power, k, center in zip(powers, kept, centers, strict=True)
            )
    return terms
