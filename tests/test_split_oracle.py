"""Scoring splits from Gram matrices grows the tree that refitting would."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import PAPER, multi_indices, refit_tree, splits_of
from scipy import stats
from sklearn.tree import DecisionTreeRegressor

from sktreepce import TreePCERegressor

SCHEMES = [
    {},
    {"q_norm": 0.6},
    {"q_norm": np.inf},
    {"max_interaction": 1},
    {"anisotropy": [2, 4, 3]},
    {"q_norm": 2.0, "max_interaction": 2, "anisotropy": [1.5, 1, 1]},
]
STOPS = [
    {},
    {"max_classes": 5},
    {"max_depth": 2},
    {"epsilon": 0.1},
    {"n_min": 120},
    {"min_samples_leaf": 45},
]


def random_output(X, rng):
    U = stats.rankdata(X, "max", axis=0) / len(X)
    y = np.sin(U @ rng.normal(0, 3, X.shape[1])) + 0.05 * rng.standard_normal(len(X))
    for j in rng.integers(0, X.shape[1], 3):
        y += (U[:, j] > rng.random()) * (U @ rng.standard_normal(X.shape[1]))
    return y


def assert_same_growth(X, y, degree, meshes, scheme=None, stop=None, marginals=None):
    scheme, stop = scheme or {}, stop or {}
    alphas = multi_indices(X.shape[1], degree, **scheme)
    path, splits = refit_tree(X, y, alphas, meshes, **stop)
    model = TreePCERegressor(
        degree, thresholds=meshes, distributions=marginals, **PAPER, **scheme, **stop
    ).fit(X, y)
    assert splits
    assert splits_of(model) == splits
    assert_allclose(model.tse_path_, path, rtol=1e-7)


@pytest.mark.parametrize("stop", STOPS, ids=str)
@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
def test_every_scheme_and_stopping_rule(scheme, stop):
    rng = np.random.default_rng([SCHEMES.index(scheme), STOPS.index(stop)])
    X = rng.random((300, 3))
    meshes = list(np.sort(rng.uniform(0.1, 0.9, (3, 5))))
    marginals = [(0, 1), None, stats.beta(2, 2)]
    degree = int(rng.integers(1, 3)) + ("anisotropy" in scheme)
    assert_same_growth(
        X, random_output(X, rng), degree, meshes, scheme, stop, marginals
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("d", "degree", "n_rows"), [(1, 12, 600), (2, 7, 1200)])
def test_high_degree_with_thin_children(d, degree, n_rows, seed):
    rng = np.random.default_rng(seed)
    X = rng.random((n_rows, d))
    y = random_output(X, rng) + 3 * (X[:, 0] < 0.04) * np.sin(400 * X[:, 0])
    meshes = [[0.04, 0.06, 0.1, 0.5, 0.53, 0.9, 0.96]] * d
    marginals = [(0, 1)] * d if seed else None
    assert_same_growth(
        X, y, degree, meshes, stop={"max_classes": 6}, marginals=marginals
    )


@pytest.mark.parametrize("seed", range(4))
def test_discrete_columns_whose_children_lose_rank(seed):
    rng = np.random.default_rng(seed)
    marginals = [stats.uniform(), stats.bernoulli(0.4), stats.binom(4, 0.5)]
    X = np.column_stack([marginal.rvs(500, random_state=rng) for marginal in marginals])
    meshes = [[0.2, 0.5, 0.7], [0.5], [1, 2, 2.5, 3, 4]]
    marginals = marginals if seed % 2 else None
    assert_same_growth(X, random_output(X, rng), 3, meshes, marginals=marginals)


@pytest.mark.parametrize("seed", range(2))
def test_repeated_points_count_as_often_as_they_occur(seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(0, 9, (400, 2)).astype(float)
    assert_same_growth(X, random_output(X, rng), 2, [np.arange(1.0, 9)] * 2)


@pytest.mark.parametrize("seed", range(2))
def test_unbounded_distributions(seed):
    rng = np.random.default_rng(seed)
    marginals = [stats.norm(5, 2), stats.gamma(2)]
    X = np.column_stack([marginal.rvs(600, random_state=rng) for marginal in marginals])
    meshes = [marginal.ppf([0.05, 0.3, 0.5, 0.8, 0.95]) for marginal in marginals]
    assert_same_growth(X, random_output(X, rng), 4, meshes, marginals=marginals)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"max_classes": 12}, {"max_leaf_nodes": 12}),
        ({"max_depth": 3}, {"max_depth": 3}),
        ({"n_min": 30}, {"min_samples_split": 30}),
    ],
)
def test_degree_zero_is_scikit_learns_tree(ours, theirs, seed):
    rng = np.random.default_rng(seed)
    X = rng.random((300, 3))
    y = random_output(X, rng)
    mesh = np.arange(1, 9) / 9
    model = TreePCERegressor(0, thresholds=[mesh] * 3, **PAPER, **ours).fit(X, y)
    bins = np.digitize(X, mesh)
    peer = DecisionTreeRegressor(min_samples_leaf=2, **theirs).fit(bins, y)
    assert_allclose(model.predict(X), peer.predict(bins), atol=1e-12)
    assert_array_equal(*(np.sort(m.tree_.n_node_samples) for m in (model, peer)))
    assert model.get_depth() == peer.get_depth()
