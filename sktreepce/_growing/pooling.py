"""Let branches that found the same jump agree on where it is."""

from .._model.expansion import split_box
from .._model.local import LocalFitter
from .._polynomials.laws import midpoint
from .node import Node, Split


def pool_thresholds(root: Node, fitter: LocalFitter) -> None:
    """Move splits whose gaps overlap to the middle of what the gaps share.

    No training row changes its leaf, but the jump is placed with the rows of every
    branch. Nodes whose box moved are fitted again in their new bases.
    """
    splits = [node.split for node in root.walk() if node.split]
    for feature in {split.feature for split in splits}:
        _align([split for split in splits if split.feature == feature])
    sample = fitter.sample
    for node in root.walk():
        if node.split:
            boxes = split_box(node.box, node.split.feature, node.split.threshold)
            for child, box in zip(node.split.children, boxes, strict=True):
                if box != child.box:
                    X, y = sample.X[child.rows], sample.y[child.rows]
                    child.box, child.fit = box, fitter.refit(child.fit, box, X, y)


def _align(splits: list[Split]) -> None:
    """Group the splits of one input, narrowest gap first, and give each group one value."""
    waiting = sorted(splits, key=lambda split: split.gap[1] - split.gap[0])
    while waiting:
        low, high = waiting[0].gap
        group = []
        for split in waiting:
            if split.gap[0] < high and low < split.gap[1]:
                low, high = max(low, split.gap[0]), min(high, split.gap[1])
                group.append(split)
        for split in group:
            split.threshold = float(midpoint(low, high))
            waiting.remove(split)
