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
# Tuned: the power and the least slack in `variance_inflation`.
_LEVERAGE_AVERSION, _LEAST_SLACK = 0.75, 0.03


def risk_factor(f_to_enter: np.ndarray | float, dof: np.ndarray | float) -> np.ndarray:
    """Return ``exp(F / dof)``, by which a gain of ``F`` divides a sum of squares."""
    return np.exp(np.divide(f_to_enter, dof))


def optimism(n_fitted: float, n_units: float, searched: float = 0.0) -> float:
    """Return the factor by which held-out squared errors are too small.

    That is if ``n_fitted`` numbers were set with all of the ``n_units`` runs, the
    held-out ones included. Each pays what leave-one-out would have asked of it, and
    ``searched`` is the F of anything that was picked among many.
    """
    return float(risk_factor(LOO_PENALTY * n_fitted + searched, max(n_units, 1)))


def expected_error(press: float, risk: float) -> float:
    """Return the error to expect of a selection of terms, in the units of the two.

    Leave-one-out forgets the search for terms, and the risk's penalty for it is high.
    """
    return float(np.sqrt(press) * np.sqrt(risk))


def split_penalty(n_features: int) -> float:
    """Return a split's F. The best of ``d`` useless inputs gains about ``2 log d``."""
    return _SPLIT_PENALTY + 2 * np.log(n_features)


def halving_penalty(n_features: int) -> float:
    """Return the F of a split of SSE, whose input is searched for but not its place."""
    return _HALVING_PENALTY * np.log(4 * n_features)


def search_penalty(n_tried: int, rank: np.ndarray | int) -> np.ndarray:
    """The best of ``m`` useless terms gains about ``2 log m``, later ones less."""
    return 2 * np.log((n_tried + _LEAST_TRIES) / np.sqrt(rank)) - LOO_PENALTY


def heredity_factor(missing: np.ndarray, ends: tuple[float, float]) -> np.ndarray:
    """Favour terms whose parents, the next simpler terms, are chosen (effect heredity).

    The factor passes between the two ``ends`` as the share of missing parents grows.
    """
    return ends[0] + (ends[1] - ends[0]) * np.sqrt(missing)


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
    cap: float,
) -> np.ndarray:
    """Return how much more the coefficient of a unit direction varies than is usual.

    It is the larger of two ratios. The first is White's sandwich variance over the
    usual one, which is high near an unresolved jump, or on blocks whose errors agree.
    The second is the mean of ``(mean slack / slack)**2`` along the direction, which is
    high in a tail. A row's slack is one minus its leverage.
    """
    noise = design_effect * (errors @ errors) / len(errors) + floor
    sandwich = (held_out.variance_along(directions, errors) + floor) / noise
    slack = held_out.slack
    in_tail = directions**2 @ (slack.mean() / np.maximum(slack, _LEAST_SLACK)) ** 2
    ratio = np.maximum(sandwich, in_tail**_LEVERAGE_AVERSION)
    return np.minimum(np.maximum(ratio, 1.0), cap)
