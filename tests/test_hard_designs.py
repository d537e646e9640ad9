"""Grids, sweeps and other designs whose rows are related, for every estimator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import PAPER, relative_mse, splits_of
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.model_selection import cross_val_predict

from benchmarks.designs import DESIGNS
from sktreepce import (
    DesignKFold,
    RegimePCERegressor,
    TreePCERegressor,
    export_text,
    sobol_intervals,
)
from sktreepce._polynomials.truncation import Truncation
from sktreepce._solvers.default import ForwardSelection
from sktreepce._solvers.local import LocalFitter
from sktreepce._validation.distributions import resolve_marginals
from sktreepce._validation.sampling import make_sample

pytestmark = pytest.mark.filterwarnings("error")

self_tuning = pytest.mark.parametrize("kind", ["tree", "sum", "pce", "sse"])
GRID = np.mgrid[0:1:12j, 0:1:12j, 0:1:6j].reshape(3, -1).T


def error(model, function, X):
    """Fit, and return the error on new points inside the sampled ranges."""
    low, high = X.min(axis=0), X.max(axis=0)
    new = np.random.default_rng(1).uniform(low, high, (20_000, X.shape[1]))
    return relative_mse(model.fit(X, function(X)), new, function(new))


def estimate(model, function, X):
    y = function(X)
    return (
        np.mean((cross_val_predict(model, X, y, cv=DesignKFold()) - y) ** 2) / y.var()
    )


def forest():
    return ExtraTreesRegressor(random_state=0)


def straight_jump(X):
    return (X[:, 0] > 0.37) * (1 + X[:, 1]) + X[:, 0] * np.sin(6 * X[:, 2])


def oblique_jump(X):
    return 2 * (X[:, 0] + X[:, 1] > 1.03) + X[:, 0] * np.sin(6 * X[:, 2])


def test_tree_finds_the_threshold_between_two_levels():
    model = TreePCERegressor()
    # A ramp over the gap that holds the jump leaves 0.074, and ExtraTrees about that.
    assert error(model, straight_jump, GRID) < 0.08
    feature, threshold = splits_of(model)[0]
    assert (feature, 4 / 11 < threshold < 5 / 11) == (0, True)
    assert export_text(model).startswith("|--- x0 < 0.409 (ramp from 0.3636 to 0.4545)")


@self_tuning
@pytest.mark.parametrize("function", [straight_jump, oblique_jump])
def test_grid_is_not_wild_between_its_levels(make, kind, function):
    # The others follow an oblique jump with one polynomial, and less closely.
    most = 2 if kind == "sum" else 2.5
    assert error(make(), function, GRID) < most * error(forest(), function, GRID)


@self_tuning
@pytest.mark.parametrize("declared", [False, True])
def test_fine_grid_does_not_swing_around_a_kink(make, declared):
    def kinks(X):
        return np.abs(X - [0.3, 0.55]) @ [1, 2] + X[:, 0] * np.maximum(X[:, 1], 0.5)

    X = np.mgrid[0:1:25j, 0:1:13j].reshape(2, -1).T
    assert (
        error(make(distributions=[(0, 1)] * 2 if declared else None), kinks, X) < 0.05
    )


@self_tuning
def test_grid_with_rounding_errors_is_still_a_grid(make, rng):
    X = GRID + 1e-12 * rng.standard_normal(GRID.shape)
    given = X.copy()
    assert error(make(), straight_jump, X) < 0.12
    assert (given == X).all()


@self_tuning
def test_sweeps_give_the_additive_function_and_a_warning(make, rng):
    def function(X):
        return np.exp(2 * X[:, 0]) + np.cos(5 * X[:, 1]) + X[:, 2] ** 3

    model, X = make(), DESIGNS["sweeps"](41, 4, rng)
    with pytest.warns(UserWarning, match="cannot show interactions"):
        assert error(model, function, X) < 1e-3
    with pytest.warns(UserWarning, match="cannot show interactions"):
        indices = model.sobol_indices_
    assert_allclose(indices.total_order, indices.first_order, atol=1e-9)


@self_tuning
def test_smallest_star_gives_the_plane(make, rng):
    X = DESIGNS["sweeps"](13, 6, rng)
    with pytest.warns(UserWarning, match="one input at a time"):
        assert error(make(), lambda X: X @ np.arange(1, 7), X) < 1e-12


@self_tuning
def test_three_points_give_their_line(make):
    X = np.array([[0.0], [0.5], [1.0]])
    assert error(make(), lambda X: 1 + 2 * X[:, 0], X) < 1e-12


@self_tuning
@pytest.mark.slow
def test_sparse_grid_is_fitted_and_judged_honestly(make, rng):
    def ishigami(X):
        a, b, c = np.pi * (2 * X.T - 1)
        return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2

    X = DESIGNS["sparse_grid"](177, 3, rng)
    true = error(make(), ishigami, X)
    assert true < 0.15
    assert estimate(make(), ishigami, X) > true / 3


@self_tuning
@pytest.mark.slow
def test_more_rows_a_run_do_no_harm(make):
    def function(X):
        a, b, c, d, t = X.T
        decay = (1 + a) * np.exp(-(0.5 + 2 * b) * t)
        return decay + 0.5 * np.sin(4 * c) * t + 0.4 * (d > 0.5)

    ratios = []
    for rng in map(np.random.default_rng, range(3)):
        long = DESIGNS["long_table"](1000, 5, rng)
        short = np.column_stack([long[::10, :4], rng.random(100)])
        ratios.append(error(make(), function, long) / error(make(), function, short))
    assert np.median(ratios) < 1


@pytest.mark.parametrize("make", [TreePCERegressor, RegimePCERegressor])
def test_runs_that_almost_repeat_do_not_flatter_the_fit(make, rng):
    def ridge(X):
        return np.exp(-20 * (X[:, 0] - X[:, 1]) ** 2) * np.sin(4 * X[:, 2] + X[:, 0])

    model, X = make(), rng.normal(np.repeat(rng.random((50, 3)), 3, axis=0), 1e-6)
    true = error(model, ridge, X)
    assert true / 5 < model.held_out_error_ < 5 * true


@self_tuning
@pytest.mark.parametrize("design, n_rows", [("saltelli", 384), ("morris", 220)])
@pytest.mark.slow
def test_screening_designs_get_an_honest_estimate(make, design, n_rows, rng):
    def function(X):
        return 2 * (X[:, 0] > 0.45) * (1 + X[:, 1]) + np.sin(3 * X[:, 2:]).mean(axis=1)

    model, X = make(), DESIGNS[design](n_rows, 10, rng)
    true = error(model, function, X)
    assert true < 0.3
    assert estimate(make(), function, X) > true / 3
    # Reading the indices would raise if the inputs were called dependent.
    assert model.sobol_indices_.total_order.argmax() == 0


@self_tuning
@pytest.mark.parametrize("shape", [(60, 30), (60, 50), (150, 50), (300, 100)])
def test_many_equal_slopes_are_exact(make, shape, rng):
    slopes, X = np.linspace(1, 2, shape[1]), rng.random(shape)
    model = make(distributions=[(0, 1)] * shape[1])
    assert error(model, lambda X: X @ slopes, X) < 1e-12
    assert_allclose(model.sobol_indices_.first_order, slopes**2 / (slopes @ slopes))


@self_tuning
@pytest.mark.parametrize("shape", [(60, 30), (150, 50), (40, 3)])
@pytest.mark.slow
def test_pure_noise_gives_a_constant(make, kind, shape, request):
    if (kind, shape) == ("tree", (150, 50)):
        reason = "with 50 inputs, a tree splits one sample of noise in ten"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    n_varying = 0
    for rng in map(np.random.default_rng, range(16)):
        model = make().fit(rng.random(shape), rng.standard_normal(shape[0]))
        n_varying += not model.predict(rng.random((200, shape[1]))).var() < 1e-20
        assert n_varying <= 2


@self_tuning
@pytest.mark.slow
def test_repeating_every_run_leaves_the_intervals_alone(make, rng):
    X = rng.random((60, 3))
    y = X @ [1, 2, 0] + 0.3 * rng.standard_normal(60)
    once, repeated = (
        sobol_intervals(make().fit(*runs), *runs, n_resamples=4).first_order_interval
        for runs in ((X, y), (np.repeat(X, 5, axis=0), np.repeat(y, 5)))
    )
    assert 0.8 < np.diff(repeated, axis=0).sum() / np.diff(once, axis=0).sum() < 1.3


@pytest.mark.parametrize("design", ["long_table", "saltelli", "grid"])
@pytest.mark.slow
def test_intervals_cover_the_truth_on_a_design(design):
    truth, covered = np.array([9, 4, 1]) / 14, []
    for rng in map(np.random.default_rng, range(4)):
        X = DESIGNS[design](320, 3, rng)
        # A block's rows share their first input, and here their noise too.
        unit = np.unique(X[:, 0], return_inverse=True)[1]
        noise = rng.standard_normal(len(X))
        y = X @ [3, 2, 1] + 0.3 * (noise if design == "grid" else noise[unit])
        model = TreePCERegressor(distributions=[(0, 1)] * 3).fit(X, y)
        low, high = sobol_intervals(model, X, y, n_resamples=8).first_order_interval
        covered.append((low <= truth) & (truth <= high))
    assert np.mean(covered) > 0.8


def test_ramps_keep_the_runs_and_are_linear_between_levels():
    X = np.mgrid[0:1:11j, 0:1:11j].reshape(2, -1).T
    y = 2 * (X[:, 0] > 0.42) + (X[:, 0] > 0.42) * (X[:, 1] > 0.68)
    model = TreePCERegressor(distributions=[(0, 1)] * 2).fit(X, y)
    assert_allclose(model.predict(X), y, atol=1e-9)

    new = np.random.default_rng(0).random((500, 2))
    first, second = np.clip((new - [0.4, 0.6]) / 0.1, 0, 1).T
    assert_allclose(model.predict(new), first * (2 + second), atol=1e-9)
    *_, last = stages = list(model.staged_predict(new))
    assert len(stages) == model.get_n_leaves() == 3
    assert_allclose(last, model.predict(new), atol=1e-9)
    assert model.sobol_indices_.mean == pytest.approx(0.55 * 2.35)


def test_papers_setting_keeps_its_sharp_splits_on_a_grid():
    model = TreePCERegressor(1, max_classes=4, **PAPER).fit(GRID, straight_jump(GRID))
    assert not np.diff(model.tree_.ramp).any()


def test_leaf_with_a_constant_output_is_not_averaged():
    X, y = np.random.default_rng(0).random((20, 2)), np.repeat([0.0, 1.0], 10)
    sample = make_sample(X, y, resolve_marginals(None, X, "ab")[0], "ab")
    fitter = LocalFitter(sample, ForwardSelection(None, Truncation((1.0, 1.0), 1.0, 2)))
    rows = sample.take(np.arange(10))
    # An input that a leaf sees at one level adds to its risk, however flat the leaf.
    fit = fitter.fit(fitter.root, rows)._replace(risk=5.0)
    assert fitter.averaged(fit, rows) is fit
