import subprocess
import sys
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sktreepce
from sktreepce import (
    RegimePCERegressor,
    TreePCERegressor,
    datasets,
    pick_freeze_indices,
)
from sktreepce.plot import (
    BoundaryDisplay,
    ParallelCoordinatesDisplay,
    PartitionDisplay,
    PointwiseIndicesDisplay,
    PredictionDisplay,
    SobolIndicesDisplay,
    TreeDisplay,
    TreePCEIndicesDisplay,
    TSEPathDisplay,
)

NAMES = ["Q [m3/s]", "a,b", "$x_1", r"$\a$", "débit"]
TREE_ONLY = [TreeDisplay, PartitionDisplay, TSEPathDisplay, TreePCEIndicesDisplay]
DISPLAYS = [
    *TREE_ONLY,
    SobolIndicesDisplay,
    ParallelCoordinatesDisplay,
    PredictionDisplay,
]


@pytest.fixture(autouse=True)
def off_screen():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fitted():
    X = pd.DataFrame(np.random.default_rng(0).random((300, 5)), columns=NAMES)
    y = pd.Series((X > 0.5) @ [1.0, 3, 5, 4, 2], name=r"$\y$")
    return TreePCERegressor(0).fit(X, y), X, y


def draw(display, model, X, y, **options):
    needs_data = display not in (
        TreeDisplay,
        SobolIndicesDisplay,
        TreePCEIndicesDisplay,
    )
    return display.from_estimator(model, *((X, y) if needs_data else ()), **options)


def row_labels(display):
    return [label.get_text() for label in display.ax_.get_yticklabels()]


@pytest.mark.parametrize("display", DISPLAYS)
def test_draws_names_as_typed_on_the_given_axes(display, fitted):
    figure, ax = plt.subplots()
    shown = draw(display, *fitted, ax=ax)
    assert (shown.ax_, shown.figure_) == (ax, figure)
    assert plt.get_fignums() == [figure.number]
    # The unknown symbols \a and \y would stop the drawing if read as formulas.
    figure.draw_without_rendering()
    text = " ".join(label.get_text() for label in figure.findobj(Text))
    expected = {TSEPathDisplay: [], PredictionDisplay: [r"$\y$"]}.get(display, NAMES)
    assert all(name in text for name in expected)


@pytest.mark.filterwarnings("ignore:The model is constant")
@pytest.mark.parametrize("display", DISPLAYS)
def test_one_constant_leaf(display):
    X, y = np.column_stack([np.arange(12.0), np.ones(12)]), np.full(12, 192.53)
    shown = draw(display, TreePCERegressor().fit(X, y), X, y)
    shown.figure_.draw_without_rendering()
    assert np.isfinite(shown.ax_.axis()).all()


@pytest.mark.parametrize("display", DISPLAYS)
def test_refuses_an_unfitted_model(display, fitted):
    with pytest.raises(NotFittedError):
        draw(display, TreePCERegressor(), *fitted[1:])
    assert not plt.get_fignums()


@pytest.mark.parametrize("display", [*TREE_ONLY, SobolIndicesDisplay])
def test_refuses_another_kind_of_model(display, fitted):
    _, X, y = fitted
    with pytest.raises(TypeError, match=r"Expected a fitted .* got LinearRegression"):
        draw(display, LinearRegression().fit(X, y), X, y)


@pytest.mark.parametrize(
    "display, options",
    [
        (PartitionDisplay, {"features": ["nope"]}),
        (PartitionDisplay, {"features": [5]}),
        (PartitionDisplay, {"features": [1, "a,b"]}),
        (ParallelCoordinatesDisplay, {"features": []}),
        (ParallelCoordinatesDisplay, {"highlight": (2, 1)}),
        (PredictionDisplay, {"subsample": 0}),
        (SobolIndicesDisplay, {"intervals": np.ones(5)}),
        (TreeDisplay, {"feature_names": ["a"]}),
        (TreeDisplay, {"ax": [None]}),
    ],
)
def test_bad_options_are_named(display, options, fitted):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        draw(display, *fitted, **options)
    assert not plt.get_fignums()


def test_legends_keep_names_that_start_with_an_underscore(fitted):
    def entries(display):
        return [text.get_text() for text in display.ax_.get_legend().get_texts()]

    model, X, y = fitted
    inputs = X.iloc[:, :2].set_axis(["_a", "b"], axis=1)
    field = sktreepce.FieldPCERegressor(sktreepce.PCERegressor(1))
    field.fit(inputs, inputs.to_numpy() @ [[2, 3], [1, 1]])
    assert entries(PointwiseIndicesDisplay.from_estimator(field)) == ["_a", "b"]
    ax = TSEPathDisplay.from_estimator(model, X, y, name="_old").ax_
    ax.axhline(1, label="goal")
    ax.axhline(2)
    shown = TSEPathDisplay.from_estimator(model, name="new", ax=ax)
    assert entries(shown) == ["_old, train", "_old, test", "new, train", "goal"]


def test_only_drawing_needs_matplotlib():
    code = (
        "import sys; sys.modules['matplotlib'] = None\n"
        "from sktreepce.plot import TSEPathDisplay\n"
        "TSEPathDisplay([1.0]).plot()"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stderr.splitlines()[-1] == (
        "ImportError: TSEPathDisplay needs matplotlib: pip install matplotlib"
    )


def test_labels_of_a_large_tree_stay_apart_and_inside():
    X, y = datasets.oscillatory(4, 4).sample(1000, random_state=0)
    model = TreePCERegressor(0, criterion="tse", max_classes=65).fit(X, y)
    shown = TreeDisplay.from_estimator(model)
    shown.figure_.draw_without_rendering()
    boxes = [label.get_window_extent() for label in shown.labels_.values()]
    assert len(boxes) == 129
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(shown.figure_.bbox.contains(*p) for b in boxes for p in b.get_points())


def test_partition_draws_each_split_across_its_rectangle():
    axis = np.arange(10.0)
    X = np.array([(a, b) for a in axis for b in axis])
    y = np.where(X[:, 0] < 4.5, 0, 10 + (X[:, 1] > 6.5))
    shown = PartitionDisplay.from_estimator(TreePCERegressor(0).fit(X, y), X, y)
    points, upright, level = shown.ax_.collections
    assert len(points.get_offsets()) == 100
    np.testing.assert_allclose(upright.get_segments(), [[(4.5, 0), (4.5, 9)]])
    np.testing.assert_allclose(level.get_segments(), [[(4.5, 6.5), (9, 6.5)]])


def test_partition_of_one_input_draws_the_model():
    X = np.linspace(0, 1, 100)[:, None]
    model = TreePCERegressor(1).fit(X, X[:, 0] + (X[:, 0] > 0.5))
    left, right = PartitionDisplay.from_estimator(model, X).ax_.lines
    np.testing.assert_allclose(
        left.get_xydata()[[0, -1]], [(0, 0), (0.5, 0.5)], 0, 1e-9
    )
    np.testing.assert_allclose(right.get_xydata()[[0, -1]], [(0.5, 1.5), (1, 2)])


def test_partition_of_many_inputs_keeps_those_that_matter():
    X = np.random.default_rng(0).random((300, 20))
    y = 5 * (X[:, 17] > 0.5) + X[:, [3, 8, 12, 19]].sum(axis=1)
    model = TreePCERegressor(1, max_classes=2).fit(X, y)
    panels = PartitionDisplay.from_estimator(model, X, y).axes_
    assert [ax.get_xlabel() for ax in panels[-1]] == ["x3", "x8", "x12", "x17"]
    assert [ax.get_ylabel() for ax in panels[:, 0]] == ["x8", "x12", "x17", "x19"]
    assert panels[0, 1] is None


def test_tse_path_is_per_row(fitted):
    model, X, y = fitted
    shifted = y[:50] + 2
    train, test = TSEPathDisplay.from_estimator(model, X[:50], shifted).lines_
    np.testing.assert_array_equal(train.get_xdata()[[0, -1]], [1, model.get_n_leaves()])
    assert train.get_ydata()[0] == pytest.approx(np.var(y))
    expected = [np.mean((shifted - p) ** 2) for p in (y.mean(), model.predict(X[:50]))]
    np.testing.assert_allclose(test.get_ydata()[[0, -1]], expected)
    with pytest.raises(ValueError, match="both X_test and y_test"):
        TSEPathDisplay.from_estimator(model, X)


def test_sobol_bars_and_whiskers_stand_by_their_names(fitted):
    model = fitted[0]
    sampled = pick_freeze_indices(model, n_samples=256, random_state=0)
    shown = SobolIndicesDisplay.from_estimator(model, intervals=sampled)
    order = [2, 3, 1, 4, 0]
    assert row_labels(shown) == [NAMES[j] for j in order]
    for k, field in enumerate(["first_order", "total_order"]):
        exact = getattr(model.sobol_indices_, field)
        np.testing.assert_array_equal(shown.bars_[k].datavalues, exact[order])
        ends = np.array(shown.ax_.collections[k].get_segments())[..., 0]
        interval = getattr(sampled, f"{field}_interval")
        np.testing.assert_array_equal(ends, np.transpose(interval)[order])
    alone = SobolIndicesDisplay(sampled).plot(sort=False)
    assert (row_labels(alone), len(alone.ax_.collections)) == (NAMES, 2)

    other = TreePCERegressor(0).fit(fitted[1][NAMES[::-1]], fitted[2])
    with pytest.raises(ValueError, match="The intervals are for"):
        SobolIndicesDisplay.from_estimator(other, intervals=sampled)


@pytest.mark.parametrize(
    "name", ["PCERegressor", "SSERegressor", "TreePCESumRegressor"]
)
def test_sobol_bars_of_the_other_models(name, fitted):
    model = getattr(sktreepce, name)(1).fit(*fitted[1:])
    bars = SobolIndicesDisplay.from_estimator(model, sort=False).bars_[1]
    np.testing.assert_array_equal(bars.datavalues, model.sobol_indices_.total_order)
    with pytest.raises(TypeError, match=f"single tree; got {name}"):
        TreeDisplay.from_estimator(model)


def test_unexplained_share_is_the_error_left(fitted):
    _, X, y = fitted
    model = TreePCERegressor(0, max_classes=3).fit(X, y)
    shown = TreePCEIndicesDisplay.from_estimator(model)
    assert row_labels(shown)[::5] == ["$x_1", "Unexplained"]
    assert shown.bars_.datavalues[-1] == pytest.approx(1 - model.score(X, y))


def test_parallel_coordinates_scale_and_highlight():
    X, y = np.array([[0, 10, 7], [1, 30, 7], [4, 20, 7]]), np.array([5, 6, 9])
    model = make_pipeline(StandardScaler(), LinearRegression()).fit(X, y)
    lines = ParallelCoordinatesDisplay.from_estimator(
        model, X, y, features=[1, "x0", 2], highlight=(6, 6)
    ).lines_
    np.testing.assert_allclose(lines.get_segments()[-1][:, 1], [1, 0.25, 0.5, 0.25])
    first, second, highlighted = map(tuple, lines.get_colors())
    assert first == second != highlighted


def test_predicted_goes_up_and_observed_across():
    shown = PredictionDisplay([0, 1, 2], [0, 1, 3]).plot()
    assert sorted(shown.scatter_.get_offsets().tolist()) == [[0, 0], [1, 1], [2, 3]]
    assert shown.ax_.texts[0].get_text() == "R² = 0.5000\nRMSE = 0.577"


def test_a_long_rule_leaves_the_boundary_its_axes():
    name = " + ".join(f"0.123·x{j}" for j in range(80))
    display = BoundaryDisplay([0, 1], [0, 1], [0, 1], 0.5, score_name=name).plot()
    label = display.ax_.get_xlabel()
    assert (label.count("\n"), label[-3:]) == (2, "...")


def test_boundary_has_each_regime_on_its_side_of_the_threshold(fitted):
    tree, X, y = fitted
    is_above = X.iloc[:, 2] + X.iloc[:, 3] > 1.1
    y = (2 * is_above + X.iloc[:, 0]).rename(y.name)
    model = RegimePCERegressor(sktreepce.PCERegressor(1)).fit(X, y)
    display = BoundaryDisplay.from_estimator(model, X, y)
    display.figure_.canvas.draw()
    below, above = (points.get_offsets() for points in display.scatters_)
    assert below[:, 0].max() < display.line_.get_xdata()[0] < above[:, 0].min()
    assert sorted(above[:, 1]) == sorted(y[is_above])
    assert model.boundaries_[0].rule.startswith(display.ax_.get_xlabel())
    with pytest.raises(ValueError, match="boundary must be"):
        BoundaryDisplay.from_estimator(model, X, boundary=1)
    with pytest.raises(ValueError, match="one regime"):
        BoundaryDisplay.from_estimator(model.fit(X, X.iloc[:, 0]), X)
    with pytest.raises(TypeError, match="RegimePCERegressor"):
        BoundaryDisplay.from_estimator(tree, X)
