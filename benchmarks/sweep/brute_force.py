"""Moments and indices from ``predict`` alone, on a full grid of the inputs' values."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from sktreepce._distributions.joint import JointDistribution
from sktreepce._distributions.marginals import AtomicMarginal

from ..designs import Array
from .studies import Study

MAX_GRID = 40_000
SAMPLED_MOMENTS = 0.01

Rule = tuple[Array, Array]


def marginal_rule(marginal: Any, breaks: Array, n_nodes: int) -> Rule:
    """Integrate through the quantile function, with a Gauss rule between breaks."""
    if not hasattr(marginal.dist, "pdf"):
        atoms = np.arange(marginal.support()[0], marginal.ppf(1 - 1e-14) + 1)
        return atoms, marginal.pmf(atoms)
    nodes, weights = leggauss(n_nodes)
    # Each half is counted from its own tail, whose panels shrink geometrically.
    values, masses = [], []
    for level, inverse in ((marginal.cdf, marginal.ppf), (marginal.sf, marginal.isf)):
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


def mismatch(model: Any, study: Study) -> float:
    """Compare with brute force, after thinning the marginals that overfill the grid.

    The inputs take turns in keeping their whole distribution.
    """
    rng, fitted = np.random.default_rng(study.seed), model._fitted.model
    # No quadrature follows an oblique jump, so a sampled model gets the runs' values.
    is_sampled = not fitted.box_sums
    (fitted,) = fitted.box_sums or [fitted]
    declared = study.declared and not is_sampled
    marginals, room, whole = (
        list(fitted.marginals),
        MAX_GRID,
        declared == study.declared,
    )
    fine: dict[int, Rule] = {}
    coarse: dict[int, Rule] = {}
    for rank, j in enumerate(rng.permutation(len(marginals)).tolist()):
        fine[j] = coarse[j] = empirical_rule(study.X[:, j])
        if declared != study.declared:
            marginals[j] = AtomicMarginal.from_sample(study.X[:, j])
        if declared:
            bases = [expansion.bases[j] for expansion in fitted.expansions]
            breaks = np.unique([(*basis.interval, *basis.trusted) for basis in bases])
            fine[j], coarse[j] = (
                marginal_rule(study.marginals[j], breaks, k) for k in (12, 8)
            )
        if rank and len(fine[j][0]) > room:
            values = np.unique(study.X[:, j])
            size = min(
                int(room ** (1 / (len(marginals) - rank)) + 0.6), room, len(values)
            )
            atoms = np.sort(rng.choice(values, max(size, 1), replace=False))
            fine[j] = coarse[j] = empirical_rule(atoms)
            marginals[j], whole = (
                AtomicMarginal(*fine[j], marginals[j].reach, marginals[j].warp),
                False,
            )
        room //= len(fine[j][0])
    if not whole:
        model = copy.copy(model)
        thinned = replace(fitted, distribution=JointDistribution(marginals))
        if is_sampled and thinned.box_sums:
            # A floor is idle on these values. The base model's warps must be kept.
            (base,) = thinned.box_sums
            pairs = zip(marginals, base.marginals, strict=True)
            warped = JointDistribution(new.warped(old.warp) for new, old in pairs)
            thinned = replace(base, distribution=warped)
        model._fitted = replace(model._fitted, model=thinned)

    def brute(rules: dict[int, Rule]) -> np.ndarray:
        return np.hstack(on_grid(model, [rules[j] for j in range(len(marginals))]))

    exact, expected = model.sobol_indices_, brute(fine)
    variances = exact.variance * np.hstack([1.0, exact.first_order, exact.total_order])
    # A constant model is compared on the scale of the data.
    scale = max(expected[1], 1e-12 * study.y.var())
    gaps = np.abs(np.append(exact.mean, variances) - expected)
    if is_sampled:
        # Five standard errors of an index; the moments come from fewer points.
        gaps[:2] -= SAMPLED_MOMENTS * np.array([scale**0.5, scale])
        shares = np.append(exact.first_order, exact.total_order)
        gaps[2:] = np.abs(shares * expected[1] - expected[2:])
        gaps[2:] -= 2.5 * exact.sampling_error * scale
    if declared:
        slack = 5 * np.abs(brute(coarse) - expected)
        gaps -= np.append(slack[0], np.full(len(variances), slack[1:].max()))
    return float(max(gaps[0] / scale**0.5, gaps[1:].max() / scale, 0.0))
