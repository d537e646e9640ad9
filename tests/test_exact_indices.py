"""The exact indices of fitted estimators, against enumeration through predict."""

import copy
import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import PAPER
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from test_engine import Enumeration, density_rule

from sktreepce import (
    PCERegressor,
    SSERegressor,
    TreePCERegressor,
    TreePCESumRegressor,
    group_indices,
    pick_freeze_indices,
    second_order_indices,
    shapley_effects,
    sobol_intervals,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ESTIMATORS = {
    "tree": TreePCERegressor,
    "paper": lambda **kw: TreePCERegressor(2, max_classes=6, **PAPER, **kw),
    "cart": lambda **kw: TreePCERegressor(0, max_classes=40, **PAPER, **kw),
    "sum": lambda **kw: TreePCESumRegressor(n_estimators=2, **kw),
    "pce": lambda **kw: PCERegressor(4, **kw),
    "sse": lambda **kw: SSERegressor(2, max_classes=6, **kw),
}
NAMES = ["Q [m3/s]", "a,b", "$x_1"]


def simulator(X):
    return np.sin(2 * X[:, 0]) * X[:, -1] + (X[:, 1] > 0.4) * (1 + X.prod(axis=1))


def assert_matches(model, rules):
    oracle = Enumeration(model.predict, rules)
    indices, variance = model.sobol_indices_, oracle.variance
    assert_allclose([indices.mean, indices.variance], [oracle.mean, variance], 1e-9)
    for found, expected in [
        (indices.first_order, oracle.first_order()),
        (indices.total_order, oracle.total_order()),
        (second_order_indices(model), oracle.second_order()),
        (shapley_effects(model), oracle.shapley()),
    ]:
        assert_allclose(found, expected / variance, rtol=0, atol=1e-9)
    for group in oracle.groups[1:]:
        found = group_indices(model, group)
        expected = np.array([oracle.closed(group), oracle.total(group)]) / variance
        assert_allclose([found.closed, found.total], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_few_level_inputs_match_brute_force(name):
    X = np.random.default_rng(0).integers([7, 6, 2, 5], size=(400, 4)) / 5
    rules = [np.unique(column, return_counts=True) for column in X.T]
    assert_matches(ESTIMATORS[name]().fit(X, simulator(X)), rules)


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize(
    "marginals",
    [
        [stats.uniform(-1, 2), stats.beta(2, 5)],
        [stats.truncnorm(-1.5, 1.5), stats.norm(0.5, 0.3)],
    ],
    ids=["uniform-beta", "truncated-normal"],
)
def test_continuous_distributions_match_quadrature(name, marginals):
    rng = np.random.default_rng(0)
    X = np.column_stack([marginal.rvs(200, random_state=rng) for marginal in marginals])
    model = ESTIMATORS[name](distributions=marginals).fit(X, simulator(X))
    rules = [
        density_rule(marginal, model._fitted.model, j, 22, 8)
        for j, marginal in enumerate(marginals)
    ]
    assert_matches(model, rules)


def test_a_large_offset_costs_no_accuracy():
    X = np.random.default_rng(0).uniform(-1, 1, (100, 3))
    y = 1e9 + X[:, 0] + 3 * X[:, 1] * X[:, 2]
    model = TreePCERegressor(distributions=[(-1, 1)] * 3).fit(X, y)
    assert_allclose(shapley_effects(model), [1 / 4, 3 / 8, 3 / 8], atol=1e-6)
    assert second_order_indices(model)[1, 2] == pytest.approx(3 / 4, abs=1e-6)


def random_problem(seed, d):
    rng = np.random.default_rng(seed)
    X = rng.random((150, d))
    jump = (X[:, -1] > rng.uniform(0.3, 0.7)) * X.prod(axis=1)
    return X, np.sin(X @ rng.normal(0, 2, d)) + 4 * jump + rng.normal(0, 0.05, 150)


problems = {"seed": st.integers(0, 10**6), "d": st.integers(1, 5)}
# A seed cannot be simplified, so shrinking would only refit many times.
few_examples = settings(
    max_examples=5, derandomize=True, deadline=None, phases=[Phase.generate]
)


@pytest.mark.parametrize("name", ESTIMATORS)
@few_examples
@given(**problems)
def test_shapley_effects_sum_to_one_between_first_and_total(name, seed, d):
    model = ESTIMATORS[name]().fit(*random_problem(seed, d))
    first, total = model.sobol_indices_.first_order, model.sobol_indices_.total_order
    shapley, pairs = shapley_effects(model), second_order_indices(model)
    assert shapley.sum() == pytest.approx(1, abs=1e-10)
    assert (first + pairs.sum(axis=1) / 2 <= shapley + 1e-10).all()
    assert (shapley <= (first + total) / 2 + 1e-10).all()
    assert (first <= shapley + 1e-10).all() and (shapley <= total + 1e-10).all()
    assert_array_equal(pairs, pairs.T)


@pytest.mark.parametrize("name", ["tree", "paper", "sum", "pce", "sse"])
@few_examples
@given(**problems)
def test_order_and_units_of_the_columns_do_not_matter(name, seed, d):
    X, y = random_problem(seed, d)
    rng = np.random.default_rng(seed)
    order, units = rng.permutation(d), 10.0 ** rng.integers(-6, 10, d)
    model = ESTIMATORS[name]().fit(X, y)
    other = ESTIMATORS[name]().fit((X[:, order] + rng.normal(size=d)) * units, 1e-7 * y)
    for found, expected in [
        (other.sobol_indices_.first_order, model.sobol_indices_.first_order[order]),
        (other.sobol_indices_.total_order, model.sobol_indices_.total_order[order]),
        (shapley_effects(other), shapley_effects(model)[order]),
        (second_order_indices(other), second_order_indices(model)[order][:, order]),
    ]:
        # The sum is fitted by iterations, which amplify the rounding of the data.
        assert_allclose(found, expected, rtol=0, atol=1e-6 if name == "sum" else 1e-9)


@pytest.fixture(scope="module")
def named():
    X = pd.DataFrame(product([-1, 0, 1], repeat=3), columns=NAMES)
    y = X[NAMES[0]] + 2 * X[NAMES[1]] * X[NAMES[2]]
    return PCERegressor(2).fit(X, y)


def test_groups_by_name_or_position(named):
    expected = group_indices(named, ["a,b", "$x_1"])
    assert (expected.closed, expected.total) == pytest.approx((8 / 11, 8 / 11))
    assert expected.feature_names == ("a,b", "$x_1")
    for group in [
        (2, 1),
        np.array([1, 2]),
        {"$x_1", 1},
        [1, 1, 2],
        pd.Index(NAMES[1:]),
    ]:
        assert vars(group_indices(named, group)) == vars(expected)
    for single in ("a,b", 1):
        found = group_indices(named, single)
        assert (found.closed, found.total) == pytest.approx((0, 8 / 11))


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ([], "group is empty"),
        (["depth"], r"unknown input 'depth'; the inputs are \['Q"),
        ([3], "unknown input 3"),
        ([-1], "unknown input -1"),
        ([0.0], "unknown input 0.0"),
        ([True, False, True], "unknown input True"),
        (None, "unknown input None"),
    ],
)
def test_bad_groups_are_refused(named, group, message):
    with pytest.raises(ValueError, match=message):
        group_indices(named, group)


@pytest.mark.parametrize("analyse", [shapley_effects, second_order_indices])
def test_arrays_carry_the_names_and_behave_as_plain_ones(named, analyse):
    result = analyse(named)
    assert isinstance(result, np.ndarray)
    for same in (result, pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert same.feature_names == tuple(NAMES)
        assert list(same.to_frame().index) == NAMES
        assert_array_equal(same.to_frame().squeeze(), result)
    assert all(name in repr(result) and name in str(result) for name in NAMES)
    for derived in (
        2 * result,
        result > 0,
        result[::-1],
        result[[1, 0]],
        np.sort(result),
    ):
        assert type(derived) is np.ndarray
    for scalar in (result.sum(), result.max(), result.mean(), np.std(result)):
        assert type(scalar) is np.float64
    with pytest.raises(ValueError, match="read-only"):
        result.sort()
    with pytest.raises(ValueError, match="lost its names"):
        result.reshape(-1, 1).to_frame()


def test_frames_label_each_value(named):
    assert second_order_indices(named).to_frame().loc["a,b", "$x_1"] == pytest.approx(
        8 / 11
    )
    assert shapley_effects(named).to_frame().loc["a,b", "share"] == pytest.approx(
        4 / 11
    )


def test_a_constant_model_gives_zeros_and_says_why():
    model = TreePCERegressor().fit(
        np.random.default_rng(0).random((30, 2)), [192.53] * 30
    )
    for analyse in (shapley_effects, second_order_indices):
        with pytest.warns(UserWarning, match="constant"):
            assert not analyse(model).any()
    with pytest.warns(UserWarning, match="constant"):
        assert group_indices(model, [0, 1]).total == 0


def test_a_constant_column_gets_nothing():
    X, y = random_problem(0, 2)
    model = TreePCERegressor().fit(np.column_stack([X, np.full(len(X), 3.0)]), y)
    assert shapley_effects(model)[2] == 0
    assert group_indices(model, 2).total == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize(
    "analyse",
    [
        second_order_indices,
        shapley_effects,
        pick_freeze_indices,
        lambda model: group_indices(model, [0]),
        lambda model: sobol_intervals(model, *random_problem(0, 2)),
    ],
)
def test_anything_but_a_fitted_estimator_is_refused(analyse):
    for unfitted in TreePCERegressor(), make_pipeline(TreePCERegressor()):
        with pytest.raises(NotFittedError, match="TreePCERegressor"):
            analyse(unfitted)
    for model, advice in [
        (GridSearchCV(TreePCERegressor(), {}), "best_estimator_"),
        (
            MultiOutputRegressor(PCERegressor(0)).fit(np.eye(3), np.eye(3)),
            "estimators_",
        ),
        (TreePCERegressor, "not the class"),
        (LinearRegression(), "sktreepce estimator.*got LinearRegression"),
    ]:
        with pytest.raises(TypeError, match=advice):
            analyse(model)
