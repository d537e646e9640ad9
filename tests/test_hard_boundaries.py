"""Several plateaus, jumps across a grid, and points beyond the runs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import relative_mse
from scipy import stats
from sklearn.ensemble import ExtraTreesRegressor

from sktreepce import (
    FieldPCERegressor,
    PCERegressor,
    RegimePCERegressor,
    TreePCERegressor,
)
from sktreepce._model.runs import MAX_RUNS
from sktreepce._uncertainty.beyond import extrapolation_error

pytestmark = pytest.mark.filterwarnings("error")

RIVER = [stats.gumbel_r(1500, 300), stats.norm(30, 3)]


def cube(n_rows, n_inputs, seed):
    return np.random.default_rng(seed).random((n_rows, n_inputs))


def drawn(marginals, n_rows, rng):
    return np.column_stack(
        [marginal.rvs(n_rows, random_state=rng) for marginal in marginals]
    )


def depth(X):
    return (X[:, 0] / X[:, 1] / 9.5) ** 0.6


def has_plane(model, normal, threshold):
    """Tell whether a boundary is within a few hundredths of a plane."""
    plane = {f"x{j}": weight for j, weight in enumerate(normal) if weight}
    return any(
        abs(boundary.threshold - threshold) < 0.04
        and all(
            abs(boundary.coefficients.get(name, 0) - plane.get(name, 0)) < 0.05
            for name in {*boundary.coefficients, *plane}
        )
        for boundary in model.boundaries_
    )


@pytest.mark.parametrize(
    ("n_rows", "jumps", "normals", "thresholds"),
    [
        (250, [2, 1], [[1, 1, 0], [0, 0, 1]], [1, 0.7]),
        (300, [1, 3], [[1, 1, 0, 0, 0, 0], [0, 0, 1, 0, 0, 0]], [1.1, 0.4]),
        (300, [1, -1], [[1, 1, 0, 0], [0, 0, 1, 0.5]], [1, 0.8]),
    ],
)
@pytest.mark.slow
def test_boundaries_that_cross_between_plateaus_are_all_found(
    n_rows, jumps, normals, thresholds
):
    def plateaus(X):
        return (X @ np.transpose(normals) > thresholds) @ np.array(jumps, float)

    X, new = cube(n_rows, len(normals[0]), 3), cube(5000, len(normals[0]), 4)
    model = RegimePCERegressor(TreePCERegressor()).fit(X, plateaus(X))
    for normal, threshold in zip(normals, thresholds, strict=True):
        assert has_plane(model, normal, threshold)
    assert relative_mse(model, new, plateaus(new)) < 0.025


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b, c: 1.0 * ((a + b > 0.9) & (c > 0.3)),
        lambda a, b, c: 1.0 * ((a + b < 0.9) | (c < 0.3)),
        lambda a, b, c: (a + b > 0.9) * (c > 0.3) * (1 + a),
    ],
)
def test_both_faces_of_a_plateaus_corner_are_found(function):
    X, new = cube(300, 3, 3), cube(5000, 3, 4)
    model = RegimePCERegressor(TreePCERegressor()).fit(X, function(*X.T))
    assert has_plane(model, [1, 1, 0], 0.9)
    assert has_plane(model, [0, 0, 1], 0.3)
    assert relative_mse(model, new, function(*new.T)) < 0.04


def test_plateau_with_one_curved_edge_keeps_one_boundary():
    X = cube(200, 3, 0)
    y = 1.0 * (np.sum((X[:, :2] - 0.5) ** 2, axis=1) < 0.12)
    (boundary,) = RegimePCERegressor(TreePCERegressor()).fit(X, y).boundaries_
    assert set(boundary.coefficients) == {"x0", "x1", "x0^2", "x1^2"}


@pytest.mark.parametrize("shape", [(11, 11, 4), (8, 8, 8), (6, 7, 5)])
@pytest.mark.parametrize(
    "function",
    [
        lambda a, b, c: 2 * (a + b > 1.05) + c,
        lambda a, b, c: np.where(a + 0.6 * b > 0.83, 2 + c, np.sin(3 * a)),
        lambda a, b, c: 2 * (a + c > 1.02) + b,
    ],
)
def test_one_tree_follows_an_oblique_jump_between_levels(shape, function):
    levels = np.meshgrid(*(np.linspace(0, 1, n) for n in shape))
    X, new = np.reshape(levels, (3, -1)).T, cube(5000, 3, 0)
    tree, forest = (
        relative_mse(model.fit(X, function(*X.T)), new, function(*new.T))
        for model in (TreePCERegressor(), ExtraTreesRegressor(30, random_state=0))
    )
    assert tree < 2 * forest


@pytest.mark.parametrize("kind", ["tree", "sum", "pce", "sse", "regime"])
@pytest.mark.parametrize("marginals", [RIVER, None])
def test_error_bar_holds_the_truth_far_beyond_the_runs(make, marginals):
    X = drawn(RIVER, 50, np.random.default_rng(2))
    far = np.array([[4000, 30], [5645, 30], [9000, 30], [1500, 12], [5645, 20]], float)
    mean, std = (
        make(distributions=marginals).fit(X, depth(X)).predict(far, return_std=True)
    )
    assert (np.abs(mean - depth(far)) < 1.96 * std).all()
    # It is still a statement about the output.
    assert std[1] < depth(far)[1]


def test_error_bars_of_a_field_hold_the_truth_far_beyond_the_runs(rng):
    def field(X):
        return depth(X)[:, None] ** [0.8, 1.0, 1.2, 1.4]

    X, far = drawn(RIVER, 50, rng), np.array([[5645.0, 30], [1500, 30]])
    model = FieldPCERegressor(PCERegressor(), distributions=RIVER).fit(X, field(X))
    mean, std = model.predict(far, return_std=True)
    assert (np.abs(mean - field(far))[0] < 1.96 * std[0]).all()
    assert (std[1] < 0.05 * std[0]).all()


def test_error_bar_is_what_a_line_loses_where_it_is_held():
    x = np.linspace(0, 1, 50)[:, None]
    model = PCERegressor(distributions=[(0, 2)]).fit(x, 2 * x[:, 0])
    mean, std = model.predict([[1.5], [3.0], [-1.0]], return_std=True)
    assert_allclose(mean, [3, 4, 0], atol=1e-9)
    # The parabola and the cubic are both the line, which is 2 from the prediction.
    assert_allclose(std, np.sqrt(2) * np.array([0, 2, 2]), atol=1e-6)


def test_error_bar_follows_an_input_over_its_decades(rng):
    marginals = [stats.loguniform(1e-6, 1e-2), stats.uniform()]
    X = drawn(marginals, 80, rng)
    model = PCERegressor(distributions=marginals).fit(X, np.log10(X[:, 0]) + X[:, 1])
    mean, std = model.predict([[1e-10, 0.5]], return_std=True)
    assert 0.5 < abs(mean[0] + 9.5) / std[0] < 1


@pytest.mark.parametrize("n_rows", [40, 3 * MAX_RUNS])
@pytest.mark.parametrize("is_declared", [False, True])
def test_error_bars_among_the_runs_gain_nothing(rng, n_rows, is_declared):
    marginals = [stats.uniform(), stats.lognorm(1), stats.poisson(3), stats.norm()]
    X = drawn(marginals, n_rows, rng)
    X[:2, 0] = 0, 1
    y = np.sin(4 * X[:, 0]) + np.log(X[:, 1]) / 9 + X[:, 2] ** 3 / 99
    model = PCERegressor(4, distributions=marginals if is_declared else None).fit(X, y)
    added = extrapolation_error(
        model._fitted.model, model._fitted.runs, X, model.predict(X)
    )
    assert_array_equal(added, 0)
