"""A model's thresholds and rules, in the user's own inputs."""

from dataclasses import replace

import numpy as np

from .._estimators.regime import RegimePCERegressor
from .._estimators.tree_pce import TreePCERegressor
from .._estimators.tree_sum import TreePCESumRegressor
from .._model.boundary import Axes, Formula
from .._model.tree import LEAF, Tree, split_table
from .._results.thresholds import FoundThresholds
from .._validation.data import feature_names
from .surrogate import Surrogate

WITH_THRESHOLDS = (TreePCERegressor, TreePCESumRegressor, RegimePCERegressor)


def thresholds(model: Surrogate) -> FoundThresholds:
    """Return those of a tree, a sum or a regime model."""
    estimator, columns = model.estimator, model.columns
    if isinstance(estimator, TreePCERegressor):
        table, names = split_table(estimator.tree_), feature_names(estimator)
        found = FoundThresholds._of(table, names, model.fitted.categories)
    else:
        found = estimator.thresholds_
    values = found.threshold.copy()
    for j in np.unique(found.feature):
        values[found.feature == j] = columns.restore(j, values[found.feature == j])
    feature = columns.sources[found.feature]
    return replace(found, feature=feature, threshold=values, feature_names=model.names)


def spreads(model: Surrogate) -> np.ndarray:
    """Return the width of the central 80% of each input's distribution."""
    columns, deciles = model.columns, np.array([0.1, 0.9])
    marginals = enumerate(model.fitted.trained.marginals)
    ends = [columns.restore(j, marginal.ppf(deciles)) for j, marginal in marginals]
    return columns.spread(np.ptp(ends, axis=1))


def rectangles(model: Surrogate) -> Tree:
    """Return a tree's splits and bounds; its polynomials are still the estimator's.

    Where an input was reversed, the left child holds the user's larger values.
    """
    tree, columns = model.estimator.tree_, model.columns
    if not model.steps:
        return tree
    cuts = np.column_stack([tree.threshold, tree.ramp])
    bounds = np.full((2, tree.node_count, len(model.names)), np.inf)
    bounds[0] *= -1
    for j, source in enumerate(columns.sources):
        on_input = tree.feature == j
        cuts[on_input] = columns.restore(j, cuts[on_input])
        ends = columns.restore(j, np.array([tree.lower[:, j], tree.upper[:, j]]))
        bounds[:, :, source] = np.sort(ends, axis=0)
    is_leaf = tree.children_left == LEAF
    return replace(
        tree,
        feature=np.where(is_leaf, tree.feature, columns.sources[tree.feature.clip(0)]),
        threshold=cuts[:, 0],
        ramp=np.sort(cuts[:, 1:]),
        lower=bounds[0],
        upper=bounds[1],
    )


def boundary_formula(model: Surrogate, k: int) -> Formula:
    """Return the formula of a regime model's boundary, if it stays a polynomial."""
    formula, columns = model.fitted.regimes.formulas[k], model.columns
    if not model.steps:
        return formula
    axes, rows = formula.axes, []
    for j, is_log, center, spread, *ends in zip(
        axes.inputs,
        axes.is_log,
        axes.center,
        axes.spread,
        axes.low,
        axes.high,
        strict=True,
    ):
        slope, shift, takes_log = columns.formula(j) or (np.nan, np.nan, True)
        if is_log:
            # Of all these steps, only a change of unit can be taken out of a log.
            is_unit = not takes_log and slope > 0 and abs(shift) < 1e-12 * ends[0]
            slope, shift = 1.0, np.log(slope) if is_unit else np.nan
        if np.isnan(shift):
            raise ValueError(
                f"Boundary {k} has no short formula in the pipeline's own input "
                f"{model.names[columns.sources[j]]!r}. Pass pipeline[-1] for one in "
                "the transformed columns, or drop the step, which the model can spare."
            )
        low, high = np.sort(columns.restore(j, np.array(ends)))
        rows.append(
            (is_log or takes_log, (center - shift) / slope, spread / slope, low, high)
        )
    is_log, center, spread, low, high = map(np.array, zip(*rows, strict=True))
    own = Axes(columns.sources[axes.inputs], is_log, center, np.abs(spread), low, high)
    signs = np.prod(np.sign(spread) ** formula.powers, axis=1)
    return Formula(own, formula.powers, formula.coef * signs)
