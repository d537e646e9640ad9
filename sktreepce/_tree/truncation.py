"""Read off a grown tree the one that stricter stopping rules would have left."""

from dataclasses import replace

import numpy as np

from .._data.sample import BoxFit
from .._model.box_sum import BoxSum
from .._model.error_bars import ErrorBars
from .._model.tree import Tree, first_steps, leaves, split_order
from .._solvers.uncertainty import gcv
from .error_bars import search_optimism
from .grower import StoppingRules


def stopped_sooner(tree: Tree, rules: StoppingRules) -> Tree | None:
    """Replay the growth; return None if the rules allow all of it."""
    tse = tree.tse[0]
    for n_steps, gain in enumerate(tree.gain[split_order(tree)]):
        if n_steps + 1 >= rules.max_classes or not rules.gains_enough(gain, tse):
            return first_steps(tree, n_steps)
        tse -= gain
    return None


def truncated_fit(tree: Tree, grown: BoxSum) -> BoxFit:
    """Return the model of a tree without ramps, and errors from its statistics."""
    own = leaves(tree)
    expansions = tuple(tree.expansions[k] for k in own)
    n_terms = np.array([len(expansion.coef) for expansion in expansions])
    n_rows, tse = tree.n_node_samples[own], tree.tse[own] / tree.scale / tree.scale
    errors = np.array(list(map(gcv, tse, n_rows, n_terms)))
    errors *= [search_optimism(tree, k) for k in own]
    on_constants = np.zeros((1, n_terms.sum()))
    on_constants[0, np.cumsum(n_terms) - n_terms] = np.sqrt(errors)
    bars = ErrorBars(on_constants, 0.0)
    model = replace(grown, expansions=expansions, error_bars=bars)
    return BoxFit(model, float(errors @ n_rows / n_rows.sum()))
