"""The error of a prediction beyond the range of the runs, where none can measure it.

The model is sampled within that range, on the line from the point through the nearest
place in it. A parabola and a cubic carry those values out to the point, and their
distances from the prediction estimate its error, as in an embedded Runge-Kutta pair.
Both vanish on a quadratic trend that the model continues. They grow with a trend that
it stops following, whether a polynomial, a formula or a link is what holds it.
"""

import numpy as np
from scipy.special import boxcox

from .._distributions.joint import JointDistribution
from .._distributions.sobol import normal_points
from .._model.interface import Model
from .._model.runs import RunMap

# Rounding: the error stops growing this many ranges away, before a cube overflows.
_FARTHEST = 1e3
# Budget: the points at which a distribution's tails are sampled, the factor on one
# normal score of each, and the largest score, beyond which lies 2e-8.
_N_POINTS, _STRETCH, _MAX_SCORE = 2048, 2.5, 5.5
# Budget: the most points that are tried against constraints.
_MOST_TRIED = 2**17


def unfollowed_share(
    model: Model, distribution: JointDistribution, runs: RunMap, error: float
) -> float:
    """Return the share of the variance at stake if the trend goes on beyond the runs.

    It is the mean squared distance of the model from a straight continuation in its
    own variables, or from a power of the inputs if that is farther. A heavy-tailed
    input is expanded in its logarithm, where a straight line hides a linear trend.
    ``error`` is the model's relative one among the runs.
    """
    X, weights = _tail_points(distribution)
    predictions = model.predict(X)
    outputs = (predictions - model.offset) / model.scale
    variance = np.cov(outputs, aweights=weights, bias=True)
    distances = (
        extrapolation_error(model, runs, X, predictions, False),
        _distance_from_power(model, runs, X, predictions, error),
    )
    at_stake = max(weights @ (own / model.scale) ** 2 for own in distances)
    return float(at_stake / variance) if variance else 0.0


def _tail_points(distribution: JointDistribution) -> tuple[np.ndarray, np.ndarray]:
    """Return weighted points that reach far out, in one input at a time."""
    rng, n_inputs = np.random.default_rng(0), distribution.n_inputs
    count = min(int(_N_POINTS / distribution.mass), _MOST_TRIED)
    U = normal_points(count, n_inputs, rng)
    U[np.arange(len(U)), rng.integers(n_inputs, size=len(U))] *= _STRETCH
    U = distribution.feasible(U)
    weights = 1 / np.exp(U**2 * (1 - _STRETCH**-2) / 2).sum(axis=1)
    scores = distribution.correlated(U).clip(-_MAX_SCORE, _MAX_SCORE)
    return distribution.near_scores(scores), weights / weights.sum()


def _distance_from_power(
    model: Model, runs: RunMap, X: np.ndarray, predictions: np.ndarray, error: float
) -> np.ndarray:
    """Continue the model as a power of the distance from the middle of the inputs.

    The power is read from the rises over the last two doublings of that distance. It
    is the largest that the ``error`` allows, between a logarithm's and a line's.
    """
    ends, distances = runs.ranges(model.marginals), np.zeros(len(X))
    middle, nearest = np.median(X, axis=0).clip(*ends), X.clip(*ends)
    # An input that the runs never vary has no trend.
    arms = (nearest - middle) * ((nearest != X) & (np.ptp(runs.cells, axis=0) > 0))
    rows = np.flatnonzero(arms.any(axis=1))
    if not len(rows):
        return distances
    X, nearest, arms = X[rows], nearest[rows], arms[rows]
    excess = np.divide(X - nearest, arms, out=np.zeros(arms.shape), where=arms != 0)
    values = [model.predict(nearest - back * arms) for back in (0.0, 0.5, 0.75)]
    outer, inner = -np.diff(values, axis=0)
    most, least = np.sign(inner) * outer + model.scale * error**0.5, abs(inner)
    ratios = np.divide(
        most.clip(0, 2 * least), least, out=np.full(len(X), 2.0), where=least > 0
    )
    powers = np.log2(ratios.clip(1.0, 2.0))
    rises = boxcox(1 + excess.max(axis=1), powers) / -boxcox(0.5, powers)
    distances[rows] = values[0] + outer * rises - predictions[rows]
    return distances


def extrapolation_error(
    model: Model,
    runs: RunMap | None,
    X: np.ndarray,
    predictions: np.ndarray,
    is_curved: bool = True,
) -> np.ndarray:
    """Return a standard deviation for each prediction, which is 0 among the runs.

    Unless ``is_curved``, the trend is continued as a straight line.
    """
    errors, top = np.zeros(predictions.shape), 3 if is_curved else 1
    if runs is None:
        return errors
    ends = runs.ranges(model.marginals)
    rows = np.flatnonzero(((ends[0] > X) | (ends[1] < X)).any(axis=1))
    if not len(rows):
        return errors

    # A part has the warps that the fit chose.
    X, marginals = X[rows], (model.parts[0] if model.parts else model).marginals
    warps = [marginal.warp for marginal in marginals[: X.shape[1]]]
    Z, (low, high) = (
        np.column_stack([w.forward(x) for w, x in zip(warps, table.T, strict=True)])
        for table in (X, ends)
    )
    nearest, widths = Z.clip(low, high), high - low
    excess = (Z - nearest).clip(-_FARTHEST * widths, _FARTHEST * widths)
    # The samples are as far apart as the point is outside, if the range has room.
    shares = np.abs(excess) / np.where(widths > 0, widths, 1.0)
    n_steps = np.maximum(top * shares.max(axis=1, keepdims=True), 1.0)

    def predict_at(steps: float | np.ndarray) -> np.ndarray:
        columns = (nearest + steps * excess / n_steps).T
        moved = np.transpose(
            [w.inverse(z) for w, z in zip(warps, columns, strict=True)]
        )
        moved = moved.clip(np.minimum(ends[0], X), np.maximum(ends[1], X))
        return model.predict(np.where(excess != 0, moved, X)) - predictions[rows]

    samples = np.array([predict_at(-k) for k in range(top + 1)])
    halfway = predict_at(n_steps / 2)
    n_steps = n_steps if predictions.ndim > 1 else n_steps[:, 0]
    distances = []
    for degree in range(1, top + 1):
        midway = _continued(samples[: degree + 1], n_steps / 2) - halfway
        at_end = _continued(samples[: degree + 1], n_steps)
        # Summed along the way, since a curve that turns back may meet the prediction.
        distances.append(abs(midway) + abs(at_end - midway))
    if is_curved:
        # The cubic guards against a parabola that is near the prediction by chance. It
        # is capped, since it also magnifies the model's wiggles.
        line, parabola, cubic = distances
        distances.append(np.hypot(parabola, np.minimum(cubic, line + parabola)))
    errors[rows] = distances[-1]
    return errors


def _continued(samples: np.ndarray, n_steps: np.ndarray) -> np.ndarray:
    """Carry evenly spaced values on by Newton's backward difference formula."""
    total, binomial = samples[0], np.ones(n_steps.shape)
    for order in range(1, len(samples)):
        samples = samples[:-1] - samples[1:]
        binomial *= (n_steps + order - 1) / order
        total = total + binomial * samples[0]
    return np.asarray(total)
