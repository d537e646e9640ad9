"""Turn a grown tree into a model, with error bars and a held-out error."""

from dataclasses import replace

import numpy as np

from .._data.sample import BoxFit, Sample
from .._distributions.marginals import midpoint
from .._model.error_bars import NO_GAPS
from .._model.evaluation import evaluate_inside
from .._model.tree import Tree, leaf_pieces, leaves
from .._solvers.penalties import optimism, split_penalty
from .._solvers.uncertainty import Uncertainty, jump_in_gap, uncertainty_of
from .._uncertainty.calibration import leaf_error_bars
from .node import Node
from .splitter import SplitRules


def partition_fit(
    tree: Tree, nodes: list[Node], sample: Sample, rules: SplitRules
) -> BoxFit:
    """Finish a tree whose leaves predict alone."""
    expansions, uncertainties, error = [], [], 0.0
    for k, pieces in leaf_pieces(tree).items():
        node = nodes[k]
        uncertainty = node.uncertainty or uncertainty_of(
            node.fit, sample.take(node.rows)
        )
        if not rules.criterion.holds_out:
            uncertainty = uncertainty.widened(search_optimism(tree, k))
        expansions += pieces
        uncertainties += [uncertainty] * len(pieces)
        error += uncertainty.size * len(node.rows) / len(sample.y)
    model, gaps = sample.model(expansions), NO_GAPS
    if rules.refine:
        gaps = _open_gaps(nodes, sample)
        sharp = sample.model([tree.expansions[k] for k in leaves(tree)])
        # A quarter of the runs in a gap fall on the wrong side of its middle.
        for gap in gaps:
            middle = float(midpoint(*gap[1:]))
            ends = np.nextafter(middle, -np.inf), middle
            error += jump_in_gap(sharp, gap, ends, sample) / 4
    bars = leaf_error_bars(model, uncertainties, sample)._replace(gaps=gaps)
    return BoxFit(model.with_error_bars(bars), error)


def search_optimism(tree: Tree, leaf: int) -> float:
    """Return the factor on a leaf's errors that pays for a box chosen by them."""
    penalty = split_penalty(tree.lower.shape[1]) * (leaf > 0)
    dof = tree.n_node_samples[leaf] - len(tree.expansions[leaf].coef)
    return optimism(0, max(dof, penalty), penalty)


def embedding_fit(nodes: list[Node], sample: Sample) -> BoxFit:
    """Finish a tree in which each node adds to its ancestors."""
    model = sample.model([node.fit.expansion for node in nodes])
    residual, error = sample.y - model.combine(sample.X, None), 0.0
    uncertainties: list[Uncertainty | None] = [None] * len(nodes)
    for k, node in enumerate(nodes):
        if not node.split:
            rows = sample.take(node.rows)
            y = residual[node.rows] + evaluate_inside(node.fit.expansion, rows.X)
            uncertainties[k] = uncertainty = uncertainty_of(
                node.fit, replace(rows, y=y)
            )
            error += uncertainty.size * len(y) / len(residual)
    return BoxFit(
        model.with_error_bars(leaf_error_bars(model, uncertainties, sample)), error
    )


def _open_gaps(nodes: list[Node], sample: Sample) -> np.ndarray:
    """List the gaps around the thresholds in which a new run may fall."""
    gaps = {(node.split.feature, *node.split.gap) for node in nodes if node.split}
    is_open = {j: sample.skips_counts(j) or not sample.discrete[j] for j, _, _ in gaps}
    return np.reshape(sorted(gap for gap in gaps if is_open[gap[0]]), (-1, 3))
