"""What a term must gain to be worth keeping, as a squared t statistic.

Leave-one-out charges 2 for a term chosen in advance. The charges here come on top of
that, because the term was picked for how well it fits.
"""

import numpy as np

from .held_out import LeaveOneOut

LOO_CHARGE = 2.0
# Charged once, for leaving the constant model: pure noise seldom gets past it.
HURDLE = 10.0
# However few candidates were tried, more would have been had the first ones gained.
_LEAST_TRIES = 100
# Factors on the charge of a term with all of its parents chosen, and with none.
_EXPECTED, _UNEXPECTED = 0.25, 1.2
_LEVERAGE_AVERSION = 0.75
_LEAST_SLACK = 0.03
_MAX_BURDEN = 15.0


def search_charge(n_tried: int, rank: np.ndarray | int) -> np.ndarray:
    """The best of ``m`` useless terms gains about ``2 log m``, later ones less."""
    return 2 * np.log((n_tried + _LEAST_TRIES) / np.sqrt(rank)) - LOO_CHARGE


def surprise(missing_parents: np.ndarray) -> np.ndarray:
    """Scale a term's charge by the share of its next simpler terms not chosen."""
    return _EXPECTED + (_UNEXPECTED - _EXPECTED) * np.sqrt(missing_parents)


def slope_surprise(n_features: int) -> float:
    """Scale the charge of a slope, which is the best of as many as there are inputs.

    The whole charge is for the best of about as many terms as there are pairs.
    """
    return float(
        (2 * np.log(n_features) - LOO_CHARGE) / search_charge(n_features**2, 1)
    )


def burden(
    directions: np.ndarray,
    errors: np.ndarray,
    held_out: LeaveOneOut,
    floor: float,
    design_effect: float,
) -> np.ndarray:
    """Scale the charge of unit directions by their risk.

    A direction is risky if it leans on rows with large held-out ``errors``, as near an
    unresolved jump, on blocks whose errors agree, or on rows with little slack (one
    minus the leverage), as in a tail.
    """
    slack, noise = (
        held_out.slack,
        design_effect * (errors @ errors) / len(errors) + floor,
    )
    local_noise = (held_out.variance_along(directions, errors) + floor) / noise
    inflation = directions**2 @ (slack.mean() / np.maximum(slack, _LEAST_SLACK)) ** 2
    return np.minimum(
        np.maximum(np.maximum(local_noise, inflation**_LEVERAGE_AVERSION), 1.0),
        _MAX_BURDEN,
    )
