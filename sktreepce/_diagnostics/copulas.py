"""Estimate from a sample how its inputs depend on one another."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from .._data.sample import spread_rows
from .._distributions.dependence import linked_groups
from .dependence import dependent_pairs

# Budget: the rows that test a Gaussian copula, and the samples of it that they must
# stand out from. It is wrongly refused in about one case of fifty.
_N_TESTED, _N_SIMULATED = 1000, 99
# An input with this share of its rows on one value is not described by its scores.
_TIED = 0.1
# With less variance than this of its own, an input follows from the others.
_DETERMINED = 1e-4


class Group(NamedTuple):
    """Inputs that depend on one another, and whether by a Gaussian copula."""

    columns: list[int]
    is_gaussian: bool


def find_groups(X: np.ndarray, categorical: Collection[int]) -> list[Group]:
    """Part the inputs into groups between which the sample shows no dependence."""
    return [
        Group(own.tolist(), {*own}.isdisjoint(categorical) and _is_gaussian(X[:, own]))
        for own in linked_groups(dependent_pairs(X, categorical))
    ]


def gaussian_correlation(X: np.ndarray, groups: Sequence[Group]) -> np.ndarray | None:
    """Return the normal scores' correlation within the Gaussian groups, if any."""
    matrix = np.eye(X.shape[1])
    for columns, is_gaussian in groups:
        if is_gaussian:
            matrix[np.ix_(columns, columns)] = np.corrcoef(_scores(X[:, columns]).T)
    return matrix if any(group.is_gaussian for group in groups) else None


def _scores(X: np.ndarray) -> np.ndarray:
    return np.asarray(ndtri(rankdata(X, axis=0) / (len(X) + 1)))


def _is_gaussian(X: np.ndarray) -> bool:
    """Compare the scores' multivariate skewness and kurtosis with the copula's own."""
    X = X[spread_rows(len(X), _N_TESTED)]
    most_tied = max(np.unique(x, return_counts=True)[1].max() for x in X.T)
    if most_tied > max(_TIED * len(X), 2):
        return False
    correlation = np.corrcoef(_scores(X).T)
    if np.linalg.eigvalsh(correlation)[0] < _DETERMINED:
        return False
    factor, rng = np.linalg.cholesky(correlation), np.random.default_rng(0)
    samples = (rng.standard_normal(X.shape) @ factor.T for _ in range(_N_SIMULATED))
    return bool(np.all(_mardia(X) <= np.max(list(map(_mardia, samples)), axis=0)))


def _mardia(X: np.ndarray) -> np.ndarray:
    """Return Mardia's skewness, and how far his kurtosis is from a normal one's."""
    scores, (n_rows, d) = _scores(X), X.shape
    white = np.linalg.qr(scores - scores.mean(axis=0))[0] * n_rows**0.5
    third = white.T @ (white[:, :, None] * white[:, None]).reshape(n_rows, -1) / n_rows
    kurtosis = np.mean(np.sum(white**2, axis=1) ** 2)
    return np.array([np.sum(third**2), abs(kurtosis - d * (d + 2))])
