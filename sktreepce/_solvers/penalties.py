"""The penalty of complexity, in one currency: the F-to-enter, a squared t statistic.

For the term of rank ``k`` in a fit that has tried ``m`` candidates, it is::

    F = 2 + search_penalty(m, k) * heredity_factor * variance_inflation

Leave-one-out itself asks for the 2, as Akaike's criterion does, of a term chosen in
advance. The rest is due because the term was picked for how well it fits, as in the
risk inflation criterion. With ``n`` rows, a fit's *risk* is its leave-one-out sum of
squares times the product over its terms of ``1 + (F - 2) / (n - k)``. Anything else
that was searched for multiplies a risk by `risk_factor` of its own F.
"""

import numpy as np

from .held_out import LeaveOneOut

# Akaike (1974): the penalty of a parameter that was named in advance.
LOO_PENALTY = 2.0
# Tuned: added for a term whose place in a fixed order is chosen, but not its name.
ORDER_PENALTY = 1.0
# Tuned: added for a term of a sum of trees that brings a new threshold.
KNOT_PENALTY = 4.0
# Tuned: added once, for leaving the constant model; pure noise seldom gets past it.
NULL_PENALTY = 10.0
# Tuned: the penalty of a tree's threshold, with the new terms on both of its sides.
_SPLIT_PENALTY = 13.0
# Tuned: just above the penalty at which SSE starts to split noise, on 1 to 20 inputs.
_HALVING_PENALTY = 6.0
# Tuned: however few candidates were tried, more would have been had the first gained.
_LEAST_TRIES = 100
# Tuned: heredity factors of a term with all of its parents chosen, and with none.
_EXPECTED, _UNEXPECTED = 0.25, 1.2
# Tuned: the power, the least slack and the cap in `variance_inflation`.
_LEVERAGE_AVERSION, _LEAST_SLACK, _MAX_INFLATION = 0.75, 0.03, 15.0


def risk_factor(f_to_enter: np.ndarray | float, dof: np.ndarray | float) -> np.ndarray:
    """Return ``exp(F / dof)``, by which a gain of ``F`` divides a sum of squares."""
    return np.exp(np.divide(f_to_enter, dof))


def split_penalty(n_features: int) -> float:
    """Return a split's F. The best of ``d`` useless inputs gains about ``2 log d``."""
    return _SPLIT_PENALTY + 2 * np.log(n_features)


def halving_penalty(n_features: int) -> float:
    """Return the F of a split of SSE, whose input is searched for but not its place."""
    return _HALVING_PENALTY * np.log(4 * n_features)


def search_penalty(n_tried: int, rank: np.ndarray | int) -> np.ndarray:
    """The best of ``m`` useless terms gains about ``2 log m``, later ones less."""
    return 2 * np.log((n_tried + _LEAST_TRIES) / np.sqrt(rank)) - LOO_PENALTY


def heredity_factor(missing_parents: np.ndarray) -> np.ndarray:
    """Favour terms whose parents, the next simpler terms, are chosen (effect heredity).

    The factor is ``0.25 + 0.95 * sqrt(share of the parents that are missing)``.
    """
    return _EXPECTED + (_UNEXPECTED - _EXPECTED) * np.sqrt(missing_parents)


def slope_factor(n_features: int) -> float:
    """Return the factor of a slope, which is the best of as many as there are inputs.

    The whole penalty is for the best of about as many terms as there are pairs.
    """
    return float(
        (2 * np.log(n_features) - LOO_PENALTY) / search_penalty(n_features**2, 1)
    )


def variance_inflation(
    directions: np.ndarray,
    errors: np.ndarray,
    held_out: LeaveOneOut,
    floor: float,
    design_effect: float,
) -> np.ndarray:
    """Return how much more the coefficient of a unit direction varies than is usual.

    It is the larger of two ratios, within 1 and 15. The first is White's sandwich
    variance over the usual one, which is high near an unresolved jump, or on blocks
    whose errors agree. The second is the mean of ``(mean slack / slack)**2``, weighted
    by the direction's squares and raised to 0.75, which is high in a tail. A row's
    slack is one minus its leverage.
    """
    slack, noise = (
        held_out.slack,
        design_effect * (errors @ errors) / len(errors) + floor,
    )
    local_noise = (held_out.variance_along(directions, errors) + floor) / noise
    inflation = directions**2 @ (slack.mean() / np.maximum(slack, _LEAST_SLACK)) ** 2
    return np.minimum(
        np.maximum(np.maximum(local_noise, inflation**_LEVERAGE_AVERSION), 1.0),
        _MAX_INFLATION,
    )
