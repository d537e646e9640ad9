"""From the held-out errors of a stack to those that it will make on new runs."""

from collections.abc import Sequence

import numpy as np

from .._data.folds import MIN_LEVELS, N_INNER_FOLDS
from .._data.sample import Sample
from .._model.box_sum import BoxSum
from .._model.error_bars import ErrorBars
from .._solvers.uncertainty import jump_in_gap
from .._uncertainty.calibration import ensemble_error_bars
from .mars.factors import Knot
from .stacking import Part

# Tuned: leave-one-out flatters a tuned process by this much more than the folds do.
_MEASURED_MARGIN = 1.2


def stack_error_bars(
    model: BoxSum,
    contrasts: np.ndarray,
    parts: Sequence[Part],
    weights: np.ndarray,
    sample: Sample,
) -> ErrorBars:
    """Return the error bars of some parts, stacked with these weights."""
    errors = weights @ [part.errors for part in parts]
    residual = sample.whiten(sample.y - model.combine(sample.X, None))
    judged = np.isfinite(errors)
    gain = _learning_gain(errors[judged], residual[judged], sample.n_units)
    on_levels = 1.0
    for weight, part in zip(weights, parts, strict=True):
        if part.loo_share > 0 and sample.design.is_lattice:
            on_levels = part.loo_share / gain
        elif part.loo_share > 0 and sample.design.is_plain:
            # A process can measure its own gain, though its prior has seen every row.
            gain *= (min(_MEASURED_MARGIN * part.loo_share, 1.0) / gain) ** weight
    expected = errors[judged] * np.sqrt(gain)
    return ensemble_error_bars(model, contrasts, expected, sample, on_levels)


def misplacing_error(model: BoxSum, knots: Sequence[Knot], sample: Sample) -> float:
    """Return the squared error of jumps that are spread over their gaps, as ramps."""
    total = 0.0
    for feature, threshold in knots:
        x = sample.X[:, feature]
        # No run falls between counts, and a few levels may each have their own step.
        has_few = sample.design.stepped[feature] and len(np.unique(x)) < MIN_LEVELS
        is_open = not (has_few or sample.discrete[feature])
        if is_open and x.min() < threshold <= x.max():
            ends = float(x[x < threshold].max()), float(x[x >= threshold].min())
            total += jump_in_gap(model, np.array([feature, *ends]), ends, sample) / 6
    return total


def _learning_gain(errors: np.ndarray, residual: np.ndarray, n_units: int) -> float:
    """Return the factor on squared errors as a fit sees all the folds, not all but one.

    The typical error is taken to have fallen as a power of the runs, from 1 at their
    square root. What the fit leaves on its own rows, such as noise, does not fall.
    """
    typical, large = np.quantile(np.abs(errors), [0.5, 0.9])
    power = -2 * np.log(np.clip(typical**2, 1e-12, 1.0)) / np.log(n_units)
    stays = min(np.quantile(np.abs(residual), 0.9) / (large or 1.0), 1.0) ** 2
    return float((1 - 1 / N_INNER_FOLDS) ** (power * (1 - stays)))
