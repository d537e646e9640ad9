"""``sample_weight``: against least squares, repeated rows and metadata routing."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import PAPER
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from sktreepce import (
    FieldPCERegressor,
    PCERegressor,
    RegimePCERegressor,
    TreePCERegressor,
    sobol_intervals,
)
from sktreepce._gaussian_process.posterior import Posterior
from sktreepce._gaussian_process.radial_tuning import learn_kernel
from sktreepce._solvers.ridge_regression import Polynomials, fit_ridge

NEW = np.random.default_rng(1).random((500, 2))


def wave(X):
    return np.sin(3 * X[:, 0]) + X[:, 1]


def unequal_runs(rng, n_runs=90):
    X, sd = rng.random((n_runs, 2)), np.where(np.arange(n_runs) % 3, 0.5, 0.01)
    return X, wave(X) + sd * rng.standard_normal(n_runs), sd**-2


def least_squares(X, y, weights, degree):
    """Return the weighted fit's function, and its sum of squares."""
    design, root = PolynomialFeatures(degree).fit(X), np.sqrt(weights)
    coef = np.linalg.lstsq(design.transform(X) * root[:, None], y * root, rcond=None)[0]
    squares = weights @ (y - design.transform(X) @ coef) ** 2
    return lambda new: design.transform(new) @ coef, squares


@given(st.integers(0, 2**31), st.integers(0, 3), st.floats(-8, 8))
def test_textbook_expansion_is_weighted_least_squares(seed, degree, unit):
    rng = np.random.default_rng(seed)
    X, y, weights = rng.random((40, 2)), rng.normal(size=40), rng.exponential(size=40)
    model = PCERegressor(degree, solver="lstsq").fit(X, y, 10**unit * weights)
    assert_allclose(
        model.predict(X), least_squares(X, y, weights, degree)[0](X), atol=1e-9
    )


def test_papers_split_has_the_least_weighted_squares(rng):
    X, weights = rng.random((80, 2)), rng.exponential(size=80) ** 3
    y, mesh = wave(X) + 0.3 * rng.normal(size=80), [0.3, 0.45, 0.6, 0.75]
    model = TreePCERegressor(1, max_classes=2, **PAPER | {"thresholds": [mesh, mesh]})
    tree = model.fit(X, y, weights).tree_
    squares = {
        (j, t): sum(
            least_squares(X[s], y[s], weights[s], 1)[1] for s in (x < t, x >= t)
        )
        for j, x in enumerate(X.T)
        for t in mesh
    }
    assert (tree.feature[0], tree.threshold[0]) == min(squares, key=squares.get)
    assert model.tse_path_[-1] == pytest.approx(min(squares.values()))


def test_weight_is_a_repeated_row_in_every_result(make, rng):
    X, y, _ = unequal_runs(rng, 50)
    counts, order = rng.integers(0, 4, 50), rng.permutation(50)
    y[counts == 0] = np.nan
    weighted = make().fit(X[order], y[order], counts[order])
    repeated = make().fit(X.repeat(counts, axis=0), y.repeat(counts))
    assert_allclose(weighted.predict(NEW, True), repeated.predict(NEW, True))
    assert weighted.held_out_error_ == pytest.approx(repeated.held_out_error_)
    assert weighted.sobol_indices_.mean == pytest.approx(repeated.sobol_indices_.mean)


def test_equal_weights_change_nothing(make, rng):
    X, y, _ = unequal_runs(rng, 40)
    assert_array_equal(
        make().fit(X, y, np.full(40, 7.0)).predict(NEW), make().fit(X, y).predict(NEW)
    )


@pytest.mark.parametrize("solver", ["forward", "lars", "lasso_lars_cv", "lstsq"])
def test_every_solver_follows_the_precise_runs(solver, rng):
    X, y, weights = unequal_runs(rng)
    model = PCERegressor(solver=solver, distributions=[(0, 1)] * 2).fit(X, y, weights)
    assert np.mean((model.predict(NEW) - wave(NEW)) ** 2) < 5e-4


def test_weighted_fit_is_far_more_accurate_and_leaves_the_weights(make, kind, rng):
    X, y, weights = unequal_runs(rng)
    before, settings = weights.copy(), {"max_classes": 2} if kind == "paper" else {}
    ours, plain = (
        np.mean((make(**settings).fit(X, y, own).predict(NEW) - wave(NEW)) ** 2)
        for own in (weights, None)
    )
    assert ours < plain / 3
    assert_array_equal(weights, before)


def test_default_regime_model_finds_a_jump_that_only_precise_runs_show(rng):
    X, sd = rng.random((240, 2)), np.where(np.arange(240) % 3, 2.0, 0.01)
    y = X[:, 1] + 0.5 * (X.sum(axis=1) > 1.1) + sd * rng.standard_normal(240)
    (boundary,) = RegimePCERegressor().fit(X, y, sd**-2).boundaries_
    assert boundary.threshold / boundary.coefficients["x0"] == pytest.approx(
        1.1, abs=0.1
    )
    assert boundary.jump == pytest.approx(0.5, abs=0.05)


def test_field_follows_the_precise_runs(rng):
    X, y, weights = unequal_runs(rng)
    Y, truth = np.c_[y, X[:, 0] - y], np.c_[wave(NEW), NEW[:, 0] - wave(NEW)]
    model = FieldPCERegressor().fit(X, Y, weights)
    assert np.mean((model.predict(NEW) - truth) ** 2) < 5e-4
    assert model.held_out_error_ < 0.01


def test_weights_leave_the_distribution_and_shape_the_error_bars(rng):
    X = rng.random((300, 2))
    sd = 0.02 + 0.38 * X[:, 0]
    model = PCERegressor().fit(X, X.sum(axis=1) + sd * rng.normal(size=300), sd**-2)
    assert model.sobol_indices_.mean == pytest.approx(X.sum(axis=1).mean(), abs=0.02)
    std = model.predict([[0.1, 0.5], [0.9, 0.5]], return_std=True)[1]
    assert_allclose(std, [0.058, 0.362], rtol=0.15)


def test_ridge_and_process_errors_are_those_of_weighted_refits(rng):
    X, y, weights = unequal_runs(rng, 30)
    weights, kept = weights / weights.mean(), np.arange(30) != 3
    kernel = learn_kernel(X, y, rng, weights=weights)
    points = kernel.embed(X, weights)
    K = kernel.covariance(points, points) + np.diag(kernel.noise / weights)
    refit = K[3, kept] @ np.linalg.solve(K[np.ix_(kept, kept)], y[kept])
    errors = Posterior(kernel, points, y).loo_errors
    assert errors[3] == pytest.approx(y[3] - refit, abs=1e-4)

    columns = Polynomials(X, weights).likeliest(None, 6)
    ridge, design = fit_ridge(columns, y, 0), np.c_[np.ones(30), columns.design]
    penalty = np.diag(np.r_[0, np.exp(-columns.log_variances(ridge.theta))])
    weighted = design.T * weights * kept
    coef = np.linalg.solve(weighted @ design + penalty, weighted @ y)
    assert ridge.errors[3] == pytest.approx(y[3] - design[3] @ coef)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1.0] * 19 + [-1.0], "not negative, but is -1.0 at row 19"),
        ([np.nan] + [1.0] * 19, "finite"),
        ([np.inf] * 20, "finite"),
        ([0] * 20, "zero in every row"),
        ([1.0] * 19, "each of the 20 rows"),
        (["heavy"] * 20, "must hold numbers"),
    ],
)
def test_wrong_weights_are_refused(weights, message, rng):
    model = PCERegressor()
    with pytest.raises(ValueError, match=message):
        model.fit(rng.random((20, 2)), rng.random(20), weights)
    assert not hasattr(model, "coef_")


def test_row_of_weight_zero_may_hold_anything_and_keeps_the_others_numbers(rng):
    X = pd.DataFrame({"a": rng.random(40), "kind": ["odd"] + ["p", "q", "r"] * 13})
    X.loc[0, "a"], y = 7.0, X["a"].to_numpy(copy=True)
    y[25] = -9999.0
    with pytest.warns(UserWarning, match="-9999 in row 25 "):
        model = PCERegressor(distributions={"a": (0, 1)}).fit(X, y, np.arange(40))
    assert "odd" not in model.categories_["kind"]


def test_weights_are_routed_through_a_pipeline_and_a_search(rng):
    X, y, weights = unequal_runs(rng)
    with sklearn.config_context(enable_metadata_routing=True):
        last = PCERegressor().set_fit_request(sample_weight=True)
        pipeline = make_pipeline(
            StandardScaler().set_fit_request(sample_weight=False),
            last.set_score_request(sample_weight=True),
        )
        search = GridSearchCV(pipeline, {"pceregressor__degree": [1, 5]}, cv=3)
        search.fit(X, y, sample_weight=weights)
    assert search.best_score_ > 0.98
    assert np.mean((search.predict(NEW) - wave(NEW)) ** 2) < 5e-4


def test_intervals_take_the_weights_of_the_fit(rng):
    X, y, weights = unequal_runs(rng)
    model = PCERegressor(distributions=[(0, 1)] * 2).fit(X, y, weights)
    found = sobol_intervals(model, X, y, sample_weight=weights, n_resamples=5)
    low, high = found.first_order_interval
    assert 0.45 < low[1] < 0.4955 < high[1] < 0.55
    with pytest.raises(ValueError, match="sample_weight"):
        sobol_intervals(model, X, y)
