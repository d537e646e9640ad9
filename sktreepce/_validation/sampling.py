"""Turn checked data and distributions into the sample that the fits read."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from .._data.design import recognise
from .._data.sample import Sample
from .._data.weights import Weights, normalised
from .._diagnostics.dependence import describe_dependence
from .._distributions.marginals import AtomicMarginal, Marginal

# With more levels than this, ties are taken for rounding.
_FEW_LEVELS = 8


def make_sample(
    X: np.ndarray,
    y: np.ndarray,
    marginals: tuple[Marginal, ...],
    names: Sequence[str],
    categorical: Collection[int] = (),
    weights: Weights = None,
) -> Sample:
    """Recognise the design of some runs, and standardise their output."""
    design = recognise(X).without_levels(
        np.isin(np.arange(len(marginals)), [*categorical])
    )
    dependence = describe_dependence(X, names, design, categorical)
    discrete = np.array(list(map(_is_discrete, marginals, X.T, design.stepped)))
    # A few levels of an input that has values in between were chosen, in any design.
    few = [1 < len(np.unique(x)) <= min(_FEW_LEVELS, len(X) / 3) for x in X.T]
    design = replace(design, stepped=(design.stepped | few) & ~discrete)
    if dependence and design.n_units(np.arange(len(X))) ** 2 < len(X):
        # A few large blocks of dependent inputs are the levels of one factor, such as a
        # shape that several columns describe. New runs will have the same ones.
        design = replace(design, blocks=None)
    about = marginals, design, discrete, bool(dependence), weights
    unit = 1.0 if weights is None else float(np.sum(weights / len(y)))
    return replace(Sample.standardised(X, y, *about), unit_weight=unit)


def _is_discrete(marginal: Marginal, column: np.ndarray, is_stepped: bool) -> bool:
    """Tell whether an input holds counts, or has all the values that were declared."""
    if not isinstance(marginal, AtomicMarginal):
        return False
    if marginal.is_empirical:
        # Consecutive integers that no design chose are counts or codes.
        steps = np.diff(marginal.atoms)
        are_counts = not (steps % 1).any() and 2 * np.sum(steps == 1) >= len(steps)
        return bool(are_counts and not is_stepped)
    inside = (marginal.atoms >= column.min()) & (marginal.atoms <= column.max())
    return inside.sum() == len(np.unique(column))


def fingerprint(X: np.ndarray, y: np.ndarray, weights: Weights) -> np.ndarray:
    """Summarise how standardised outputs pair with their rows, in any order."""
    low, widths = X.min(axis=0), np.ptp(X / 2, axis=0)
    y = y if (weights := normalised(weights)) is None else y * weights
    pairs = zip(X.T, low, np.where(widths > 0, widths, 1.0), strict=True)
    return np.array([y @ ((x / 2 - a / 2) / width) for x, a, width in pairs]) / len(y)
