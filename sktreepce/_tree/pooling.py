"""Settle where the jumps of a grown tree lie, within the gaps that the runs leave."""

from .._data.sample import Sample
from .._distributions.marginals import midpoint
from .._model.expansion import split_box
from .._polynomials.basis import Interval
from .._solvers.local import LocalFitter
from .node import Node


def pool_thresholds(root: Node, fitter: LocalFitter) -> None:
    """Move splits whose gaps overlap to the middle of what the gaps share.

    No training row changes its leaf, but the jump is placed with the rows of every
    branch. Nodes whose box moved are fitted again in their new bases.
    """
    splits = [node.split for node in root.walk() if node.split]
    for feature in {split.feature for split in splits}:
        on_axis = [split for split in splits if split.feature == feature]
        gaps = shared_gaps([split.gap for split in on_axis])
        for split, gap in zip(on_axis, gaps, strict=True):
            split.gap, split.threshold = gap, float(midpoint(*gap))
    sample = fitter.sample
    for node in root.walk():
        if node.split:
            boxes = split_box(node.box, node.split.feature, node.split.threshold)
            for child, box in zip(node.split.children, boxes, strict=True):
                if box != child.box:
                    rows = sample.take(child.rows)
                    child.box, child.fit = box, fitter.refit(child.fit, box, rows)


def place_ramps(steps: list[Node], sample: Sample, max_terms: int) -> None:
    """Make ramps of the splits between levels, the first ones if terms run short."""
    # Blocks repeat their values too, and leave gaps as wide as a grid's.
    on_levels = (
        sample.design.stepped | (sample.design.blocks is not None)
    ) & ~sample.discrete
    faces: dict[Node, frozenset[tuple[int, int]]] = {}
    n_terms = 0
    for node in steps:
        split, own = node.split, faces.get(node, frozenset())
        if split is None:
            continue
        split.is_ramp = bool(on_levels[split.feature]) and n_terms < max_terms
        for side, child in enumerate(split.children):
            faces[child] = own | {(split.feature, side)} if split.is_ramp else own
            n_terms += 2 ** len(faces[child]) * len(child.fit.expansion.coef)


def shared_gaps(gaps: list[Interval]) -> list[Interval]:
    """Group overlapping gaps, narrowest first; return each one's common part."""
    shared = list(gaps)
    waiting = sorted(range(len(gaps)), key=lambda k: gaps[k][1] - gaps[k][0])
    while waiting:
        group = [waiting[0]]
        low, high = gaps[waiting[0]]
        for k in waiting[1:]:
            if gaps[k][0] < high and low < gaps[k][1]:
                low, high = max(low, gaps[k][0]), min(high, gaps[k][1])
                group.append(k)
        for k in group:
            shared[k] = (low, high)
            waiting.remove(k)
    return shared
