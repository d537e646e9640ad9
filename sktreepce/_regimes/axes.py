"""The variables in which formulas are looked for."""

import numpy as np

from .._data.sample import Sample, spread_rows
from .._model.boundary import Axes
from .._model.interface import Model

# Tuned: a formula follows an input for this many ranges past the data, or ranges of
# logs.
_MARGIN = 0.5
# Over a smaller ratio of its ends, an input's log is a straight line to within 1%.
_LEAST_RATIO = 1.08
# Budget: the inputs that a formula may involve, and the rows at which slopes are taken.
MAX_INPUTS, _N_SLOPE_ROWS = 20, 150


def leading_directions(
    sample: Sample, model: Model
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the inputs worth a search, and the rows' places on two active directions.

    Those are the directions in which a first model is steepest (Constantine, 2015).
    """
    inputs = np.flatnonzero(np.ptp(sample.X, axis=0) > 0)
    U = _axes(sample.X[:, inputs], inputs, np.zeros(len(inputs), dtype=bool))(sample.X)
    rows = np.arange(len(U))[spread_rows(len(U), _N_SLOPE_ROWS)]
    X, slopes = sample.X[rows], np.empty((len(rows), len(inputs)))
    predicted = model.predict(X)
    for k, j in enumerate(inputs):
        # A long step towards the middle stays within the data, and spans any jump.
        moved, steps = X.copy(), np.where(U[rows, k] > 0, -0.5, 0.5)
        moved[:, j] += steps * (np.ptp(sample.X[:, j]) / np.ptp(U[:, k]))
        slopes[:, k] = (model.predict(moved) - predicted) / sample.scale / steps
    effects = np.mean(slopes**2, axis=0) + (sample.y @ U / len(U)) ** 2
    kept = np.sort(np.argsort(-effects, kind="stable")[:MAX_INPUTS])
    directions = np.linalg.eigh(slopes[:, kept].T @ slopes[:, kept])[1][:, :-3:-1]
    return inputs[kept], list((U[:, kept] @ directions).T)


def candidate_axes(X: np.ndarray, inputs: np.ndarray) -> list[Axes]:
    """Return some inputs as they are, and with the positive ones in logs."""
    inputs = inputs[np.ptp(X[:, inputs], axis=0) > 0]
    low, high = X[:, inputs].min(axis=0), X[:, inputs].max(axis=0)
    is_log = (low > 0) & (high > _LEAST_RATIO * low)
    choices = [np.zeros(len(inputs), dtype=bool), *[is_log] * int(is_log.any())]
    return [_axes(X[:, inputs], inputs, choice) for choice in choices]


def _axes(columns: np.ndarray, inputs: np.ndarray, is_log: np.ndarray) -> Axes:
    values = np.log(columns, out=columns.copy(), where=is_log)
    low, high = values.min(axis=0), values.max(axis=0)
    # In units of the range, so that no square overflows.
    unit = (values - low) / (high - low)
    center, spread = low + (high - low) * unit.mean(0), (high - low) * unit.std(0)
    ends = np.array([low, high]) + np.outer([-_MARGIN, _MARGIN], high - low)
    np.exp(ends.clip(-700, 700), out=ends, where=is_log)
    return Axes(inputs, is_log, center, spread, *ends)
