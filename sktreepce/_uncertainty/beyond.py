"""The error of a prediction beyond the range of the runs, where none can measure it.

The model is sampled within that range, on the line from the point through the nearest
place in it. A parabola and a cubic carry those values out to the point, and their
distances from the prediction estimate its error, as in an embedded Runge-Kutta pair.
Both vanish on a quadratic trend that the model continues. They grow with a trend that
it stops following, whether a polynomial, a formula or a link is what holds it.
"""

import numpy as np

from .._distributions.joint import JointDistribution
from .._model.interface import Model
from .._model.runs import RunMap

# Tuned: either degree alone is too often near a wrong prediction by chance.
_DEGREES = (2, 3)
# Rounding: the error stops growing this many ranges away, before a cube overflows.
_FARTHEST = 1e3
# Budget: the points at which a distribution's tails are sampled.
_N_POINTS = 2048


def unfollowed_share(
    model: Model, distribution: JointDistribution, runs: RunMap
) -> float:
    """Return the share of the variance at stake if the trend goes on beyond the runs.

    It is the mean squared distance of the model from a straight continuation.
    """
    X = distribution.spread_points(_N_POINTS)
    predictions = model.predict(X)
    errors = extrapolation_error(model, runs, X, predictions, (1,)) / model.scale
    variance = np.var((predictions - model.offset) / model.scale)
    return float(np.mean(errors**2) / variance) if variance else 0.0


def extrapolation_error(
    model: Model,
    runs: RunMap | None,
    X: np.ndarray,
    predictions: np.ndarray,
    degrees: tuple[int, ...] = _DEGREES,
) -> np.ndarray:
    """Return a standard deviation for each prediction, which is 0 among the runs."""
    errors = np.zeros(predictions.shape)
    if runs is None:
        return errors
    ends = runs.ranges(model.marginals)
    rows = np.flatnonzero(((ends[0] > X) | (ends[1] < X)).any(axis=1))
    if not len(rows):
        return errors

    # A part has the warps that the fit chose.
    X, marginals = X[rows], model.parts[0].marginals
    warps = [marginal.warp for marginal in marginals[: X.shape[1]]]
    Z, (low, high) = (
        np.column_stack([w.forward(x) for w, x in zip(warps, table.T, strict=True)])
        for table in (X, ends)
    )
    nearest, widths = Z.clip(low, high), high - low
    excess = (Z - nearest).clip(-_FARTHEST * widths, _FARTHEST * widths)
    # The samples are as far apart as the point is outside, if the range has room.
    shares = np.abs(excess) / np.where(widths > 0, widths, 1.0)
    n_steps = np.maximum(degrees[-1] * shares.max(axis=1, keepdims=True), 1.0)

    def predict_at(steps: float | np.ndarray) -> np.ndarray:
        columns = (nearest + steps * excess / n_steps).T
        moved = np.transpose(
            [w.inverse(z) for w, z in zip(warps, columns, strict=True)]
        )
        moved = moved.clip(np.minimum(ends[0], X), np.maximum(ends[1], X))
        return model.predict(np.where(excess != 0, moved, X)) - predictions[rows]

    samples = np.array([predict_at(-k) for k in range(degrees[-1] + 1)])
    halfway = predict_at(n_steps / 2)
    n_steps = n_steps if predictions.ndim > 1 else n_steps[:, 0]
    for degree in degrees:
        midway = _continued(samples[: degree + 1], n_steps / 2) - halfway
        at_end = _continued(samples[: degree + 1], n_steps)
        # Summed along the way, since a curve that turns back may meet the prediction.
        errors[rows] = np.hypot(errors[rows], abs(midway) + abs(at_end - midway))
    return errors


def _continued(samples: np.ndarray, n_steps: np.ndarray) -> np.ndarray:
    """Carry evenly spaced values on by Newton's backward difference formula."""
    total, binomial = samples[0], np.ones(n_steps.shape)
    for order in range(1, len(samples)):
        samples = samples[:-1] - samples[1:]
        binomial *= (n_steps + order - 1) / order
        total = total + binomial * samples[0]
    return np.asarray(total)
