"""Find runs that almost repeat each other, though they share no exact value.

Such runs come from perturbing a point, or from one run saved at two precisions. Each
gives its neighbours' output away, so they must be held out together.
"""

import numpy as np
from scipy.spatial import KDTree

# Tuned: a cluster is this many times closer to itself than to any other run. Even along
# one input, chance gives that to only one run in so many.
_APART = 20.0
# Tuned: with more clusters than this share of the rows, most runs stand alone, and the
# others cannot halve a held-out error.
_MOST_CLUSTERS = 0.75
# Budget: the most runs in a cluster and in a table, and the runs that are tried first.
_MAX_SIZE, _MAX_ROWS, _N_TRIED = 20, 20_000, 64


def tight_clusters(X: np.ndarray) -> np.ndarray | None:
    """Number each row's cluster, if most rows have company in theirs."""
    varies = (X[:1] != X).any(axis=0)
    if not (_MAX_SIZE < len(X) <= _MAX_ROWS and varies.any()):
        return None
    tree = KDTree(np.column_stack(list(map(_evened, X.T[varies]))))
    tried = np.random.default_rng(0).permutation(len(X))[:_N_TRIED]
    if _company(tree, tried)[1].mean() < 1 - _MOST_CLUSTERS:
        return None
    leaders = _company(tree, np.arange(len(X)))[0]
    distinct, clusters = np.unique(leaders, return_inverse=True)
    return clusters if len(distinct) <= _MOST_CLUSTERS * len(X) else None


def _evened(column: np.ndarray) -> np.ndarray:
    """Space the deciles evenly, which undoes a skew but keeps small gaps small."""
    column = column / np.abs(column).max()
    knots = np.unique(np.quantile(column, np.linspace(0, 1, 11)))
    return np.asarray(np.interp(column, knots, np.linspace(0, 1, len(knots))))


def _company(tree: KDTree, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first row of each row's cluster, and whether it has another."""
    distances, neighbours = tree.query(tree.data[rows], _MAX_SIZE + 1)
    is_leap = _APART * distances[:, :-1] < distances[:, 1:]
    is_inside = np.cumsum(is_leap[:, ::-1], axis=1)[:, ::-1] > 0
    members = np.where(is_inside, neighbours[:, :-1], rows[:, None])
    return members.min(axis=1), is_inside[:, 1]
