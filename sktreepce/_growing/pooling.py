"""Let branches that found the same jump agree on where it is."""

from .._model.expansion import split_box
from .._model.local import LocalFitter
from .._polynomials.basis import Interval
from .._polynomials.laws import midpoint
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
            split.threshold = float(midpoint(*gap))
    sample = fitter.sample
    for node in root.walk():
        if node.split:
            boxes = split_box(node.box, node.split.feature, node.split.threshold)
            for child, box in zip(node.split.children, boxes, strict=True):
                if box != child.box:
                    X, y = sample.X[child.rows], sample.y[child.rows]
                    child.box, child.fit = box, fitter.refit(child.fit, box, X, y)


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
