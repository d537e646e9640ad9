"""What the defaults add to the paper's algorithm."""

import numpy as np
import pytest
from oracles import PAPER, multi_indices, polynomial_tse, relative_mse, splits_of

from sktreepce import TreePCERegressor, datasets


def leaves_of(model):
    tree = model.tree_
    return [tree.expansions[k] for k in np.flatnonzero(tree.children_left == -1)]


def gap_around(x, value):
    return x[x < value].max(), x[x >= value].min()


@pytest.mark.parametrize("seed", range(9))
def test_refinement_finds_the_best_gap_of_all(seed):
    rng = np.random.default_rng(seed)
    degree, X = seed % 3, rng.random((150, 2))
    y = np.sin(X @ rng.normal(0, 4, 2)) + (X[:, seed % 2] > rng.uniform(0.2, 0.8))
    y += 0.1 * rng.standard_normal(150)
    alphas = multi_indices(2, degree)
    best = min(
        sum(polynomial_tse(X[rows], y[rows], alphas) for rows in np.split(order, [cut]))
        for order in np.argsort(X, axis=0).T
        for cut in range(len(alphas) + 1, 150 - len(alphas))
    )
    refined = PAPER | {"refine_thresholds": True}
    model = TreePCERegressor(degree, max_classes=2, **refined).fit(X, y)
    assert model.tse_path_[-1] == pytest.approx(best, rel=1e-8)
    ((feature, threshold),) = splits_of(model)
    assert threshold == pytest.approx(np.mean(gap_around(X[:, feature], threshold)))


@pytest.mark.parametrize("seed", range(5))
def test_jump_off_the_mesh_is_placed_between_its_neighbours(seed):
    rng = np.random.default_rng(seed)
    X, jump = rng.random((600, 3)), rng.uniform(0.1, 0.9)
    y = np.exp(X[:, 0] * X[:, 2]) + (X[:, 1] > jump) * (1 + X[:, 0])
    feature, threshold = splits_of(TreePCERegressor().fit(X, y))[0]
    below, above = gap_around(X[:, 1], jump)
    assert feature == 1
    assert below < threshold <= above


@pytest.mark.parametrize("seed", range(3))
def test_branches_pool_their_rows_to_place_a_shared_jump(seed):
    rng = np.random.default_rng(seed)
    X, jumps = rng.random((800, 3)), np.array([0.41, 0.57, 0.36])
    model = TreePCERegressor().fit(X, (jumps < X) @ [4.0, 2.0, 1.0])
    assert model.get_n_leaves() == 8
    assert len(set(splits_of(model))) == 3
    for feature, threshold in splits_of(model):
        below, above = gap_around(X[:, feature], jumps[feature])
        assert below < threshold <= above


def test_different_jumps_are_not_pooled(rng):
    X = rng.random((800, 2))
    y = np.where(X[:, 0] < 0.5, X[:, 1] > 0.4, 5 + (X[:, 1] > 0.45))
    model = TreePCERegressor().fit(X, y)
    found = sorted(t for feature, t in splits_of(model) if feature == 1)
    assert found == pytest.approx([0.4, 0.45], abs=0.01)


@pytest.mark.parametrize("parameters", [{}, {"p_loc": 1, "solver": "lstsq"}])
def test_leave_one_out_stops_where_only_noise_is_left(parameters, rng):
    X = rng.random((600, 4))
    y = 2 * (X[:, 0] > 0.37) + X[:, 1] + 0.3 * rng.standard_normal(600)
    assert TreePCERegressor(**parameters).fit(X, y).get_n_leaves() == 2
    assert TreePCERegressor(1, **PAPER).fit(X, y).get_n_leaves() > 20


@pytest.mark.slow
def test_noise_alone_is_rarely_split(rng):
    sizes = [
        TreePCERegressor()
        .fit(rng.random((200, 5)), rng.normal(size=200))
        .get_n_leaves()
        for _ in range(20)
    ]
    assert sizes.count(1) >= 18


@pytest.mark.parametrize("p_loc", [0, "auto"])
def test_pruning_escapes_the_plateau_of_a_checkerboard(p_loc, rng):
    X = rng.random((6000, 2))
    y = 1.0 * ((X[:, 0] > 0.5) ^ (X[:, 1] > 0.5))
    noisy = y[:1000] + 0.1 * rng.standard_normal(1000)
    model = TreePCERegressor(p_loc).fit(X[:1000], noisy)
    assert 4 <= model.get_n_leaves() <= 10
    assert relative_mse(model, X[1000:], y[1000:]) < 0.05


@pytest.mark.parametrize(
    ("problem", "n_rows", "target"),
    [(datasets.ishigami(), 1000, 1e-5), (datasets.borehole(), 500, 2e-5)],
    ids=["ishigami", "borehole"],
)
def test_smooth_function_ends_as_one_sparse_expansion(problem, n_rows, target):
    model = TreePCERegressor().fit(*problem.sample(n_rows, random_state=0))
    assert model.get_n_leaves() == 1
    assert leaves_of(model)[0].degree >= 4
    assert relative_mse(model, *problem.sample(20_000, random_state=1)) < target


def test_each_leaf_picks_its_own_degree(rng):
    X = rng.random((600, 2))
    y = np.where(X[:, 0] < 0.5, 5 + X[:, 1], np.sin(7 * X[:, 1]))
    left, right = leaves_of(TreePCERegressor().fit(X, y))
    assert left.degree == 1
    assert right.degree >= 7


def test_wide_short_data_can_split(rng):
    X = rng.random((5300, 20))
    y = 3 * (X[:, 11] > 0.6) * (1 + X[:, 2]) + X[:, 5] ** 2
    model = TreePCERegressor().fit(X[:300], y[:300] + 0.02 * rng.standard_normal(300))
    assert splits_of(model)[0] == (11, pytest.approx(0.6, abs=0.01))
    assert relative_mse(model, X[300:], y[300:]) < 0.03


@pytest.mark.parametrize("solver", ["forward", "lars", "lstsq"])
@pytest.mark.parametrize("p_loc", [0, 1, 3])
def test_integer_degree_is_a_cap(p_loc, solver, rng):
    X = rng.random((300, 2))
    model = TreePCERegressor(p_loc, solver=solver, max_classes=4)
    model.fit(X, np.sin(5 * X[:, 0] + 3 * X[:, 1]))
    assert max(leaf.degree for leaf in leaves_of(model)) == p_loc


def test_cap_is_not_reached_when_fewer_terms_do(rng):
    X = rng.random((200, 3))
    model = TreePCERegressor(6).fit(X, 1 + X[:, 0] - X[:, 2])
    assert model.n_coefficients_ == 3


@pytest.mark.parametrize(
    "scheme", [{"max_interaction": 1}, {"q_norm": 0.5}, {"anisotropy": [1, 3, 2]}]
)
def test_selected_terms_stay_in_the_truncation_scheme(scheme, rng):
    X = rng.random((300, 3))
    model = TreePCERegressor(4, max_classes=3, **scheme).fit(X, np.exp(X.sum(axis=1)))
    used = {tuple(alpha) for leaf in leaves_of(model) for alpha in leaf.alphas.tolist()}
    assert len(used) > 4
    assert used <= set(multi_indices(3, 4, **scheme))
