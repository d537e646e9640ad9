"""The one rule for averaging fits of the same runs: stacking (Breiman, 1996)."""

import numpy as np
from scipy.optimize import nnls

# Tuned: a fit that joins a simpler one needs this weight to be worth its terms.
WORTHWHILE = 0.2


def stacking_weights(
    errors: np.ndarray, least: float, corrections: np.ndarray | float = 0.0
) -> tuple[np.ndarray, float]:
    """Return the convex weights of least mean squared error, and that error.

    ``errors`` has a row of held-out errors for each fit, and ``corrections`` is what
    their mean squares are known to lack. A fit stays only if its weight is ``least``.
    """
    moments = errors @ errors.T / errors.shape[1]
    squares = np.diag(moments)
    sizes = np.sqrt(np.maximum(squares + corrections, squares / 4).clip(1e-40))
    correlations = moments / np.outer(sizes, sizes)
    np.fill_diagonal(correlations, 1.0)
    kept = np.arange(len(errors))
    while True:
        weights, error = _optimum(correlations[np.ix_(kept, kept)], sizes[kept])
        if weights.min() >= min(least, 1.0) or len(kept) == 1:
            return np.bincount(kept, weights, len(errors)), error
        kept = np.delete(kept, np.argmin(weights))


def share_of_second(errors: np.ndarray, corrections: np.ndarray | float = 0.0) -> float:
    """Return the weight of the second of two fits, which has many more terms."""
    # Rounded, since an error's last digits depend on the order of the columns.
    return round(float(stacking_weights(errors, WORTHWHILE, corrections)[0][1]), 1)


def with_mean_square(errors: np.ndarray, size: float) -> np.ndarray:
    """Scale held-out errors to the mean square that their fit expects."""
    errors = errors / np.abs(errors).max() if errors.any() else np.ones(len(errors))
    return np.asarray(errors * np.sqrt(size / np.mean(errors**2)))


def _optimum(correlations: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, float]:
    variances, axes = np.linalg.eigh(correlations)
    # Errors that seem to cancel each other exactly would not do so on new runs.
    root = np.sqrt(np.maximum(variances, 1e-2))[:, None] * axes.T
    # Up to a factor, the convex optimum minimises w' C w - 2 sum(w) over w >= 0.
    weights = nnls(root, np.linalg.solve(root.T, sizes.min() / sizes))[0] / sizes
    weights /= weights.sum()
    return weights, float(np.sum((root @ (weights * sizes)) ** 2))
