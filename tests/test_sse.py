"""SSERegressor against a plain implementation of the method, and closed forms."""

from itertools import product

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss, legvander
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sktreepce import PCERegressor, SSERegressor
from sktreepce.datasets import diagonal, oscillatory


def draw(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    X, shift = rng.random((n_rows, 2)), rng.uniform(0.2, 0.8)
    return X, np.sin(7 * X[:, 0] * X[:, 1]) + (X[:, 1] > shift)


def plain_sse(X, y, degree, n_splits):
    """Return the splits and the TSEs of the published method on the unit square."""
    alphas = np.array(
        [a for a in product(range(degree + 1), repeat=2) if sum(a) <= degree]
    )
    residual = y.copy()

    def expand(low, high):
        rows = ((low <= X) & (high > X)).all(axis=1)
        u = 2 * (X[rows] - low) / (high - low) - 1
        table = legvander(u, degree) * np.sqrt(2 * np.arange(degree + 1) + 1)
        design = table[:, 0, alphas[:, 0]] * table[:, 1, alphas[:, 1]]
        inverse = np.linalg.pinv(design)
        coef = inverse @ residual[rows]
        residual[rows] -= design @ coef
        loo = np.mean((residual[rows] / (1 - np.diag(design @ inverse))) ** 2)
        first = [(coef[1:] ** 2) @ (alphas[1:, 1 - j] == 0) for j in (0, 1)]
        return np.prod(high - low) * loo, int(np.argmax(first)), low, high

    boxes, splits = [expand(np.zeros(2), np.ones(2))], []
    path = [residual @ residual]
    for _ in range(n_splits):
        _, j, low, high = boxes.pop(int(np.argmax([box[0] for box in boxes])))
        middle, axis = (low[j] + high[j]) / 2, np.arange(2) == j
        boxes.append(expand(low, np.where(axis, middle, high)))
        boxes.append(expand(np.where(axis, middle, low), high))
        splits.append((j, middle))
        path.append(residual @ residual)
    return splits, path


@pytest.mark.parametrize(("seed", "degree"), [(0, 1), (1, 2), (2, 3)])
def test_follows_the_published_method(seed, degree):
    X, y = draw(1500, seed)
    model = SSERegressor(
        degree, max_classes=10, prune=False, solver="lstsq", distributions=[(0, 1)] * 2
    ).fit(X, y)
    splits, path = plain_sse(X, y, degree, 9)
    tree = model.tree_
    order = np.argsort(tree.children_left)[-9:]
    assert_allclose(np.c_[tree.feature[order], tree.threshold[order]], splits)
    assert_allclose(model.tse_path_, path)
    assert model.n_coefficients_ == 19 * (degree + 1) * (degree + 2) // 2


@pytest.mark.parametrize("solver", ["forward", "lstsq", "lars", "lasso_lars_cv"])
def test_stages_match_the_tse_path(solver):
    X, y = draw(400)
    model = SSERegressor(2, max_classes=6, prune=False, solver=solver).fit(X, y)
    stages = list(model.staged_predict(X))
    assert len(stages) == model.get_n_leaves() == len(set(model.apply(X))) == 6
    assert_allclose([((y - stage) ** 2).sum() for stage in stages], model.tse_path_)
    assert_array_equal(stages[-1], model.predict(X))
    assert_allclose(stages[0], PCERegressor(2, solver=solver).fit(X, y).predict(X))


@pytest.mark.parametrize("declared", [True, False])
def test_splits_halve_the_probability(declared):
    marginals = [stats.norm(1, 2), stats.gamma(2)]
    rng = np.random.default_rng(0)
    X = np.column_stack([marginal.rvs(512, random_state=rng) for marginal in marginals])
    model = SSERegressor(2, max_depth=3, prune=False)
    model.set_params(distributions=marginals if declared else None)
    tree = model.fit(X, np.sin(X[:, 0]) * np.cos(X[:, 1])).tree_
    inner = np.flatnonzero(tree.feature >= 0)
    assert len(inner) == 7
    assert model.get_depth() == 3
    for node in inner:
        j, threshold = tree.feature[node], tree.threshold[node]
        cdf = marginals[j].cdf if declared else stats.ecdf(X[:, j]).cdf.evaluate
        low, high = tree.lower[node, j] - 1e-12, tree.upper[node, j]
        assert_allclose(cdf(threshold), (cdf(low) + cdf(high)) / 2, atol=1e-9)


def test_indices_are_those_of_predict():
    model = SSERegressor(
        2, max_depth=3, prune=False, solver="lstsq", distributions=[(0, 1)] * 2
    ).fit(*draw(600))
    # Every threshold is a multiple of 1/8, so this composite Gauss rule is exact.
    nodes, weights = leggauss(3)
    x, w = (
        (np.arange(8)[:, None] + (nodes + 1) / 2).ravel() / 8,
        np.tile(weights, 8) / 16,
    )
    values = model.predict(np.array(list(product(x, x)))).reshape(24, 24)
    centred = values - w @ values @ w
    variance = w @ centred**2 @ w
    first = np.array([w @ (centred @ w) ** 2, w @ (w @ centred) ** 2]) / variance
    indices = model.sobol_indices_
    assert_allclose([indices.mean, indices.variance], [w @ values @ w, variance])
    assert_allclose(indices.first_order, first)
    assert_allclose(indices.total_order, 1 - first[::-1])


def test_without_a_main_effect_the_residual_picks_the_direction():
    X = np.random.default_rng(0).random((200, 3))
    model = SSERegressor(0, distributions=[(0, 1)] * 3).fit(X, X[:, 2] > 0.5)
    assert model.get_n_leaves() == 2
    assert (model.tree_.feature[0], model.tree_.threshold[0]) == (2, 0.5)


@pytest.mark.parametrize("prune", [True, False])
@pytest.mark.parametrize("solver", ["forward", "lstsq", "lars"])
def test_rounding_error_is_not_split(solver, prune):
    X, _ = draw(400)
    model = SSERegressor(2, solver=solver, prune=prune, distributions=[(0, 1)] * 2)
    assert model.fit(X, 1e6 + X[:, 0] * X[:, 1]).get_n_leaves() == 1
    assert model.fit(X, (X[:, 0] > 0.5) + 3 * X[:, 0] ** 2).tse_path_[-1] < 1e-15
    assert model.get_n_leaves() == 2


@pytest.mark.parametrize("n_features", [1, 5, 20])
def test_noise_is_not_split(n_features):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        X, y = rng.random((300, n_features)), rng.normal(size=300)
        assert SSERegressor().fit(X, y).get_n_leaves() == 1


def test_defaults_beat_a_global_expansion_on_a_jump():
    problem = diagonal()
    train, test = problem.sample(1500, 0), problem.sample(5000, 1)
    sse, pce = (
        1 - m.fit(*train).score(*test) for m in (SSERegressor(), PCERegressor())
    )
    assert sse < 0.8 * pce


def test_a_child_is_not_continued_past_the_parent_that_it_cancels():
    X = np.random.default_rng(0).normal(size=(300, 1))
    model = SSERegressor(5, solver="lars", distributions=[stats.norm()])
    model.fit(X, X[:, 0] > 0)
    assert_allclose(model.predict([[-6.0], [6.0]]), [0, 1], atol=1e-8)


def test_stopping_rules():
    X, y = oscillatory(2).sample(600, 0)

    def fit(**rules):
        return SSERegressor(1, prune=False, **rules).fit(X, y)

    path = fit(epsilon=0.05).tse_path_
    assert 1 < len(path) < fit().get_n_leaves()
    assert (path[:-1] >= 1.05 * path[1:]).all()
    assert fit(min_samples_leaf=40).tree_.n_node_samples.min() >= 40
    tree = fit(n_min=100).tree_
    assert_array_equal(tree.n_node_samples >= 100, tree.feature >= 0)


@pytest.mark.parametrize(
    "bad", [{"p_loc": -1}, {"prune": "yes"}, {"max_classes": 0}, {"epsilon": -1.0}]
)
def test_a_bad_parameter_is_named(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} must be"):
        SSERegressor(**bad).fit(*draw(50))
