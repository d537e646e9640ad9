"""Choose each regime's transforms, and undo the splits that they make needless."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.sample import Sample
from .._data.weights import mean_and_spread
from .partition import Partitioner, Region
from .transforms import Transforms, choose_transforms

# Tuned: a split is a real jump or kink, whatever the few rows on its boundary say, if
# its sides have less than this share of the error.
_REAL = 0.4
# Budget: sides are not transformed if their plain ridge fits have this many times the
# error of the transformed whole.
_OUTCLASSED = 3.0


class Plan(NamedTuple):
    """The transforms of every region, and the ridge fits' sums of squares at the root.

    Those estimate the errors of one transformed expert and of the regimes. The second
    includes the boundaries' ``optimism``, and is infinite if the regimes would add
    nothing to the base model. ``is_real`` tells that they part a real jump or kink.
    """

    transforms: dict[Region, Transforms]
    whole_error: float
    split_error: float
    optimism: float
    is_real: bool


def plan_experts(
    partitioner: Partitioner,
    sample: Sample,
    y: np.ndarray,
    inputs: np.ndarray,
    eligible: np.ndarray,
    bounds: tuple[float, float],
    hints: list[np.ndarray],
) -> Plan:
    """Prune the tree below its root. ``y`` is in the user's units.

    A direction may involve the ``eligible`` inputs, and may resemble one of the
    ``hints``.
    """
    chosen: dict[Region, Transforms] = {}
    X, unit = sample.X, (y - y.min()) / np.ptp(y)
    runs = replace(sample, y=unit / mean_and_spread(unit, sample.weights)[1])

    def visit(region: Region, above: list[np.ndarray]) -> tuple[float, float, float]:
        """Return the error of one expert, of the sides', and with the boundary."""
        rows = region.rows
        own = [region.classifier.boundary().formula(X)] if region.classifier else []
        near = [values[rows] for values in own + above]
        part = runs.take(rows)
        chosen[region] = found = choose_transforms(
            part, y[rows], inputs, eligible, bounds, near, partitioner.settings
        )
        whole = min(found.error, 1.0) * len(rows) * part.variance
        if not own:
            return whole, whole, whole
        # A front may be too steep for one profile, though not for one on each side.
        is_kept = region.is_given or any(r.front is not None for r in found.directions)
        if not is_kept and _OUTCLASSED * whole < partitioner.inner_error(region):
            region.classifier, region.children = None, ()
            return whole, whole, whole
        uncertainty = max(
            partitioner.error(region) - partitioner.inner_error(region), 0.0
        )
        uncertainty -= sum(
            max(partitioner.error(child) - partitioner.inner_error(child), 0.0)
            for child in region.children
        )
        _, inner, split = np.sum(
            [visit(child, own) for child in region.children], axis=0
        )
        split += max(uncertainty, 0.0)
        is_root = region is partitioner.root
        if not (region.is_given or is_root) and whole < min(split, inner / _REAL):
            region.classifier, region.children = None, ()
            return whole, whole, whole
        return whole, inner, split

    root = partitioner.root
    whole, inner, split = visit(root, hints)
    optimism = partitioner.optimism(root)
    split, is_real = optimism * split, optimism * inner < _REAL * whole
    # The base model has cuts along the axes already.
    found = (r.classifier.boundary() for r, _ in root.walk() if r.classifier)
    if not (root.is_given or any(len(b.formula.axes.inputs) > 1 for b in found)):
        split, is_real = np.inf, False
    return Plan(chosen, whole, split, optimism, is_real)
