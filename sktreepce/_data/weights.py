"""Weights of rows, which are relative precisions. None stands for equal ones.

A fit minimises the squares of its *whitened* errors, which are the errors times the
roots of the weights. A table's weights have a mean of 1. A part of it keeps them as
they are, so that the parts' sums of squares add up.
"""

import numpy as np

Weights = np.ndarray | None


def normalised(weights: Weights) -> Weights:
    """Give weights a mean of 1."""
    if weights is None or not np.ptp(weights):
        return None
    weights = weights / weights.max()
    return np.asarray(weights / weights.mean())


def weights_of(weights: Weights, rows: np.ndarray | slice) -> Weights:
    """Return the weights of some of the rows."""
    return None if weights is None else weights[rows]


def whitened(values: np.ndarray, weights: Weights) -> np.ndarray:
    """Multiply each row, along the first axis, by the root of its weight."""
    return values if weights is None else np.asarray(values.T * np.sqrt(weights)).T


def unwhitened(values: np.ndarray, weights: Weights) -> np.ndarray:
    """Undo `whitened`."""
    return values if weights is None else whitened(values, 1 / weights)


def mean_and_spread(y: np.ndarray, weights: Weights) -> tuple[float, float]:
    """Return the weighted mean and standard deviation."""
    mean = np.average(y, weights=weights)
    return float(mean), float(np.sqrt(np.average((y - mean) ** 2, weights=weights)))


def group_means(
    values: np.ndarray, group: np.ndarray, weights: Weights
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted mean of each numbered group of rows, and its total weight."""
    totals = np.bincount(group, weights).astype(np.float64)
    terms = values if weights is None else values * weights
    return np.bincount(group, terms) / totals, totals
