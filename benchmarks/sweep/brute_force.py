"""Moments and indices from ``predict`` alone, on a full grid of the inputs' values."""

from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from ..designs import Array

Rule = tuple[Array, Array]


def law_rule(law: Any, breaks: Array, n_nodes: int) -> Rule:
    """Integrate through the quantile function, with a Gauss rule between breaks."""
    if not hasattr(law.dist, "pdf"):
        atoms = np.arange(law.support()[0], law.ppf(1 - 1e-14) + 1)
        return atoms, law.pmf(atoms)
    nodes, weights = leggauss(n_nodes)
    # Each half is counted from its own tail, whose panels shrink geometrically.
    values, masses = [], []
    for level, inverse in ((law.cdf, law.ppf), (law.sf, law.isf)):
        edges = np.concatenate(
            [[0, 0.3, 0.4], 0.5 * 0.4 ** np.arange(36), level(breaks)]
        )
        edges = np.unique(edges[edges <= 0.5])[:, None]
        half = np.diff(edges, axis=0) / 2
        values.append(inverse((edges[:-1] + half * (1 + nodes)).ravel()))
        masses.append((half * weights).ravel())
    return np.concatenate(values), np.concatenate(masses)


def empirical_rule(column: Array) -> Rule:
    """Return a column's distinct values and their frequencies."""
    atoms, counts = np.unique(column, return_counts=True)
    return atoms, counts / len(column)


def on_grid(model: Any, rules: list[Rule]) -> tuple[float, float, Array, Array]:
    """Return the mean, the variance, and the first-order and total variances."""
    grid = np.stack(np.meshgrid(*(x for x, _ in rules), indexing="ij"), axis=-1)
    values = model.predict(grid.reshape(-1, len(rules))).reshape(grid.shape[:-1])
    axes = set(range(len(rules)))

    def average(f: Array, over: set[int]) -> Array:
        for j in over:
            f = np.average(f, axis=j, weights=rules[j][1], keepdims=True)
        return f

    mean = average(values, axes).item()
    values -= mean
    first = [average(average(values, axes - {j}) ** 2, {j}).item() for j in axes]
    total = [average((values - average(values, {j})) ** 2, axes).item() for j in axes]
    return mean, average(values**2, axes).item(), np.array(first), np.array(total)
