"""Leaves that shrink their terms, and the process that they share."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import approx_fprime

from sktreepce import TreePCERegressor
from sktreepce._data.design import Design
from sktreepce._data.sample import Sample
from sktreepce._distributions.marginals import UniformMarginal
from sktreepce._gaussian_process import prior
from sktreepce._gaussian_process.hierarchical import Observed, Process, break_gains
from sktreepce._gaussian_process.on_box import Projector
from sktreepce._model.evaluation import evaluate_inside
from sktreepce._polynomials.basis import WHOLE_LINE
from sktreepce._polynomials.truncation import Truncation
from sktreepce._solvers.default import ForwardSelection


def dense(X):
    """No few terms describe this."""
    return np.cos(1 + X[:, :4] @ [2.0, 1.5, 1.0, 0.7]) / (1 + X[:, 0] * X[:, 2])


def error(model, function, n_features):
    X = np.random.default_rng(9).random((4000, n_features))
    return 1 - model.score(X, function(X))


def observed(X, y):
    d = X.shape[1]
    about = (
        (UniformMarginal(0.0, 1.0),) * d,
        Design.independent(d),
        np.zeros(d, bool),
        False,
    )
    return Observed.candidates(Sample.standardised(X, y, *about), np.arange(len(y)))


@pytest.fixture
def process(rng):
    """A process with a trend, and a region on each side of x0 = 0.4."""
    X = rng.random((50, 2))
    y = np.exp(3 * X[:, 0] - 2 * X[:, 1] ** 2 + 0.03 * rng.normal(size=50))
    sides = np.array([X[:, 0] < 0.4, X[:, 0] >= 0.4], dtype=float)
    _, with_trend = observed(X, y * (1 + 0.2 * sides[0]))
    return with_trend.tuned(sides, None, 20)


def covariance(process):
    features = prior.Features.of(process.data.legendres, regions=process.regions)
    return process.prior.covariance(features, features) + np.diag(
        process.prior.noises(features)
    )


def test_likelihood_has_the_gradient_of_finite_differences(rng):
    X = rng.random((30, 2))
    legendres = observed(X, X[:, 0])[0].legendres
    sides = np.array([[np.ones(30), X[:, 1] < 0.5, X[:, 1] >= 0.5]])
    regions = np.array([X[:, 0] < 0.4, X.min(axis=1) > 0.3], dtype=float)
    features = prior.Features(legendres, sides, regions)
    likelihood = prior._Likelihood(
        features._replace(weights=rng.uniform(0.2, 3, 30)), rng.normal(size=30)
    )
    theta = rng.normal(-1, 0.5, 6 + 2 + 2 + 6)
    expected = approx_fprime(theta, lambda point: likelihood(point)[0], 1e-6)
    assert_allclose(likelihood(theta)[1], expected, atol=1e-3)


def test_leave_one_out_errors_are_those_of_refits(process):
    K, z, expected = covariance(process), process.data.deviations, []
    for i in range(len(z)):
        rest = np.arange(len(z)) != i
        expected.append(z[i] - K[i, rest] @ np.linalg.solve(K[rest][:, rest], z[rest]))
    assert_allclose(process.loo_errors, process.data.sizes * expected, atol=1e-7)


def test_gains_of_steps_and_kinks_are_those_of_generalised_least_squares(process):
    X, z = process.data.rows.X, process.data.deviations
    rows, inverse = np.flatnonzero(X[:, 0] >= 0.4), np.linalg.inv(covariance(process))
    knots = np.sort(X[rows, 1])[3:-3]
    gains = break_gains(process, rows, 1, knots)
    for k, knot in enumerate(knots):
        columns = np.array([X[:, 1] < knot, np.maximum(knot - X[:, 1], 0)])
        for c, gain in zip(columns * (X[:, 0] >= 0.4), gains[:, k], strict=True):
            expected = (
                (c @ inverse @ z) ** 2 / (c @ inverse @ c) / process.posterior.amplitude
            )
            assert gain == pytest.approx(expected, rel=1e-4, abs=1e-6)


def test_expansion_of_a_box_is_the_posterior_mean(process, rng):
    data, box = process.data, ((0.4, np.inf), WHOLE_LINE)
    own = process.regions[1] > 0
    solver = ForwardSelection(None, Truncation((1.0, 1.0), 1.0, 2))
    part = process.inside(int(np.argmax(own)), process.posterior.alpha[None])
    projector = Projector(process, box, data.rows.X[own], solver)
    expansion, _ = projector.expand([part], np.empty((0, 2)), 300, 0.0)

    X = rng.uniform([0.45, 0.1], 0.9, (40, 2))
    legendres = np.array([b.evaluate(x) for b, x in zip(data.bases, X.T, strict=True)])
    new = prior.Features.of(legendres, regions=np.tile([[0.0], [1.0]], 40))
    old = prior.Features.of(data.legendres, regions=process.regions)
    weights = np.linalg.solve(covariance(process), data.deviations)
    mean = data.level + process.prior.covariance(new, old) @ weights
    expected = data.origin + data.trend(legendres) * mean
    assert_allclose(evaluate_inside(expansion, X), expected, atol=1e-4)


def test_region_that_adds_nothing_takes_the_whole_fit(process):
    nothing = np.array([[-60.0, -60.0, 0.0]] * 2)
    tied = Process(
        process.data, process.regions, process.prior._replace(of_regions=nothing)
    )
    alone = Process(
        process.data, process.regions[:0], tied.prior._replace(of_regions=nothing[:0])
    )
    assert_allclose(tied.fitted, alone.fitted, atol=1e-9)


def test_shrinking_beats_selecting_on_a_dense_function(rng):
    X = rng.random((100, 5))
    shrunk = TreePCERegressor().fit(X, dense(X))
    sparse = TreePCERegressor(shrinkage=False).fit(X, dense(X))
    assert error(shrunk, dense, 5) < error(sparse, dense, 5) / 4
    assert shrunk.get_n_leaves() == 1
    assert shrunk.sobol_indices_.total_order[4] < 1e-3


def test_product_of_factors_is_fitted_as_if_in_logs(rng):
    def peak(X):
        return np.exp(-((X - [0.4, 0.6, 0.5, 0.3]) ** 2) @ [12.0, 8.0, 6.0, 3.0])

    X = rng.random((40, 4))
    assert error(TreePCERegressor().fit(X, peak(X)), peak, 4) < 1e-3


@given(st.integers(0, 1000))
def test_sparse_truth_stays_sparse_and_exact(seed):
    X = np.random.default_rng(seed).uniform(-1, 1, (60, 5))
    y = 2 + X[:, 0] * X[:, 1] + 3 * X[:, 2]
    model = TreePCERegressor(distributions=[(-1, 1)] * 5).fit(X, y)
    assert model.n_coefficients_ == 3
    assert_allclose(model.sobol_indices_.first_order, [0, 0, 27 / 28, 0, 0], atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_few_runs_of_a_wavy_function_are_not_taken_for_noise(seed):
    def wavy(X):
        return np.sin(24 * X[:, 0]) + 4 * X[:, 1] * (1 + X[:, 0])

    X = np.random.default_rng(seed).random((22, 2))
    assert error(TreePCERegressor().fit(X, wavy(X)), wavy, 2) < 0.1


def test_small_jump_is_found_with_fewer_runs():
    found = {True: 0, False: 0}
    for seed in range(6):
        X = np.random.default_rng(seed).random((70, 4))
        for shrinkage in found:
            model = TreePCERegressor(shrinkage=shrinkage)
            tree = model.fit(X, dense(X) + 0.15 * (X[:, 1] > 0.6)).tree_
            near = (tree.feature == 1) & (abs(tree.threshold - 0.6) < 0.04)
            found[shrinkage] += near.any()
    assert found[True] >= 5
    assert found[False] <= 2


@pytest.mark.parametrize(
    "rule",
    [
        {"max_classes": 1},
        {"max_depth": 0},
        {"n_min": 71},
        {"min_samples_leaf": 36},
        {"thresholds": 0},
        {"epsilon": 1e9},
    ],
    ids=str,
)
def test_splits_of_shrinkage_obey_the_stopping_rules(rule, rng):
    X = rng.random((70, 4))
    y = dense(X) + 0.15 * (X[:, 1] > 0.6)
    assert TreePCERegressor().fit(X, y).get_n_leaves() > 1
    assert TreePCERegressor(**rule).fit(X, y).get_n_leaves() == 1


def test_split_of_shrinkage_keeps_to_a_given_mesh(rng):
    X = rng.random((70, 4))
    model = TreePCERegressor(thresholds=[0, [0.3, 0.6], 0, 0], refine_thresholds=False)
    tree = model.fit(X, dense(X) + 0.15 * (X[:, 1] > 0.6)).tree_
    assert tree.threshold[tree.feature >= 0].tolist() == [0.6]


def test_shrunk_leaf_keeps_to_the_allowed_terms(rng):
    X = rng.random((100, 4))
    model = TreePCERegressor(max_interaction=2).fit(X, dense(X))
    for expansion in model.tree_.expansions:
        assert np.count_nonzero(expansion.alphas, axis=1).max() <= 2


@pytest.mark.parametrize(
    "setting", [{"p_loc": 3}, {"solver": "lars"}, {"criterion": "tse"}], ids=str
)
def test_other_settings_are_not_shrunk(setting, rng):
    X = rng.random((60, 4))
    on, off = (
        TreePCERegressor(shrinkage=flag, **setting).fit(X, dense(X)).predict(X)
        for flag in (True, False)
    )
    assert_array_equal(on, off)
