"""Weigh several fits of the same data by their held-out errors, and add them up."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._model.expansion import Expansion
from .._solvers.stacking import stacking_weights

# Tuned: a part with less weight than this is not worth its terms.
_MIN_WEIGHT = 0.05


class Part(NamedTuple):
    """One fit that enters the stack.

    Attributes
    ----------
    expansions : list of Expansion
        The fit.
    versions : ndarray of shape (n_versions, n_terms)
        Coefficients that other rows gave, for the same terms.
    errors : ndarray of shape (n_rows,)
        Each row's whitened error when it was held out.
    correction : ndarray of shape (n_rows,) or float
        What the squares of ``errors`` are known to lack, or to have in excess.
    loo_share : float
        What is left of those squares if each row is left out alone; NaN if unknown.
    """

    expansions: list[Expansion]
    versions: np.ndarray
    errors: np.ndarray
    correction: np.ndarray | float = 0.0
    loo_share: float = np.nan


def coefficients(expansions: Sequence[Expansion]) -> np.ndarray:
    """Return the coefficients of some expansions, end to end."""
    return np.concatenate([expansion.coef for expansion in expansions])


def excess_scatter(
    sums: np.ndarray, squares: np.ndarray, counts: np.ndarray, n_fits: int
) -> np.ndarray:
    """Return how much more the mean of a few fits' errors scatters than that of all."""
    scatter = (squares - sums**2 / counts) / np.maximum(counts - 1, 1)
    return np.asarray(scatter * (1 / counts - 1 / n_fits))


def weigh(parts: Sequence[Part], rows: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the best convex weights on ``rows``, and their mean squared error."""
    errors = np.array([part.errors[rows] for part in parts])
    corrections = [np.broadcast_to(p.correction, len(rows))[rows].mean() for p in parts]
    return stacking_weights(errors, _MIN_WEIGHT, np.array(corrections))


def stack(
    parts: Sequence[Part], weights: np.ndarray
) -> tuple[list[Expansion], np.ndarray]:
    """Return the weighted expansions, and contrasts between versions of the model.

    A contrast is a row of coefficients for all the terms. The squares of the contrasts
    add up to the spread, around the stack, of a version drawn at random.
    """
    used = [(w, part) for w, part in zip(weights, parts, strict=True) if w > 0]
    expansions = [
        replace(e, coef=w * e.coef) for w, part in used for e in part.expansions
    ]
    versions = block_diag(*(part.versions for _, part in used))
    chances = [w / len(part.versions) for w, part in used for _ in part.versions]
    return expansions, np.sqrt(chances)[:, None] * (versions - coefficients(expansions))
