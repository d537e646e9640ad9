"""Main effects, against sums over every combination of the other inputs."""

from itertools import product

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import sktreepce as sk
from sktreepce import PCERegressor, TreePCERegressor, main_effect, plot

matplotlib.use("agg")

U = np.random.default_rng(0).random((250, 3))
Y = (U[:, 0] > 0.3) * (1 + U[:, 1]) + 0.5 * (U[:, 2] > 0.7)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def brute_force(model, X, j, grid):
    columns = [[0.0] if k == j else x for k, x in enumerate(X.T)]
    points, means = np.array(list(product(*columns))), []
    for value in grid:
        points[:, j] = value
        means.append(model.predict(points).mean(axis=0))
    return np.array(means)


def test_effect_is_the_mean_of_predict(make):
    X = U[:70] ** [1, 3, 1]
    model, grid = make().fit(X, Y[:70] + X[:, 1] * X[:, 2]), [-1, 0.1, 0.31, 0.9, 3]
    for j in range(3):
        effect = main_effect(model, j, grid=grid)
        tolerance = 2 * effect.sampling_error + 1e-9
        assert_allclose(effect.values, brute_force(model, X, j, grid), atol=tolerance)
        assert (effect.sampling_error == 0) == (
            model.sobol_indices_.sampling_error == 0
        )


def test_variance_of_the_effect_is_the_first_order_index():
    model = TreePCERegressor().fit(U, Y)
    indices = model.sobol_indices_
    for j, x in enumerate(U.T):
        values = main_effect(model, j, grid=x).values
        assert values.mean() == pytest.approx(indices.mean)
        assert values.var() == pytest.approx(indices.variance * indices.first_order[j])


def test_regimes_are_sampled():
    y = (U[:, 0] + U[:, 1] > 1) * (1 + U[:, 2])
    base = sk.TreePCESumRegressor(2)
    model = sk.RegimePCERegressor(base, distributions=[(0, 1)] * 3).fit(U, y)
    effect = main_effect(model, 0)
    assert 0 < effect.sampling_error < 0.02
    assert_allclose(effect.values, 1.5 * effect.grid, atol=0.06)


def test_regime_model_keeps_the_thresholds_of_its_experts():
    y = (U[:, 0] + U[:, 1] > 1) * (1 + U[:, 2] + (U[:, 2] > 0.7))
    model = sk.RegimePCERegressor(sk.TreePCESumRegressor(2), max_regimes=2).fit(U, y)
    assert model.n_regimes_ == 2
    found = model.thresholds_
    assert (found.feature[0], found.threshold[0]) == pytest.approx((2, 0.7), abs=0.02)
    assert found.importance[0] == pytest.approx(0.5 * 0.21 / y.var(), abs=0.03)
    assert found.importance[0] > 5 * found.importance[1:].sum()


@pytest.mark.parametrize("floor", [-np.inf, 0.0])
def test_field_has_a_column_for_each_output(floor):
    X = U[:60, :2]
    outputs = np.maximum(X @ [[1, 0, 1], [0, 2, 1]] - 0.5, floor)
    model = sk.FieldPCERegressor(PCERegressor()).fit(X, outputs)
    effect = main_effect(model, 1, grid=[0.1, 0.8])
    assert (effect.sampling_error > 0) == (floor == 0)
    tolerance = 2 * effect.sampling_error + 1e-9
    assert_allclose(
        effect.values, brute_force(model, X, 1, effect.grid), atol=tolerance
    )
    assert effect.to_frame().shape == (2, 3)


def test_grid_follows_the_distribution():
    marginals = {
        "a": stats.lognorm(1),
        "n": stats.binom(4, 0.5),
        "k": ["oak", "ash"],
        "u": (2, 3),
    }
    X = sk.initial_runs(marginals, 60)
    model = PCERegressor(distributions=marginals).fit(X, X["n"] + (X["k"] == "oak"))
    grid = main_effect(model, "a").grid
    assert_allclose(marginals["a"].cdf(grid[[0, -1]]), [0.001, 0.999])
    assert np.diff(marginals["a"].cdf(grid)).max() < 0.025
    assert main_effect(model, "n").grid.tolist() == [0, 1, 2, 3, 4]
    assert main_effect(model, "u", grid=3).grid == pytest.approx([2, 2.5, 3], abs=1e-3)
    by_label = main_effect(model, "k")
    assert by_label.to_frame()["mean"].to_dict() == pytest.approx({"oak": 3, "ash": 2})
    assert "oak" in repr(by_label)
    for grid in (1, [], [np.nan], "all", [[1, 2]]):
        with pytest.raises(ValueError, match="grid must be"):
            main_effect(model, "a", grid=grid)
    with pytest.raises(ValueError, match="unknown input 'b'"):
        main_effect(model, "b")


def rows(display):
    return [label.get_text() for label in display.ax_.get_yticklabels()]


def test_displays_of_a_sum():
    X = pd.DataFrame(U, columns=["$a$", "b", "c"])
    model = sk.TreePCESumRegressor(2).fit(X, Y)
    effects = plot.MainEffectDisplay.from_estimator(model, X, Y, top_k=2)
    assert [ax.get_xlabel() for ax in effects.axes_] == ["$a$", "b"]
    assert_allclose(effects.lines_[1].get_ydata(), main_effect(model, "b").values)
    assert len(effects.axes_[0].collections[0].get_offsets()) == len(Y)

    shapley = plot.ShapleyDisplay.from_estimator(model, top_k=1)
    assert_allclose(shapley.bars_.datavalues, sk.shapley_effects(model).max())
    assert "2 smaller not shown" in shapley.ax_.get_xlabel()
    assert rows(plot.InteractionDisplay.from_estimator(model)) == ["$a$ × b"]
    assert rows(plot.SobolIndicesDisplay.from_estimator(model, top_k=1)) == ["$a$"]
    first, second = rows(plot.ThresholdsDisplay.from_estimator(model, top_k=2))
    assert float(first.removeprefix("$a$ = ")) == pytest.approx(0.3, abs=0.01)
    assert float(second.removeprefix("c = ")) == pytest.approx(0.7, abs=0.01)

    partition = plot.PartitionDisplay.from_estimator(model, X, Y, top_k=2)
    assert partition.features == [0, 2]
    cut = partition.ax_.collections[1].get_segments()[0]
    assert_allclose(cut, [[0.3, 0], [0.3, 1]], atol=0.01)
    parallel = plot.ParallelCoordinatesDisplay.from_estimator(model, X, top_k=1)
    assert parallel.feature_names == ["$a$"]

    noisy = Y + np.random.default_rng(1).normal(0, 1e-3, len(Y))
    mean, std = model.predict(X, return_std=True)
    bars = plot.PredictionDisplay.from_estimator(model, X, noisy, error_bars=True)
    held = np.mean(abs(noisy - mean) <= 1.96 * std)
    assert f"{held:.0%} within" in bars.ax_.texts[0].get_text()
    with pytest.raises(TypeError, match="ThresholdsDisplay and PartitionDisplay show"):
        plot.TreeDisplay.from_estimator(model)
    with pytest.raises(ValueError, match="top_k must be"):
        plot.ShapleyDisplay.from_estimator(model, top_k=0)


def test_displays_say_why_they_are_empty():
    model = TreePCERegressor().fit(U, U[:, 0] + U[:, 1] ** 2)
    for display in (
        plot.TreeDisplay.from_estimator(model),
        plot.TSEPathDisplay.from_estimator(model),
        plot.TreePCEIndicesDisplay.from_estimator(model),
        plot.PartitionDisplay.from_estimator(model, U),
    ):
        assert "polynomial of degree 2" in display.ax_.get_title("left")
    for display, words in (
        (plot.ThresholdsDisplay, "no threshold"),
        (plot.InteractionDisplay, "No pair"),
    ):
        assert words in display.from_estimator(model).ax_.get_title("left")


def test_many_labels_do_not_overlap():
    X = pd.DataFrame({"kind": [f"fibre_{k % 15}" for k in range(60)], "x": U[:60, 0]})
    model = PCERegressor().fit(X, np.arange(60) % 15 + X["x"])
    display = plot.MainEffectDisplay.from_estimator(model)
    display.figure_.canvas.draw()
    boxes = [own.get_window_extent() for own in display.axes_[0].get_xticklabels()]
    pyplot.close(display.figure_)
    assert len(boxes) == 15
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
