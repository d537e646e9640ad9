"""Detect what a design with few levels cannot show."""

from collections.abc import Sequence

import numpy as np

from .._data.folds import MIN_LEVELS
from .._data.sample import Sample, spread_rows
from .._distributions.marginals import AtomicMarginal, Marginal
from .._model.caveat import ERRORS, INDICES, PROBABILITIES, Caveat
from .._model.interface import Model
from .caveats import MORE_ERROR, listed

# The middle gap of five Clenshaw-Curtis nodes holds 35% of their range.
_WIDE_GAP = 0.4
# A level is a surprise if the others miss it by this share of the output's variance,
# and by this many times the model's held-out error.
_SURPRISE, _TIMES = 0.01, 3.0
# Budget: the runs at which an input is moved through its levels.
_N_ROWS = 100


def describe_gaps(
    X: np.ndarray, stepped: np.ndarray, names: Sequence[str]
) -> dict[str, list[int]]:
    """Return a sentence on each kind of gap between levels, with its inputs."""
    levels = {j: np.unique(X[:, j]) for j in np.flatnonzero(stepped).tolist()}
    found = {
        "The runs have only two levels of {}, so they cannot show what happens between "
        "them.": [j for j, own in levels.items() if len(own) == 2],
        "Much of the range of {} lies in one gap between uneven levels, where no run "
        "can be held out.": [j for j, own in levels.items() if _has_wide_gap(own)],
    }
    return {
        text.format(listed([names[j] for j in inputs])): inputs
        for text, inputs in found.items()
        if inputs
    }


def few_levels(
    sample: Sample, model: Model, error: float, names: Sequence[str]
) -> Caveat | None:
    """Say where a model with this held-out error only guesses between the levels."""
    found = describe_gaps(sample.X, sample.design.stepped, names)
    rows, least = spread_rows(len(sample.y), _N_ROWS), max(_SURPRISE, _TIMES * error)
    unchecked = [
        j
        for j in np.flatnonzero(sample.design.stepped).tolist()
        if 2 < len(levels := np.unique(sample.X[:, j])) < MIN_LEVELS
        and _surprise(model, sample.X[rows], j, levels) > least
    ]
    if unchecked:
        text = (
            "The output does not follow a simple trend over the few levels of "
            f"{listed([names[j] for j in unchecked])}, so the runs cannot tell a curve "
            "from a jump between two of them."
        )
        found[text] = unchecked
    if not found:
        return None
    sentences, limits = [*found, MORE_ERROR], [ERRORS, PROBABILITIES]
    if any(
        _has_more_values(sample.marginals[j]) for own in found.values() for j in own
    ):
        sentences.append(
            "The indices depend on the values in between too, and may be far off."
        )
        limits.append(INDICES)
    advice = "Add runs between the levels."
    return Caveat("few_levels", " ".join(sentences), tuple(limits), advice)


def _has_more_values(marginal: Marginal) -> bool:
    return not (isinstance(marginal, AtomicMarginal) and marginal.is_empirical)


def _has_wide_gap(levels: np.ndarray) -> bool:
    """Tell whether one gap stands out, in the values and in their logarithms alike."""
    return all(
        gaps.max() > max(_WIDE_GAP * gaps.sum(), 1.5 * gaps.min())
        for gaps in map(np.diff, _scales(levels))
    )


def _scales(levels: np.ndarray) -> list[np.ndarray]:
    return [levels, np.log(levels)] if levels[0] > 0 else [levels]


def _surprise(model: Model, X: np.ndarray, feature: int, levels: np.ndarray) -> float:
    """Return the squared error of a polynomial through all the levels but an inner one.

    It is the least over the inner levels, and over the input's values and logarithms.
    """
    moved = np.tile(X, (len(levels), 1))
    moved[:, feature] = np.repeat(levels, len(X))
    y = (model.predict(moved).reshape(len(levels), -1) - model.offset) / model.scale
    errors = []
    for x in _scales(levels):
        x = (x - x[0]) / np.ptp(x)
        # The highest divided difference, which is 0 for a polynomial of lower degree.
        weights = 1 / np.prod(x[:, None] - x + np.eye(len(x)), axis=1)
        errors.append(np.mean((weights @ y) ** 2) / np.max(weights[1:-1] ** 2))
    return float(min(errors))
