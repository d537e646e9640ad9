"""How a study's inputs depend on one another: as declared, or as the runs show."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from ..._data.design import recognise
from ..._diagnostics.copulas import Group, find_groups, gaussian_correlation
from ..._diagnostics.dependence import describe_dependence
from ..._model.categories import Categories
from ..._model.caveat import INDICES, PROBABILITIES, Caveat
from ..._validation.dependence import named_pairs
from ..._validation.input_distribution import InputDistribution, estimate
from ..words import quoted
from .study import Study

_MAX_LISTED = 10


def estimated_groups(study: Study) -> list[Group]:
    """Return the groups of undeclared inputs, if the runs are clearly dependent."""
    free = np.flatnonzero([marginal is None for marginal in study.marginals])
    if study.correlation or study.constraints or len(free) < 2:
        return []
    codes, is_label = study.codes, np.isin(range(len(study.names)), study.categorical)
    design = recognise(codes).without_levels(is_label)
    if not describe_dependence(codes, study.names, design, study.categorical):
        return []
    found = find_groups(codes[:, free], np.flatnonzero(is_label[free]).tolist())
    return [own._replace(columns=free[own.columns].tolist()) for own in found]


def distributions_of(study: Study, rows: np.ndarray | slice = slice(None)) -> Any:
    """Return the ``distributions`` of a model that is fitted to some of the runs."""
    # The library has no frame here, and takes the inputs' names from these.
    marginals = {"names": study.names, "dists": study.marginals}
    if not (study.correlation or study.constraints or study.groups):
        return marginals
    declared = InputDistribution(
        marginals, correlation=study.correlation or None, constraint=study.constraints
    )
    if study.groups:
        labels = {j: tuple(np.unique(study.X[:, j])) for j in study.categorical}
        estimate(declared, study.codes[rows], Categories(labels), study.groups)
    return declared


def describe(study: Study) -> Iterator[str]:
    """Yield a sentence for each dependence that the results respect."""
    if pairs := named_pairs(study.correlation):
        yield f"Declared correlations of the normal scores: {_in_words(pairs)}."
    for text in study.constraints:
        yield f"Declared constraint: {text}."
    matrix = gaussian_correlation(study.codes, study.groups)
    for columns, is_gaussian in study.groups:
        names = quoted((study.names[j] for j in columns), 30)
        if is_gaussian and matrix is not None:
            found = [
                (study.names[i], study.names[j], round(matrix[i, j], 2))
                for i, j in combinations(columns, 2)
            ]
            yield (
                f"{names} follow a Gaussian copula, with correlations estimated from "
                f"the runs: {_in_words(found)}."
            )
        else:
            yield (
                f"No Gaussian copula describes {names}, so the runs themselves are "
                "used: given some of these inputs, the others are taken from the "
                "nearest runs."
            )


def _in_words(pairs: list[tuple[Any, Any, float]]) -> str:
    ranked = sorted(
        (pair for pair in pairs if pair[0] != pair[1]), key=lambda p: -abs(p[2])
    )
    words = ", ".join(f"{a} with {b} ({r:g})" for a, b, r in ranked[:_MAX_LISTED])
    return words + ", and weaker ones" * (len(ranked) > _MAX_LISTED)


def estimation_caveat(study: Study) -> Caveat | None:
    """Say that the dependence is only that of the runs, if it was estimated."""
    if not study.groups:
        return None
    names = quoted(study.names[j] for group in study.groups for j in group.columns)
    message = (
        f"The inputs {names} are dependent, and nothing was declared of them. Indices "
        "and probabilities follow a dependence that was estimated from the runs, so "
        "they hold only for inputs that vary together as these do."
    )
    return Caveat("dependent_inputs", message, (INDICES, PROBABILITIES))
