"""Failure probabilities and quantiles of a fitted model's output."""

import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._diagnostics.caveats import (
    BEYOND_RUNS,
    NO_RUN_MAP,
    sampled_distribution,
    tailless_distribution,
)
from .._diagnostics.coverage import undeclared
from .._model.caveat import PROBABILITIES, Caveat, in_words
from .._results.indices import ConfidenceInterval
from .._results.tails import Exceedance, Quantiles
from .._runtime.parallel import single_threaded_blas
from .._runtime.quiet import allowing_underflow
from .._uncertainty.limit_state import LimitState
from .._uncertainty.tails import indicator_indices, level_bounds, tail_levels, tail_mass
from .._validation.data import feature_names
from .._validation.parameters import check_choice
from .._validation.running import draw_seed
from .._wrappers.surrogate import Surrogate, check_threshold, refuse_field, unwrap
from .common import check_confidence_level

# Rounding: the inputs are followed to 1e-12 each, so a smaller tail would be cut short.
_LEAST_TAIL = 1e-9
# With fewer runs expected in a tail, a sample's distribution says little about it.
_FEW_RUNS = 10


@allowing_underflow
def exceedance_probability(
    model: Any,
    threshold: float | None = None,
    *,
    tail: str = "upper",
    include_noise: bool = False,
    confidence_level: float = 0.95,
    random_state: Any = None,
) -> Exceedance:
    """Estimate the probability that the output passes a threshold.

    The model is sampled by importance, which reaches 1e-6 and below to a percent or
    two. The interval is that of the probability over joint draws of the simulator, as
    in ``sample_y``, with errors that grow with the distance from the runs. If no
    run has crossed the threshold, it also holds the mass that a regime could have
    beyond them all. `suggest_runs` narrows it.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package, alone or :ref:`wrapped <wrappers>`.
        A small probability needs declared distributions.
    threshold : float, default=None
        The limit, in the output's units. Only a classifier needs none.
    tail : {"upper", "lower"}, default="upper"
        Whether the event is ``y > threshold`` or ``y < threshold``. For a classifier it
        is ``classes_[1]`` or ``classes_[0]``.
    include_noise : bool, default=False
        Give the probability for a single run, whose noise is taken to be normal, with
        the deviation of ``predict_noise``. By default it is that of the mean output. A
        classifier's is always that of a single run.
    confidence_level : float, default=0.95
        Nominal coverage of the interval.
    random_state : int or RandomState, default=None
        Draws the samples. None gives the same ones every time.

    Returns
    -------
    Exceedance
        The ``probability`` and its ``interval``, with the ``first_order`` and
        ``total_order`` indices of the event, and its ``shapley`` effects.

    See Also
    --------
    output_quantiles : The threshold for a given probability.

    Examples
    --------
    A sum of two standard normal inputs exceeds 4 with a probability of 0.00234.

    >>> from scipy import stats
    >>> from sktreepce import TreePCERegressor, exceedance_probability, initial_runs
    >>> marginals = [stats.norm(), stats.norm()]
    >>> X = initial_runs(marginals, 30)
    >>> model = TreePCERegressor(distributions=marginals).fit(X, X.sum(axis=1))
    >>> result = exceedance_probability(model, 4.0)
    >>> round(result.probability, 4)
    0.0023

    No run has come that far, so much more cannot be ruled out.

    >>> result.interval.high > 0.01
    True
    """
    surrogate = unwrap(model)
    refuse_field(surrogate.estimator, "A probability of exceedance")
    threshold = check_threshold(surrogate, threshold)
    has_noise = check_choice("include_noise", include_noise, (False, True))
    sign = 1.0 if check_choice("tail", tail, ("upper", "lower")) == "upper" else -1.0
    confidence = check_confidence_level(confidence_level)
    rng = np.random.default_rng(draw_seed(random_state))
    columns = surrogate.columns
    sign, level = sign * surrogate.output.sign, surrogate.output.level(threshold)
    with single_threaded_blas():
        state = limit_state(surrogate, has_noise)
        state, level = replace(state, sign=sign).facing(sign * level)
        rare = tail_mass(state, level, confidence, rng)
        first, total, shapley = indicator_indices(state, level, rare, rng)
    probability, low, high = map(float, rare[:3])
    if state.sign != sign:
        probability, low, high = 1 - probability, 1 - high, 1 - low
    is_beyond = not (state.run_values > level).any()
    return Exceedance(
        probability,
        ConfidenceInterval(low, high),
        confidence,
        2 * rare.error,
        columns.spread(first),
        columns.spread(total),
        threshold,
        tail,
        surrogate.names,
        _caveat(surrogate, np.array(state.sign * level), rare.probability, is_beyond),
        columns.spread(shapley),
        state.is_noisy,
    )


def limit_state(surrogate: Surrogate, has_noise: bool) -> LimitState:
    """Return a model's view of its events, perhaps as those of single runs."""
    fitted = surrogate.fitted
    if not has_noise or surrogate.classes is not None:
        return fitted.limit_state
    noise = fitted.known_noise("include_noise")
    return replace(fitted.limit_state, noise=noise, is_single=True)


@allowing_underflow
def output_quantiles(
    model: Any,
    q: Any,
    *,
    confidence_level: float = 0.95,
    random_state: Any = None,
) -> Quantiles:
    """Estimate quantiles of the output, far tails included.

    They are sampled as in `exceedance_probability`, and their intervals hold the same
    uncertainty about the model. But no interval can bound a jump that no run has met,
    so a quantile beyond all the runs' outputs comes with a caveat.

    Parameters
    ----------
    model : estimator
        A fitted regressor of this package, alone or :ref:`wrapped <wrappers>`.
        A far quantile needs declared distributions.
    q : float or array-like of shape (n_levels,)
        Probabilities below the quantiles, from 1e-9 to 1 - 1e-9.
    confidence_level : float, default=0.95
        Nominal coverage of each interval.
    random_state : int or RandomState, default=None
        Draws the samples. None gives the same ones every time.

    Returns
    -------
    Quantiles
        The ``quantiles`` and their ``interval``, in the shape of ``q``.

    Examples
    --------
    >>> from sktreepce import TreePCERegressor, initial_runs, output_quantiles
    >>> X = initial_runs([(0, 1)], 20)
    >>> model = TreePCERegressor(distributions=[(0, 1)]).fit(X, X[:, 0] ** 2)
    >>> output_quantiles(model, [0.5, 0.9]).quantiles.round(2)
    array([0.25, 0.81])
    """
    surrogate = unwrap(model)
    refuse_field(surrogate.estimator, "A quantile")
    if surrogate.classes is not None:
        raise TypeError(
            "An output with two values has no quantiles of use. exceedance_probability "
            "gives the probability of each."
        )
    given, confidence = _check_levels(q), check_confidence_level(confidence_level)
    rng = np.random.default_rng(draw_seed(random_state))
    fitted, output = surrogate.fitted, surrogate.output
    wanted = given if output.sign > 0 else 1 - given
    levels, place = np.unique(wanted.ravel(), return_inverse=True)
    masses = np.minimum(levels, 1 - levels)
    sides = [(s, own) for s in (-1.0, 1.0) if (own := (levels >= 0.5) == (s > 0)).any()]
    state = fitted.limit_state
    found = np.outer([np.nan, -np.inf, np.inf], np.ones(len(levels)))
    with single_threaded_blas():
        for sign, own in sides:
            view = replace(state, sign=sign)
            found[0, own] = sign * tail_levels(view, masses[own], rng)
        state = state.near(found[0])
        for sign, own in sides if state.runs else ():
            view, estimates = replace(state, sign=sign), sign * found[0, own]
            bounds = level_bounds(view, masses[own], estimates, confidence, rng)
            found[1:, own] = np.sort(sign * bounds, axis=0)
    # The two tails have separate samples, which may cross where they meet.
    middle, low, high = np.sort(found)[:, place].reshape(3, *given.shape)
    y = state.run_values
    is_beyond = bool(
        np.any((middle < y.min(initial=np.inf)) | (middle > y.max(initial=-np.inf)))
    )
    ends = np.array([np.minimum(low, middle), middle, np.maximum(high, middle)])
    low, middle, high = output.restore_quantiles(ends)[:: int(output.sign)]
    return Quantiles(
        given[()],
        middle,
        ConfidenceInterval(low, high),
        confidence,
        _caveat(surrogate, ends[1], masses.min(), is_beyond),
    )


def _check_levels(q: Any) -> np.ndarray:
    try:
        levels = np.array(q, dtype=np.float64)
    except (TypeError, ValueError):
        levels = np.array(np.nan)
    is_valid = (levels >= _LEAST_TAIL) & (levels <= 1 - _LEAST_TAIL)
    if levels.ndim > 1 or not (levels.size and is_valid.all()):
        raise ValueError(
            f"q must be a probability from {_LEAST_TAIL:g} to 1 - {_LEAST_TAIL:g}, "
            f"such as 0.99, or a list of them; got {q!r}."
        )
    return levels


def tail_caveats(
    surrogate: Surrogate, outputs: np.ndarray, mass: float
) -> list[Caveat]:
    """Return what the interval of a tail with this mass does not hold.

    ``outputs`` are the thresholds or quantiles, as the estimator has them.
    """
    fitted = surrogate.fitted
    caveats, runs, distribution = [], fitted.run_map, fitted.model.distribution
    for caveat in fitted.caveats_on(PROBABILITIES):
        low, high = caveat._outputs
        caveats += [caveat] * bool(np.any((low <= outputs) & (outputs <= high)))
    if runs is None:
        caveats.append(NO_RUN_MAP)
    missing = undeclared(distribution.marginals, feature_names(surrogate.estimator))
    if missing and (runs is None or mass * runs.n_runs < _FEW_RUNS):
        caveats.append(tailless_distribution(missing))
    elif (n_rows := distribution.dependence.n_rows) and mass * n_rows < _FEW_RUNS:
        caveats.append(sampled_distribution(n_rows))
    return caveats


def _caveat(
    surrogate: Surrogate, outputs: np.ndarray, mass: float, is_beyond: bool
) -> str | None:
    """Warn of those caveats, and return all that is to be said."""
    if text := in_words(tail_caveats(surrogate, outputs, mass)):
        # Quantiles are also given for steps whose inputs cannot be traced.
        with suppress(ValueError):
            text = surrogate.in_own_names(text)
        warnings.warn(str(text), UserWarning, stacklevel=4)
    beyond = BEYOND_RUNS if surrogate.fitted.run_map and is_beyond else None
    return " ".join(filter(None, [text, beyond])) or None
