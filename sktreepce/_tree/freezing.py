"""Turn grown nodes into a `Tree`."""

from dataclasses import replace
from functools import cache

import numpy as np

from .._data.sample import Sample
from .._model.evaluation import evaluate_inside
from .._model.tree import LEAF, UNDEFINED, Tree, descend, split_order
from .node import Node


def in_order(root: Node, steps: list[Node]) -> list[Node]:
    """List the nodes in the order in which ``steps`` created them."""
    return [root, *(c for node in steps if node.split for c in node.split.children)]


def freeze(root: Node, steps: list[Node], sample: Sample) -> Tree:
    """Lay out the nodes in the order of ``steps``, with statistics on ``sample``."""
    splits = {node: node.split for node in steps if node.split}
    nodes = in_order(root, steps)
    number = {node: k for k, node in enumerate(nodes)}
    left = np.full(len(nodes), LEAF, dtype=np.intp)
    feature = np.full(len(nodes), UNDEFINED, dtype=np.intp)
    threshold = np.full(len(nodes), float(UNDEFINED))
    for node, split in splits.items():
        k = number[node]
        left[k] = number[split.children[0]]
        feature[k], threshold[k] = split.feature, split.threshold
    ramp = np.column_stack([threshold, threshold])
    for node, split in splits.items():
        if split.is_ramp:
            ramp[number[node]] = split.gap

    @cache
    def mass(j: int, interval: tuple[float, float]) -> float:
        return (
            1.0
            if np.isinf(interval).all()
            else sample.marginals[j].probability(*interval)
        )

    boxes = np.array([node.box for node in nodes])
    supports = np.array([marginal.support for marginal in sample.marginals])
    tree = Tree(
        children_left=left,
        children_right=np.where(left == LEAF, LEAF, left + 1),
        feature=feature,
        threshold=threshold,
        ramp=ramp,
        n_node_samples=np.array([len(node.rows) for node in nodes]),
        lower=np.maximum(boxes[..., 0], supports[:, 0]),
        upper=np.minimum(boxes[..., 1], supports[:, 1]),
        probability=np.prod(
            [[mass(*side) for side in enumerate(n.box)] for n in nodes], 1
        ),
        tse=np.array([node.fit.tse for node in nodes]),
        gain=np.zeros(len(nodes)),
        expansions=tuple(node.fit.expansion for node in nodes),
        offset=sample.offset,
        scale=sample.scale,
    )
    counts, tse, gain = tree.n_node_samples.copy(), tree.tse.copy(), tree.gain.copy()
    if len(root.rows) < len(sample.y):
        # The tree grew on averages of repeated rows; report on the rows as given.
        for k, rows in descend(tree, sample.X):
            own = sample.take(rows)
            errors = own.whiten(own.y - evaluate_inside(tree.expansions[k], own.X))
            counts[k], tse[k] = len(rows), errors @ errors
    with np.errstate(over="ignore", invalid="ignore"):
        tse *= sample.unit_weight * np.float64(sample.scale) ** 2
        inner = split_order(tree)
        gain[inner] = tse[inner] - tse[left[inner]] - tse[left[inner] + 1]
    return replace(tree, n_node_samples=counts, tse=tse, gain=gain)
