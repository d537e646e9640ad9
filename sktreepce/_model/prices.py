"""What a term must gain to be worth keeping, as a squared t statistic.

Leave-one-out charges 2 for a term chosen in advance. The charges here come on top of
that, because the term was picked for how well it fits.
"""

import numpy as np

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


def burden(
    squares: np.ndarray, errors: np.ndarray, slack: np.ndarray, floor: float
) -> np.ndarray:
    """Scale the charge of unit directions, given their squared entries, by their risk.

    A direction is risky if it leans on rows with large leave-one-out ``errors``, as
    near an unresolved jump, or on rows with little ``slack`` (one minus the leverage),
    as in a tail.
    """
    noise = errors**2 + floor
    local_noise = squares @ noise / noise.mean()
    inflation = squares @ (slack.mean() / np.maximum(slack, _LEAST_SLACK)) ** 2
    return np.minimum(
        np.maximum(np.maximum(local_noise, inflation**_LEVERAGE_AVERSION), 1.0),
        _MAX_BURDEN,
    )
