"""Deal the rows of a design into folds that are as new as fresh runs would be."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .design import Design
from .sample import Sample

# A level with more of the rows than this is the hub of a design, and is never held out.
# The middle of three levels must pass, also when a few runs are missing.
_LARGEST_LEVEL = 0.4
# Budget: the fewest folds whose fits still see three quarters of the rows.
N_INNER_FOLDS = 4
# Tuned: withholding levels leaves an inner fit at least this share of the rows.
_LEAST_KEPT = 0.5
# With fewer levels, withholding one hides the curvature that the fits must compare on.
MIN_LEVELS = 5


class Fold(NamedTuple):
    """Rows to fit and to predict. Those that give a level away are in neither."""

    train: np.ndarray
    test: np.ndarray

    def unseen(self, n_rows: int) -> np.ndarray:
        """Return the rows that are not fitted, in order."""
        return np.delete(np.arange(n_rows), self.train)


def inner_levels(column: np.ndarray) -> np.ndarray:
    """Return the levels that can be held out: fresh runs fall between the outer two."""
    levels, counts = np.unique(column, return_counts=True)
    return levels[1:-1][counts[1:-1] <= _LARGEST_LEVEL * len(column)]


def inner_folds(sample: Sample, rng: np.random.Generator) -> list[Fold]:
    """Return the folds on which a fit compares its own parts.

    They withhold blocks or else levels, of the inputs that have some to spare.
    """
    design, spare = sample.design, sample.design.stepped.copy()
    for j in np.flatnonzero(spare):
        n_levels = len(np.unique(sample.X[:, j]))
        spare[j] = design.blocks is None and n_levels >= MIN_LEVELS
    design = replace(design, stepped=spare)
    return deal(sample.X, design, N_INNER_FOLDS, rng, _LEAST_KEPT)[0]


def deal(
    X: np.ndarray,
    design: Design,
    n_folds: int,
    rng: np.random.Generator,
    least_kept: float,
) -> tuple[list[Fold], float]:
    """Return folds that test each row once, and the share of inner levels held out.

    Blocks are dealt whole. Each fold also withholds some levels of every stepped input
    from its training rows, as long as a share ``least_kept`` of the rows is left.
    """
    if design.is_plain:
        tests = np.array_split(rng.permutation(len(X)), n_folds)
        return [Fold(np.delete(np.arange(len(X)), test), test) for test in tests], 1.0
    withheld, share = _withhold_levels(X, design.stepped, n_folds, rng, least_kept)
    if design.blocks is None:
        # A row goes to a fold to which it is new, if there is one.
        fold_of = _spread(withheld | ~withheld.any(axis=0), rng)
    else:
        sizes = np.bincount(design.blocks)
        anywhere = np.ones((n_folds, len(sizes)), dtype=bool)
        fold_of = _spread(anywhere, rng)[design.blocks]
    folds = []
    for k, hidden in enumerate(withheld):
        train = (fold_of != k) & ~hidden
        train = train if train.sum() > 1 else fold_of != k
        folds.append(Fold(np.flatnonzero(train), np.flatnonzero(fold_of == k)))
    return folds, share


def _withhold_levels(
    X: np.ndarray,
    stepped: np.ndarray,
    n_folds: int,
    rng: np.random.Generator,
    least_kept: float,
) -> tuple[np.ndarray, float]:
    """Flag, for each fold, the rows on its levels. Neighbours go to different folds."""
    withheld = np.zeros((n_folds, len(X)), dtype=bool)
    n_held = n_levels = 0
    for j in rng.permutation(np.flatnonzero(stepped)):
        levels = inner_levels(X[:, j])
        n_levels += len(levels)
        emptiest = np.argsort(withheld.sum(axis=1) + rng.random(n_folds))
        for start, k in enumerate(emptiest[: len(levels)]):
            rows = withheld[k] | np.isin(X[:, j], levels[start::n_folds])
            if 1 - rows.mean() >= least_kept:
                withheld[k] = rows
                n_held += len(levels[start::n_folds])
    return withheld, n_held / n_levels if n_levels else 1.0


def _spread(allowed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Put each item, a column of ``allowed``, in the emptiest fold that may take it."""
    fold_of, sizes = np.empty(allowed.shape[1], dtype=np.intp), np.zeros(len(allowed))
    order = rng.permutation(len(fold_of))
    order = order[np.argsort(allowed.sum(axis=0)[order], kind="stable")]
    for item, options in zip(
        order, np.where(allowed.T[order], 0.0, np.inf), strict=True
    ):
        fold_of[item] = k = np.argmin(sizes + options)
        sizes[k] += 1
    for k in np.flatnonzero(sizes == 0):
        fold_of[np.argmax(fold_of == np.bincount(fold_of).argmax())] = k
    return fold_of
