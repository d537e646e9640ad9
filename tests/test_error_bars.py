"""``return_std`` and ``held_out_error_``, against the errors on fresh runs."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktreepce import PCERegressor, TreePCERegressor, TreePCESumRegressor


def noisy(X, rng, noise=0.2):
    return np.sin(3 * X[:, 0]) + X[:, 1] * X[:, 2] + noise * rng.normal(size=len(X))


def coverage(model, X, y):
    mean, std = model.predict(X, return_std=True)
    return np.mean(np.abs(y - mean) <= 1.96 * std)


def test_bars_and_held_out_error_match_fresh_runs(make, rng):
    X, new = rng.random((400, 3)), rng.random((5000, 3))
    y, y_new = noisy(X, rng), noisy(new, rng)
    model = make().fit(X, y)
    assert 0.92 < coverage(model, new, y_new) < 0.98
    assert model.held_out_error_ == pytest.approx(1 - model.score(new, y_new), rel=0.3)
    assert_array_equal(model.predict(new, return_std=True)[0], model.predict(new))


def test_bars_include_the_noise_that_repeats_average_away(make, rng):
    X, new = np.repeat(rng.random((60, 3)), 8, axis=0), rng.random((5000, 3))
    model, y_new = make().fit(X, noisy(X, rng)), noisy(new, rng)
    assert 0.9 < coverage(model, new, y_new) < 0.995
    assert model.held_out_error_ == pytest.approx(1 - model.score(new, y_new), rel=0.5)


@pytest.mark.parametrize("seed", [0, 4])
def test_bars_hold_when_the_inputs_lie_along_a_curve(seed):
    def runs(n_rows):
        X = rng.random((n_rows, 4))
        X[:, 2] = (2 * X[:, 0] - 1) ** 2 + 0.01 * X[:, 2]
        y = np.sin(3 * X[:, 0]) + np.exp(2 * X[:, 1] * X[:, 2]) * X[:, 3]
        return X, y + 0.1 * rng.standard_normal(n_rows)

    rng = np.random.default_rng(seed)
    assert 0.91 < coverage(TreePCESumRegressor().fit(*runs(300)), *runs(3000)) < 0.98


def test_bars_follow_the_units_of_the_output(make, rng):
    X = rng.random((60, 3))
    y = noisy(X, rng)
    one, other = make().fit(X, y), make().fit(X, 2.0**-400 * y)
    assert_allclose(
        other.predict(X, True)[1], 2.0**-400 * one.predict(X, True)[1], 1e-6
    )
    assert other.held_out_error_ == pytest.approx(one.held_out_error_)


@pytest.mark.parametrize("n_rows", [2, 3, 12])
def test_bars_are_finite_on_few_runs_and_far_away(make, rng, n_rows):
    X = rng.random((n_rows, 3))
    model = make().fit(X, noisy(X, rng))
    std = model.predict(np.vstack([X, 5 * X - 2]), return_std=True)[1]
    assert np.all(np.isfinite(std) & (std > 0))
    assert 0 < model.held_out_error_ < np.inf


def test_constant_output_has_no_error(make, rng):
    X = rng.random((30, 2))
    model = make().fit(X, np.full(30, 7.0))
    assert model.predict(X, return_std=True)[1].max() < 1e-9
    assert model.held_out_error_ < 1e-18


def test_each_leaf_has_its_own_noise(rng):
    X = rng.random((600, 3))
    is_loud = X[:, 2] > 0.5
    y = noisy(X, rng, np.where(is_loud, 0.3, 0.01)) + 3 * is_loud
    std = TreePCERegressor().fit(X, y).predict(X, return_std=True)[1]
    assert np.median(std[is_loud]) == pytest.approx(0.3, rel=0.3)
    assert np.median(std[~is_loud]) == pytest.approx(0.01, rel=0.3)


@pytest.mark.parametrize("model", [TreePCERegressor(), TreePCESumRegressor()], ids=str)
def test_uncertainty_about_a_jump_shows_in_its_gap_and_in_the_error(model):
    X = (np.arange(100.0) + np.random.default_rng(0).random(100) / 2)[:, None]
    model.fit(X, 4.0 * (X[:, 0] > 49.7))
    middle = X[49:51].mean()
    _, (inside, outside) = model.predict([[middle], [20.0]], return_std=True)
    assert 0.9 < inside < 3
    assert outside < 0.1
    # A gap holds a hundredth of the runs; a quarter of those are wrong by 2 spreads.
    assert 0.005 < model.held_out_error_ < 0.04


@pytest.mark.parametrize("model", [TreePCERegressor(), PCERegressor()], ids=str)
def test_bars_are_wider_between_the_levels_of_a_grid(model):
    X = np.array(list(product(np.linspace(0, 1, 7), repeat=3)))
    model.fit(X, np.abs(X[:, 0] - 0.4) ** 0.5 * (1 + X[:, 1]) + np.exp(X[:, 2] ** 3))
    inner = X[(X < 1).all(axis=1)]
    on, between = (model.predict(inner + shift, True)[1] for shift in (0, 1 / 12))
    assert np.median(between) > 2 * np.median(on)


def test_design_that_hides_its_error_gets_a_warning(make):
    X = np.array(list(product([0.0, 0.5], np.linspace(0, 1, 9), np.linspace(0, 1, 5))))
    model = make().fit(X, np.sin(9 * X[:, 0]) + X[:, 1] * X[:, 2])
    with pytest.warns(UserWarning, match="only two levels of 'x0'"):
        assert model.held_out_error_ >= 0
    with pytest.warns(UserWarning, match="only two levels of 'x0'"):
        model.predict(X, return_std=True)


def test_a_jump_between_the_levels_of_a_grid_counts_in_the_error(rng):
    def simulate(X):
        return np.sin(2 + X[:, 1]) + (X[:, 0] > 0.55)

    X = np.array(np.meshgrid(*[np.linspace(0, 1, 8)] * 2)).reshape(2, -1).T
    model, new = TreePCESumRegressor().fit(X, simulate(X)), rng.random((5000, 2))
    assert 1 / 3 < model.held_out_error_ / (1 - model.score(new, simulate(new))) < 3
