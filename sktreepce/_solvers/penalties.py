"""The F-to-enter of a term: the squared t statistic that it needs to be kept.

For the term of rank ``k`` in a fit that has tried ``m`` candidates, it is::

    F = 2 + search_penalty(m, k) * heredity_factor * variance_inflation

Leave-one-out itself asks for the 2, as Akaike's criterion does, of a term chosen in
advance. The rest is due because the term was picked for how well it fits, as in the
risk inflation criterion. With ``n`` rows, a fit's *risk* is its leave-one-out sum of
squares times the product over its terms of ``1 + (F - 2) / (n - k)``.
"""

import numpy as np

from .held_out import LeaveOneOut

LOO_PENALTY = 2.0
# Added once, for leaving the constant model: pure noise seldom gets past it.
NULL_PENALTY = 10.0
# However few candidates were tried, more would have been had the first ones gained.
_LEAST_TRIES = 100
# Heredity factors of a term with all of its parents chosen, and with none.
_EXPECTED, _UNEXPECTED = 0.25, 1.2
_LEVERAGE_AVERSION = 0.75
_LEAST_SLACK = 0.03
_MAX_INFLATION = 15.0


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
