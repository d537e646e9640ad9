"""FieldPCERegressor, against brute force through ``predict`` and closed forms."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import check_estimator

from sktreepce import (
    DesignKFold,
    FieldPCERegressor,
    PCERegressor,
    RegimePCERegressor,
    SSERegressor,
    TreePCERegressor,
    exceedance_probability,
    group_indices,
    output_quantiles,
    pick_freeze_indices,
    second_order_indices,
    shapley_effects,
    sobol_intervals,
    suggest_runs,
)
from sktreepce._ensemble.distillation import tree as distillation
from sktreepce._sensitivity import covariances
from sktreepce.plot import (
    CurveDisplay,
    IndexMapDisplay,
    ParallelCoordinatesDisplay,
    PointwiseIndicesDisplay,
    PredictionDisplay,
    SobolIndicesDisplay,
)

T = np.linspace(0, 1, 40)
UNIT = [(0, 1)] * 2
FIELDS = {
    "jump": lambda a, b: np.sin(3 * T + b) + (a > 0.6) * np.exp(-T * (1 + b)),
    "oblique": lambda a, b: np.sin(3 * T + b) + (a + b > 1.1) * np.cos(5 * T),
    "wet": lambda a, b: np.maximum((a + b > 0.9) * (1 + b) - T, 0),
    "line": lambda a, b: a * (1 - T) + b * T,
}


def study(name, n_runs=150, seed=0):
    X = np.random.default_rng(seed).random((n_runs, 2))
    return X, FIELDS[name](*X.T[:, :, None])


@cache
def fitted(name):
    with pytest.MonkeyPatch.context() as patch:
        # Small budgets keep the test quick.
        usual = FieldPCERegressor._settings
        sums = replace(usual.sums, n_network_rounds=1)
        # These are the box parts; the radial process has tests of its own.
        quick = replace(usual, sums=sums, has_radial_process=False)
        patch.setattr(FieldPCERegressor, "_settings", quick)
        patch.setattr(distillation, "_MAX_LEAVES", 30)
        patch.setattr(distillation, "_N_POINTS", 3000)
        return FieldPCERegressor().fit(*study(name))


def brute_force(model, X):
    """Return moments and indices on the grid of two inputs' empirical distributions."""
    grid = np.stack(np.meshgrid(*X.T, indexing="ij"), axis=-1).reshape(-1, 2)
    Y = model.predict(grid).reshape(len(X), len(X), -1)
    first = np.transpose([Y.mean(axis=1 - j).var(axis=0) for j in (0, 1)])
    total = np.transpose([Y.var(axis=j).mean(axis=0) for j in (0, 1)])
    return Y.mean(axis=(0, 1)), Y.var(axis=(0, 1)), first, total


def assert_exact(model, X):
    mean, variance, first, total = brute_force(model, X)
    each, whole = model.pointwise_indices_, model.sobol_indices_
    assert each.sampling_error == whole.sampling_error == 0
    assert_allclose([each.mean, each.variance], [mean, variance], atol=1e-9)
    assert_allclose(each.first_order, first / variance[:, None], atol=1e-9)
    assert_allclose(each.total_order, total / variance[:, None], atol=1e-9)
    assert_allclose([whole.mean, whole.variance], [mean.mean(), variance.sum()])
    assert_allclose(whole.first_order, first.sum(axis=0) / variance.sum(), atol=1e-9)
    assert_allclose(whole.total_order, total.sum(axis=0) / variance.sum(), atol=1e-9)


@pytest.mark.parametrize("name", ["jump", "oblique"])
def test_the_shared_fit_has_exact_indices(name):
    assert_exact(fitted(name), study(name)[0])


@pytest.mark.parametrize(
    "base", [TreePCERegressor(2, max_classes=3), PCERegressor(3), SSERegressor(1)]
)
def test_indices_are_exact_on_skewed_inputs_and_in_batches(base, monkeypatch):
    monkeypatch.setattr(covariances, "_MAX_FUNCTIONS", 1)
    X, Y = study("jump", 120)
    X[:, 1] = np.exp(7 * X[:, 1])
    assert_exact(FieldPCERegressor(base, n_components=3).fit(X, Y), X)


@pytest.mark.parametrize("has_regimes", [False, True])
def test_sampled_indices_are_within_their_stated_error(has_regimes):
    X, Y = study("oblique" if has_regimes else "wet")
    base = RegimePCERegressor(PCERegressor(2), max_regimes=2)
    model = fitted("wet")
    if has_regimes:
        model = FieldPCERegressor(base, n_components=2).fit(X, Y)
    _, variance, first, total = brute_force(model, X)
    each, whole = model.pointwise_indices_, model.sobol_indices_
    assert 0 < whole.sampling_error < 0.005 and 0 < each.sampling_error < 0.02
    assert_allclose(each.variance, variance, rtol=0.01)
    for found, parts in ((each.first_order, first), (each.total_order, total)):
        gaps = np.abs(found - parts / variance[:, None]).max(axis=1)
        assert (gaps <= 2 * each.sampling_errors).all()
    expected = total.sum(axis=0) / variance.sum()
    assert_allclose(whole.total_order, expected, atol=2 * whole.sampling_error)
    loaded = pickle.loads(pickle.dumps(model))
    assert_array_equal(loaded.predict(X, True), model.predict(X, True))


@pytest.mark.parametrize(("name", "tolerance"), [("jump", 1e-9), ("wet", 0.01)])
def test_other_indices_of_the_whole_field(name, tolerance):
    model = fitted(name)
    first, total = model.sobol_indices_.first_order, model.sobol_indices_.total_order
    assert_allclose(shapley_effects(model), (first + total) / 2, atol=tolerance)
    assert_allclose(second_order_indices(model)[0, 1], 1 - first.sum(), atol=tolerance)
    assert_allclose(group_indices(model, 1).closed, first[1], atol=tolerance)
    sampled = pick_freeze_indices(model, n_samples=2**12)
    assert_allclose(
        [sampled.first_order, sampled.total_order], [first, total], atol=0.03
    )


def test_a_jump_is_found_once_for_all_components():
    model, (X, _) = fitted("jump"), study("jump")
    new, truth = study("jump", 2000, seed=1)
    a = X[:, 0]
    is_clear = (new[:, 0] < a[a < 0.6].max()) | (new[:, 0] > a[a > 0.6].min())
    assert model.n_components_ > 3
    assert np.mean((model.predict(new) - truth)[is_clear] ** 2) < 1e-6


@pytest.mark.parametrize("name", ["jump", "oblique", "wet"])
def test_gradient_is_that_of_finite_differences(name):
    model, (X, _), step = fitted(name), study(name, 20, seed=1), 1e-6 * np.eye(2)
    slopes = [(model.predict(X + h) - model.predict(X - h)) / 2e-6 for h in step]
    assert_allclose(model.predict_gradient(X), np.stack(slopes, axis=-1), atol=1e-4)


def test_dry_cells_are_never_negative():
    X, Y = study("wet", 2000, seed=1)
    assert fitted("wet").predict(3 * X - 1).min() == 0
    assert fitted("wet").score(X, Y) > 0.9


def test_a_floor_that_is_never_reached_keeps_indices_exact():
    X = np.array(np.meshgrid(*[np.arange(6.0)] * 2)).reshape(2, -1).T
    Y = np.column_stack([X[:, 0] * X[:, 1], X[:, 0]])
    assert_exact(FieldPCERegressor(PCERegressor(2)).fit(X, Y), X)


@pytest.mark.parametrize("n_repeats", [1, 3])
def test_error_bars_hold_what_was_dropped(rng, n_repeats):
    X, new = np.tile(rng.random((100, 2)), (n_repeats, 1)), rng.random((500, 2))
    Y, truth = (
        FIELDS["line"](*Z.T[:, :, None]) + rng.normal(0, 0.05 + T / 5, (len(Z), 40))
        for Z in (X, new)
    )
    model = FieldPCERegressor(PCERegressor(1)).fit(X, Y)
    predicted, std = model.predict(new, return_std=True)
    assert 2 <= model.n_components_ <= 4
    assert_allclose(std.mean(axis=0), 0.05 + T / 5, rtol=0.3)
    assert 0.93 < np.mean(np.abs(predicted - truth) < 1.96 * std) < 0.97
    error = np.mean((predicted - truth) ** 2) / Y.var(axis=0).mean()
    assert model.held_out_error_ == pytest.approx(error, rel=0.2)


@settings(max_examples=10)
@given(st.integers(-100, 100), st.integers(-8, 8), st.booleans())
def test_units_and_constant_outputs(power, ratio, scale_outputs):
    X, _ = study("line", 30)
    units = 10.0**power * np.array([1, 10.0**ratio, 1])
    Y = np.column_stack([X[:, 0] + 2 * X[:, 1], X[:, 0] ** 2, np.full(30, -7)]) * units
    model = FieldPCERegressor(PCERegressor(2), distributions=UNIT)
    model.set_params(scale_outputs=scale_outputs).fit(X, Y)
    predicted, std = model.predict(X, return_std=True)
    assert_allclose(predicted / units, Y / units, atol=1e-5)
    assert_array_equal([predicted[:, 2], std[:, 2]], [Y[:, 2], np.zeros(30)])
    first = model.pointwise_indices_.first_order
    assert_allclose(first, [[0.2, 0.8], [1, 0], [0, 0]], atol=1e-5)
    if scale_outputs:
        assert_allclose(model.sobol_indices_.first_order, [0.6, 0.4], atol=0.1)


def test_a_constant_field():
    X, _ = study("line", 30)
    model = FieldPCERegressor().fit(X, np.tile([0, 2.5], (30, 1)))
    assert_array_equal(model.predict([[5, 5]]), [[0, 2.5]])
    with pytest.warns(UserWarning, match="constant"):
        assert not model.pointwise_indices_.total_order.any()


def test_a_code_for_a_failed_run_is_reported_but_not_a_masked_cell():
    X, Y = study("line", 40)
    Y[:, 0], Y[7, 3] = -999, -9999
    with pytest.warns(UserWarning, match="y is -9999 in row 7 "):
        FieldPCERegressor(PCERegressor(1), n_components=2).fit(X, Y)


def test_outputs_that_were_left_out_are_named():
    X, _ = study("line", 40)
    Y = pd.DataFrame({"pressure": 1e5 * X[:, 0], "gap": 1e-9 * X[:, 1]})
    model = FieldPCERegressor(PCERegressor(1)).fit(X, Y)
    with pytest.warns(UserWarning, match=r"\('gap'\).*scale_outputs=True"):
        assert model.pointwise_indices_.held_out_error[1] > 0.9


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_names_categories_and_next_runs(frame, rng):
    flow, soil = rng.random(60), rng.choice(["sand", "clay", "peat"], 60).tolist()
    X = frame({"flow": flow, "soil": soil})
    Y = frame({"early": flow, "late": flow + np.equal(soil, "clay")})
    marginals = {"flow": (0, 1), "soil": {"sand": 0.25, "clay": 0.5, "peat": 0.25}}
    model = FieldPCERegressor(distributions=marginals).fit(X, Y)
    table = model.pointwise_indices_.to_frame()["first_order"]
    assert_allclose(table.loc[["early", "late"], "soil"], [0, 0.75], atol=1e-6)
    assert "late" in repr(model.pointwise_indices_)
    assert set(suggest_runs(model, X, 9)["soil"]) == {"sand", "clay", "peat"}


def test_intervals_and_searches():
    X, Y = study("line", 60)
    model = FieldPCERegressor(PCERegressor(1), distributions=[stats.uniform()] * 2)
    search = GridSearchCV(model, {"n_components": [1, 2]}, cv=DesignKFold(2)).fit(X, Y)
    model = search.best_estimator_
    intervals = sobol_intervals(model, X, Y, n_resamples=3)
    assert_allclose(intervals.first_order_interval, 0.5, atol=1e-6)
    for other in (Y[::-1], Y[:, :3]):
        with pytest.raises(ValueError, match="fitted"):
            sobol_intervals(model, X, other)


@pytest.mark.parametrize("base", [None, PCERegressor(3)])
def test_workers_change_nothing(base):
    X, Y = study("jump", 40)
    model = FieldPCERegressor(base, n_components=3)
    expected = clone(model).fit(X, Y).predict(X)
    assert_allclose(
        model.set_params(n_jobs=2).fit(X, Y).predict(X), expected, atol=1e-9
    )


def test_estimator_checks():
    model = FieldPCERegressor(PCERegressor(1))
    results = check_estimator(model, on_fail=None, on_skip=None)
    assert not {
        r["check_name"]: r["exception"]
        for r in results
        if r["exception"] and r["status"] == "failed"
    }


@pytest.mark.parametrize(
    ("parameters", "change", "message"),
    [
        ({}, lambda Y: Y[:, 0], "For one output"),
        ({}, lambda Y: Y.reshape(-1, 5, 8), "Flatten each map"),
        ({}, lambda Y: np.where(Y > 0.5, np.nan, Y), "in output 'y0'.*30 others"),
        ({}, lambda Y: pd.DataFrame({"a": Y[:, 0], "b": "dry"}), "'b' holds text"),
        ({"n_components": 0.9}, np.asarray, "n_components"),
        ({"scale_outputs": "yes"}, np.asarray, "scale_outputs"),
        ({"estimator": FieldPCERegressor()}, np.asarray, "one-output"),
    ],
)
def test_a_refused_fit_leaves_the_model_as_it_was(parameters, change, message):
    X, Y = study("line", 20)
    model = FieldPCERegressor(PCERegressor(1)).fit(X, Y)
    with pytest.raises(ValueError, match=message):
        model.set_params(**parameters).fit(X, change(Y))
    assert_allclose(model.predict(X), study("line", 20)[1], atol=1e-9)
    assert_array_equal(Y, study("line", 20)[1])


def test_what_needs_one_output_says_so():
    model, (X, Y) = fitted("jump"), study("jump")
    for ask in (
        lambda: exceedance_probability(model, 1.0),
        lambda: output_quantiles(model, 0.5),
        lambda: suggest_runs(model, X, 2, threshold=1.0),
        lambda: PredictionDisplay.from_estimator(model, X, Y),
        lambda: ParallelCoordinatesDisplay.from_estimator(model, X),
    ):
        with pytest.raises(TypeError, match="needs a model of one output"):
            ask()
    with pytest.raises(ValueError, match="FieldPCERegressor"):
        PCERegressor().fit(X, Y)


def test_displays(rng):
    model, (X, Y) = fitted("jump"), study("jump")
    total = model.pointwise_indices_.total_order
    curve = PointwiseIndicesDisplay.from_estimator(model, positions=T, features="x1")
    assert_array_equal(curve.lines_[0].get_xydata(), np.column_stack([T, total[:, 1]]))
    for positions in ((5, 8), rng.random((40, 2))):
        maps = IndexMapDisplay.from_estimator(model, positions, features=[1, 0])
        assert_array_equal(maps.maps_[0].get_array().ravel(), total[:, 1])
        maps.figure_.canvas.draw()
    bands = CurveDisplay.from_estimator(model, pd.DataFrame(X), pd.DataFrame(Y))
    assert_allclose(bands.lines_[4].get_ydata(), model.predict(X)[4])
    assert bands.ax_.get_xticklabels()[0].get_text() == "y0"
    assert len(SobolIndicesDisplay.from_estimator(model).bars_[0]) == 2
    with pytest.raises(ValueError, match=r"40 cells.*\(5, 7\)"):
        IndexMapDisplay.from_estimator(model, (5, 7))
    plt.close("all")
