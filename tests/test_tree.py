"""The fitted tree, and what is read from it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import PAPER, splits_of
from scipy import stats

from sktreepce import TreePCERegressor

MARGINALS = [stats.uniform(), stats.beta(2, 3), stats.norm()]


@pytest.fixture(scope="module", params=["paper", "defaults", "repeated rows"])
def fitted(request):
    rng = np.random.default_rng(0)
    X = np.column_stack([marginal.rvs(400, random_state=rng) for marginal in MARGINALS])
    if request.param == "repeated rows":
        X = np.vstack([X, X[:150]])
    y = 50 + 7 * (X[:, 0] > 0.3) * (2 + X[:, 2]) + 9 * (X[:, 1] > 0.5)
    y += 0.2 * rng.standard_normal(len(X))
    parameters = {"p_loc": 1, **PAPER} if request.param == "paper" else {}
    model = TreePCERegressor(max_classes=9, distributions=MARGINALS, **parameters).fit(
        X, y
    )
    assert model.get_n_leaves() >= 4
    return model, X, y


def path_of(tree, x):
    path = [0]
    while tree.children_left[node := path[-1]] != -1:
        goes_left = x[tree.feature[node]] < tree.threshold[node]
        path.append((tree.children_left if goes_left else tree.children_right)[node])
    return path


def test_arrays_describe_the_descent(fitted):
    model, X, _ = fitted
    tree = model.tree_
    paths = [path_of(tree, x) for x in X]
    assert_array_equal(model.apply(X), [path[-1] for path in paths])
    assert_array_equal(tree.n_node_samples, np.bincount(np.concatenate(paths)))
    assert model.get_depth() == max(map(len, paths)) - 1
    assert model.get_n_leaves() == len({path[-1] for path in paths})
    assert_array_equal(tree.children_left == -1, tree.children_right == -1)


def test_leaves_tile_the_support(fitted):
    model, X, _ = fitted
    tree = model.tree_
    leaves = np.flatnonzero(tree.children_left == -1)
    inside = (tree.lower[leaves, None] <= X) & (tree.upper[leaves, None] > X)
    assert_array_equal(inside.all(axis=2), leaves[:, None] == model.apply(X))
    masses = [
        marginal.cdf(tree.upper[:, j]) - marginal.cdf(tree.lower[:, j])
        for j, marginal in enumerate(MARGINALS)
    ]
    assert_allclose(tree.probability, np.prod(masses, axis=0), rtol=1e-10)
    assert tree.probability[leaves].sum() == pytest.approx(1)


def test_point_on_a_threshold_goes_right(fitted):
    model, X, _ = fitted
    tree = model.tree_
    for node in np.flatnonzero(tree.children_left != -1):
        x = next(x for x in X if node in path_of(tree, x)).copy()
        x[tree.feature[node]] = tree.threshold[node]
        assert tree.children_right[node] in path_of(tree, x)
        assert model.apply([x]) == path_of(tree, x)[-1]


def test_errors_and_gains(fitted):
    model, X, y = fitted
    tree = model.tree_
    inner = tree.children_left != -1
    tse = np.bincount(model.apply(X), (model.predict(X) - y) ** 2, tree.node_count)
    assert_allclose(tree.tse[~inner], tse[~inner], rtol=1e-7)
    below = tree.tse[tree.children_left] + tree.tse[tree.children_right]
    assert_allclose(tree.gain, np.where(inner, tree.tse - below, 0))
    sizes = np.array([len(expansion.coef) for expansion in tree.expansions])
    assert model.n_coefficients_ == sizes[~inner].sum()


def test_stages_follow_the_tse_path(fitted):
    model, X, y = fitted
    stages = np.array(list(model.staged_predict(X)))
    assert len(stages) == model.get_n_leaves()
    assert_allclose(((stages - y) ** 2).sum(axis=1), model.tse_path_, rtol=1e-7)
    assert_array_equal(stages[-1], model.predict(X))


def test_stage_is_the_tree_that_a_cap_would_give(fitted):
    _, X, y = fitted
    stages = list(TreePCERegressor(1, **PAPER).fit(X, y).staged_predict(X))
    for n_leaves in (1, 2, 5):
        capped = TreePCERegressor(1, max_classes=n_leaves, **PAPER).fit(X, y)
        assert_allclose(stages[n_leaves - 1], capped.predict(X))


def test_tree_pce_indices_share_out_the_fall_of_the_tse(fitted):
    model, _, _ = fitted
    path, expected = model.tse_path_, np.zeros(3)
    for step, (feature, _) in enumerate(splits_of(model)):
        expected[feature] += (path[step] - path[step + 1]) / path[0]
    assert_allclose(model.tree_pce_indices_, expected, atol=1e-12)
    assert 1 - model.tree_pce_indices_.sum() == pytest.approx(path[-1] / path[0])


def test_importances_are_normalised_total_indices(fitted):
    model, _, _ = fitted
    total = model.sobol_indices_.total_order
    assert_allclose(model.feature_importances_, total / total.sum())


@pytest.mark.parametrize("parameters", [{"p_loc": 1, **PAPER}, {}])
def test_caps_are_respected(fitted, parameters):
    _, X, y = fitted

    def tree(**cap):
        return TreePCERegressor(**parameters, **cap).fit(X, y).tree_

    assert tree(max_classes=3).n_leaves == 3
    assert tree(max_depth=1).max_depth == 1
    assert tree(max_depth=0).n_leaves == tree(epsilon=1e6).n_leaves == 1
    assert tree(min_samples_leaf=70).n_node_samples.min() >= 70
    grown = tree(n_min=200)
    assert grown.n_node_samples[grown.children_left != -1].min() >= 200


@pytest.mark.parametrize("parameters", [{"p_loc": 1, **PAPER}, {}])
def test_input_without_thresholds_is_never_split(fitted, parameters):
    _, X, y = fitted
    model = TreePCERegressor(thresholds={"x0": 0, 2: []}, **parameters).fit(X, y)
    assert {feature for feature, _ in splits_of(model)} == {1}


def test_count_of_thresholds_follows_the_distribution(fitted):
    _, X, y = fitted
    model = TreePCERegressor(1, thresholds=4, distributions=MARGINALS, **PAPER).fit(
        X, y
    )
    levels = [5 * MARGINALS[j].cdf(t) for j, t in splits_of(model)]
    assert_allclose(levels, np.round(levels))
