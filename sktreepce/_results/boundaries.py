"""The boundaries that a regime model found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._model.categories import Labels
from .._model.mixture import Regimes
from .._model.outcome import Union
from .numbers import counted, format_number
from .rules import Rule


@dataclass(frozen=True, repr=False)
class RegimeBoundary:
    """A rule that parts two regimes, or two groups of them.

    Attributes
    ----------
    rule : str
        The rule, in the inputs' names and units, to three digits. A category enters by
        the rank of its label, which the rule lists.
    coefficients : dict of str to float
        Each term of its left-hand side with its coefficient, or for a power law each
        input with its exponent.
    threshold : float
        The right-hand side, for these unrounded coefficients.
    is_power_law : bool
        Whether the left-hand side is a product of powers, and not a sum.
    below, above : tuple of int
        The regimes on each side, as ``apply`` numbers them. The rule holds above.
    n_runs : int
        The training rows in all of these regimes.
    share : float
        The share of them for which the rule holds.
    jump : float
        The mean size of the output's step across the boundary, negative if it mostly
        steps down. It is near 0 at a kink or a steep front.
    """

    rule: str
    coefficients: Mapping[str, float]
    threshold: float
    is_power_law: bool
    below: tuple[int, ...]
    above: tuple[int, ...]
    n_runs: int
    share: float
    jump: float

    def __repr__(self) -> str:
        runs = f"{self.share:.0%} of {counted(self.n_runs, 'run')}"
        return f"{self.rule} ({runs}, jump {format_number(self.jump, 0, 3)})"


def describe_boundaries(
    regimes: Regimes, names: Sequence[str], labels: Labels
) -> tuple[RegimeBoundary, ...]:
    """State a model's boundaries, parents first."""
    found = []
    for k, formula in enumerate(regimes.formulas):
        rule = Rule(formula, names, labels)
        below, above = regimes.beside(k, False), regimes.beside(k, True)
        n_runs, n_above = (
            int(regimes.n_runs[[*r]].sum()) for r in (below + above, above)
        )
        found.append(
            RegimeBoundary(
                ", where ".join([" > ".join(rule.sides(3)), *rule.legend]),
                rule.coefficients,
                rule.threshold,
                rule.is_power_law,
                below,
                above,
                n_runs,
                n_above / max(n_runs, 1),
                float(regimes.jumps[k]),
            )
        )
    return tuple(found)


def union_in_words(
    union: Union, is_high: bool, names: Sequence[str], labels: Labels, X: np.ndarray
) -> str | None:
    """State where one outcome is the likelier, to enough digits for the runs ``X``."""
    is_inside, conditions, legend = union.is_high == is_high, [], []
    for formula in (face.formula for face in union.faces):
        if flips := Rule(formula, names, labels).is_negative:
            formula = replace(formula, coef=-formula.coef)
        rule = Rule(formula, names, labels)
        sign = " > " if is_inside != flips else " <= "
        conditions.append(sign.join(rule.sides(rule.digits_for(X))))
        legend += rule.legend
    words = (", or " if is_inside else ", and ").join(conditions)
    return "; ".join([words, *dict.fromkeys(legend)]) or None
