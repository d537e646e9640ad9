"""``predict_gradient`` against closed forms, and against differences of ``predict``."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from conftest import QUICK_SUM
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.exceptions import NotFittedError

from sktreepce import PCERegressor, RegimePCERegressor, TreePCERegressor


def assert_matches_differences(model, X):
    step = 1e-7 * X.std(axis=0)
    differences = [model.predict(X + h) - model.predict(X - h) for h in np.diag(step)]
    expected = np.transpose(differences) / (2 * step)
    error = np.abs(model.predict_gradient(X) - expected)
    assert np.all(error <= 1e-4 * (np.abs(expected) + np.abs(expected).mean()))


def test_gradient_of_a_polynomial(make, rng):
    X = rng.random((80, 3))
    model = make().fit(X, 3 * X[:, 0] * X[:, 1] - X[:, 1] ** 2)
    a, b, _ = X.T
    expected = np.column_stack([3 * b, 3 * a - 2 * b, 0 * a])
    np.testing.assert_allclose(model.predict_gradient(X), expected, atol=1e-5)


def test_gradient_with_a_jump_skewed_inputs_and_points_beyond_the_data(make, rng):
    X = np.column_stack([rng.random(450), rng.lognormal(0, 1.5, 450), rng.random(450)])
    y = np.sin(4 * X[:, 2]) * np.log(X[:, 1]) + 3 * (X[:, 0] > 0.4)
    assert_matches_differences(make().fit(X[:150], y[:150]), 1.5 * X[150:] - 0.2)


def test_gradient_between_the_levels_of_a_grid(make, rng):
    X = np.array(list(product(np.linspace(0, 1, 9), repeat=2)))
    model = make().fit(X, (X[:, 0] > 0.4) * (2 + X[:, 1]) + X[:, 0] ** 2)
    assert_matches_differences(model, rng.random((200, 2)))


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b, c: np.where(a + b > 1, 2 + c, np.where(b - c > 0.2, -2, a * c)),
        lambda a, b, c: np.maximum(a + b * c - 0.6, 0) ** 1.5,
        lambda a, b, c: np.exp(-30 * (a - 0.4) ** 2 - 8 * (b - c) ** 2),
        lambda a, b, c: np.tanh(9 * (a - 0.7 * b + 0.4 * c - 0.3)),
        lambda a, b, c: a + 2 * ((0.2 + a) * (0.1 + b) ** 2 / (0.3 + c) > 0.3),
    ],
)
def test_gradient_through_the_gates_links_and_ridges_of_regimes(function, rng):
    X = rng.random((150, 3))
    model = RegimePCERegressor(QUICK_SUM).fit(X, function(*X.T))
    assert model.sobol_indices_.sampling_error > 0
    assert_matches_differences(model, rng.uniform(-0.2, 1.2, (500, 3)))


@given(st.integers(1, 8), st.sampled_from([stats.norm(5, 2), stats.gamma(3), None]))
def test_gradient_of_any_polynomial_under_any_distribution(degree, marginal):
    rng = np.random.default_rng(degree)
    x, truth = rng.uniform(1, 6, 40), np.polynomial.Polynomial(rng.random(degree + 1))
    model = PCERegressor(degree, solver="lstsq", distributions=[marginal])
    found = model.fit(x[:, None], truth(x)).predict_gradient(x[:, None])
    np.testing.assert_allclose(found[:, 0], truth.deriv()(x), rtol=1e-6)


def test_slope_on_a_threshold_at_the_bounds_and_beyond_them(rng):
    X = rng.random((100, 1))
    y = np.where(X[:, 0] < 0.5, X[:, 0], 5 - 2 * X[:, 0])
    model = TreePCERegressor(distributions=[(0, 1)]).fit(X, y)
    points = [[-0.1], [0.0], [model.tree_.threshold[0]], [1.0], [1.1]]
    np.testing.assert_allclose(model.predict_gradient(points)[:, 0], [0, 1, -2, -2, 0])


def test_gradient_checks_its_inputs(rng):
    X = pd.DataFrame(rng.random((20, 2)), columns=["a", "b"])
    with pytest.raises(NotFittedError):
        PCERegressor().predict_gradient(X)
    model = PCERegressor().fit(X, np.ones(20))
    assert not model.predict_gradient(X).any()
    with pytest.raises(ValueError, match="feature names"):
        model.predict_gradient(X[["b", "a"]])
