"""Correlated and constrained inputs, against closed forms and plain sampling."""

import pickle

import numpy as np
import openturns as ot
import pandas as pd
import pytest
import skops.io
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import linear_normal_shares
from scipy import stats
from scipy.special import ndtr
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import sktreepce as sk
from sktreepce import InputDistribution, PCERegressor, initial_runs
from sktreepce._distributions.constraints import Constraint

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = stats.norm
SUM = InputDistribution([N(), N(), N(0, 2)], correlation={"x1": {"x2": 0.9}})
TRIANGLE = InputDistribution([(0, 1)] * 3, constraint="x0 < x1")


def fitted(inputs, function, n_runs=120, make=PCERegressor):
    X = initial_runs(inputs, n_runs)
    return make(distributions=inputs).fit(X, function(*np.transpose(np.asarray(X))))


def shares(model):
    found = model.sobol_indices_
    return np.array([found.first_order, found.total_order, sk.shapley_effects(model)])


def added(*inputs):
    return np.sum(inputs, axis=0, dtype=float)


REFERENCES = {
    "portfolio": (
        InputDistribution(
            [N(0, 4), N(0, 2), N(250, 200), N(400, 300)],
            correlation={0: {1: 0.3}, 2: {3: -0.3}},
        ),
        lambda a, b, c, d: a * c + b * d,
        [[0.507, 0.399, 0, 0], [0.492, 0.3, 0.192, 0.108], [0.5, 0.349, 0.097, 0.054]],
    ),
    "sum": (
        SUM,
        added,
        [[0.104, 0.817, 0.876], [0.104, 0.02, 0.079], [0.104, 0.418, 0.478]],
    ),
    "ishigami": (
        InputDistribution([(-np.pi, np.pi)] * 3, correlation={0: {2: 0.9}}),
        lambda a, b, c: np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2,
        [[0.307, 0.577, 0.32], [0.103, 0.577, 0.115], [0.205, 0.577, 0.218]],
    ),
    "unused input": (
        InputDistribution([N(), N()], correlation=[[1, 0.8], [0.8, 1]]),
        lambda a, b: a,
        [[1, 0.64], [0.36, 0], [0.68, 0.32]],
    ),
    # Var x0 = 1/18, of which x1 explains a quarter; Var x2 = 1/12.
    "triangle": (
        TRIANGLE,
        lambda a, b, c: a + c,
        [[0.4, 0.1, 0.6], [0.3, 0, 0.6], [0.35, 0.05, 0.6]],
    ),
}


@pytest.mark.parametrize("name", REFERENCES)
def test_indices_are_the_reference_values(name):
    inputs, function, expected = REFERENCES[name]
    model = fitted(inputs, function, 400)
    assert_allclose(shares(model), expected, atol=0.01)
    sampled = sk.pick_freeze_indices(model)
    assert_allclose([sampled.first_order, sampled.total_order], expected[:2], atol=0.02)


def test_every_estimator_follows_the_correlation(make):
    model = fitted(SUM, added, 60, make)
    assert_allclose(shares(model), REFERENCES["sum"][2], atol=0.02)
    assert model.sobol_indices_.variance == pytest.approx(9.6, rel=0.02)
    assert_allclose(model.feature_importances_, REFERENCES["sum"][2][2], atol=0.02)


def test_an_event_has_its_probability_and_its_reference_indices():
    model = fitted(SUM, added)
    found = sk.exceedance_probability(model, 6)
    assert found.probability == pytest.approx(N.sf(6 / 9.6**0.5), rel=0.02)
    expected = [[0.018, 0.45, 0.541], [0.423, 0.188, 0.371], [0.222, 0.321, 0.457]]
    assert_allclose(
        [found.first_order, found.total_order, found.shapley], expected, atol=0.01
    )
    assert sk.output_quantiles(model, 0.99).quantiles == pytest.approx(7.208, rel=0.01)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_linear_models_have_their_closed_form_under_any_correlation(seed):
    rng = np.random.default_rng(seed)
    slopes = rng.standard_normal(d := int(rng.integers(2, 5)))
    matrix = np.corrcoef(rng.standard_normal((d, d + 3)))
    X = 2 * rng.standard_normal((60, d))
    inputs = InputDistribution([N()] * d, correlation=matrix)
    model = PCERegressor(degree=1, distributions=inputs).fit(X, X @ slopes)
    assert_allclose(shares(model), linear_normal_shares(slopes, matrix), atol=0.01)


def test_groups_pairs_and_main_effects_are_conditional():
    model = fitted(SUM, added)
    assert sk.group_indices(model, [1, 2]).closed == pytest.approx(8.6 / 9.6, abs=0.005)
    # Two inputs that tell the same have a negative second-order index.
    pairs = sk.second_order_indices(model)
    assert pairs[1, 2] == pytest.approx(0.896 - 0.817 - 0.876, abs=0.01)
    assert_allclose(
        sk.main_effect(model, 1, grid=[-1, 2]).values, [-2.8, 5.6], atol=0.03
    )
    model = fitted(TRIANGLE, lambda a, b, c: a)
    effect = sk.main_effect(model, 1, grid=[0.2, 0.9, -1]).values
    assert_allclose(effect, [0.1, 0.45, np.nan], atol=0.005)


def test_a_discrete_input_tells_only_its_value():
    inputs = InputDistribution([stats.bernoulli(0.5), N()], correlation={0: {1: 0.9}})
    first, total, _ = shares(fitted(inputs, lambda a, b: b))
    explained = 0.81 * 2 / np.pi
    assert_allclose([first[0], total[1]], [explained, 1 - explained], atol=0.01)


def test_a_field_has_conditional_indices_for_the_whole_and_for_each_output():
    def outputs(a, b, c):
        return np.column_stack([a + b + c, b, a - c])

    model = fitted(SUM, outputs, 60, sk.FieldPCERegressor)
    matrix = np.array([[1, 0, 0], [0, 1, 0.9], [0, 0.9, 1]])
    slopes = np.array([[1, 1, 2], [0, 1, 0], [1, 0, -2]])
    each = np.array([linear_normal_shares(own, matrix) for own in slopes])
    assert_allclose(shares(model), np.average(each, 0, [9.6, 1, 5]), atol=0.01)
    found = model.pointwise_indices_
    assert_allclose(
        np.stack([found.first_order, found.total_order], 1), each[:, :2], atol=0.01
    )


@pytest.mark.parametrize("limit", [0.9, 0.5])
@pytest.mark.slow
def test_a_tail_under_a_constraint(limit):
    inputs = InputDistribution([(0, 1)] * 3, constraint=f"x0 + x1 + x2 < {limit}")
    model = fitted(inputs, lambda a, b, c: a)
    # The first input is the limit times a beta(1, 3) variable.
    found = sk.exceedance_probability(model, 0.7 * limit)
    assert found.probability == pytest.approx(0.3**3, rel=0.04)
    assert found.interval.low < 0.3**3 < found.interval.high
    assert sk.output_quantiles(model, 0.875).quantiles == pytest.approx(
        limit / 2, rel=0.02
    )


def test_a_first_design_is_a_hypercube_with_the_correlation():
    X = initial_runs(SUM, 200)
    assert np.corrcoef(X.T)[1, 2] == pytest.approx(0.9, abs=0.02)
    assert_array_equal(
        np.sort(200 * ndtr(X / [1, 1, 2]), 0).astype(int).T, [range(200)] * 3
    )


@pytest.mark.parametrize("threshold", [None, 1.5, 5])
def test_no_run_is_infeasible(threshold):
    X = initial_runs(TRIANGLE, 40)
    model = sk.TreePCERegressor(distributions=TRIANGLE).fit(
        X, X[:, 0] + (X[:, 2] > 0.7)
    )
    X = np.vstack([X, sk.suggest_runs(model, X, 20, threshold=threshold)])
    assert len(X) == 60
    assert (X[:, 0] < X[:, 1]).all()


@pytest.mark.parametrize(
    ("constraint", "n_runs"),
    [("x0 < x1", 40), ("x0 + x1 < 1.4", 200), ("x0 + x1 + x2 < 1.8", 150)],
)
def test_runs_that_obey_an_undeclared_constraint_are_warned_of(constraint, n_runs):
    X = initial_runs(InputDistribution([(0, 1)] * 3, constraint=constraint), n_runs)
    model = PCERegressor(distributions=[(0, 1)] * 3).fit(X, X.sum(axis=1))
    with pytest.warns(UserWarning, match="constraint that is not declared.*'x0'.*'x1'"):
        sk.suggest_runs(model, X, 5)
    with pytest.warns(UserWarning, match="InputDistribution"):
        sk.sobol_indices(model)


def test_plain_samples_obey_no_constraint(rng):
    for n_runs, d in [(12, 2), (30, 10), (50, 3), (100, 30), (400, 5), (60, 50)] * 4:
        X = rng.lognormal(size=(n_runs, d))
        model = PCERegressor(degree=1).fit(X, X[:, 0])
        assert "undeclared_constraint" not in [own.kind for own in model.caveats_]


def test_only_the_dependence_that_is_not_declared_is_warned_of(rng):
    X = rng.standard_normal((300, 4))
    X[:, 1::2] = 0.8 * X[:, ::2] + 0.6 * X[:, 1::2]
    inputs = InputDistribution([N()] * 4, correlation={0: {1: 0.8}})
    (caveat,) = PCERegressor(distributions=inputs).fit(X, X.sum(axis=1)).caveats_
    assert "'x2' and 'x3'" in caveat.message


@pytest.mark.parametrize(
    "correlation",
    [
        {"a": {"c": 0.8}},
        [[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]],
        pd.DataFrame([[0.8, 1], [1, 0.8]], columns=["a", "c"], index=["c", "a"]),
    ],
    ids=["dict", "matrix in the order of the marginals", "frame"],
)
def test_the_columns_may_come_in_any_order(correlation):
    inputs = InputDistribution(dict.fromkeys("cab", N()), correlation=correlation)
    X = initial_runs(inputs, 60)[["a", "b", "c"]]
    model = PCERegressor(distributions=inputs).fit(X, X["a"])
    assert_allclose(model.sobol_indices_.first_order, [1, 0, 0.64], atol=0.01)
    assert_array_equal(shares(pickle.loads(pickle.dumps(model))), shares(model))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a < b", lambda a, b: a < b),
        ("0.2 <= a - b**2 / 3 < 0.7", lambda a, b: abs(a - b**2 / 3 - 0.45) < 0.25),
        (
            "max(a, b, 0.5) > 0.8 or -a > -.1",
            lambda a, b: (a > 0.8) | (b > 0.8) | (a < 0.1),
        ),
        ("log(a - 0.5) < sqrt(abs(b)) and 'a' < exp(`b`)", lambda a, b: a > 0.5),
        ("0.2 ≤ a ≤ b", lambda a, b: (a >= 0.2) & (a <= b)),
        ("'depth [m]' > 2 * µ", lambda a, b: a > 2 * b),
    ],
)
def test_constraints_mean_what_they_say(text, expected, rng):
    X, names = rng.random((2, 500)), {"a": 0, "b": 1, "depth [m]": 0, "µ": 1}
    assert_array_equal(Constraint(text, names)(X.__getitem__), expected(*X))


BOX = {"a": (0, 1), "b": (0, 1), "c": (0, 1), "kind": ["oak", "ash"]}


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        (
            {"correlation": {"a": {"b": 0.9, "c": 0.9}, "b": {"c": -0.9}}},
            "positive definite",
        ),
        ({"correlation": {"a": {"b": 1}}}, "positive definite"),
        ({"correlation": {"a": {"b": 1.5}}}, "between -1 and 1"),
        ({"correlation": {"a": {"b": 0.5}, "b": {"a": 0.4}}}, "cannot be both"),
        ({"correlation": {"a": 0.5}}, "a dict such as"),
        ({"correlation": {"a": {"z": 0.5}}}, "unknown input 'z'"),
        ({"correlation": np.eye(3)}, "4 x 4 matrix"),
        ({"correlation": 0.5}, "matrix"),
        ({"correlation": np.tri(4)}, "symmetric"),
        ({"correlation": {"a": {"kind": 0.5}}}, "'kind' is a category"),
        ({"constraint": "a < kind"}, "'kind' is a category"),
        ({"constraint": "a + b < 0.01"}, "almost none"),
        ({"constraint": ["a < b", "b < a"]}, "almost none"),
        ({"constraint": "a < z"}, "unknown input 'z'"),
        ({"constraint": "a == b"}, "equality"),
        ({"constraint": "a^2 < b"}, r"\*\*"),
        ({"constraint": "a + b"}, "an inequality such as"),
        ({"constraint": "1 < 2"}, "names no input"),
        ({"constraint": "print(a) < 1"}, "an inequality such as"),
        ({"constraint": "a.real < 1"}, "an inequality such as"),
        ({"constraint": lambda X: X[:, 0] < 1}, "an inequality such as"),
    ],
)
def test_refusals(stated, message):
    with pytest.raises(ValueError, match=message):
        initial_runs(InputDistribution(BOX, **stated), 10)


@pytest.mark.parametrize("correlation", [0, 0.7])
def test_runs_that_obey_a_constraint_are_not_cut_twice(correlation, rng):
    matrix = [[1, 0, correlation], [0, 1, 0], [correlation, 0, 1]]
    X = rng.multivariate_normal([0, 0, 0], matrix, 800)
    X = X[X[:, 0] < X[:, 1]]
    y = X @ [1, -1, 1]
    inputs = InputDistribution(None, correlation=matrix, constraint="x0 < x1")
    model = PCERegressor(distributions=inputs).fit(X, y)
    later = sk.with_distributions(PCERegressor().fit(X, y), inputs)
    for own in pickle.loads(pickle.dumps(model)), later:
        assert own.sobol_indices_.mean == pytest.approx(y.mean(), abs=0.03)


def test_runs_that_ignore_a_constraint_are_cut_by_it(rng):
    X = initial_runs([(0, 1)] * 2, 200)
    model = PCERegressor(distributions=InputDistribution(None, constraint="x0 < x1"))
    assert model.fit(X, X[:, 0]).sobol_indices_.mean == pytest.approx(1 / 3, abs=0.005)


def test_runs_on_a_constraints_boundary_cannot_stand_for_the_marginals(rng):
    X = rng.dirichlet([1, 1, 1], 200)
    inputs = InputDistribution(None, constraint="x0 + x1 + x2 < 1.000001")
    with pytest.raises(ValueError, match="so near the boundary"):
        PCERegressor(distributions=inputs).fit(X, X[:, 0])


def test_a_matrix_or_a_sample_may_cover_only_some_inputs(rng):
    X = initial_runs(dict.fromkeys("abc", N()), 60)
    model = PCERegressor(distributions=[N()] * 3).fit(X, X["a"] + X["c"])
    some, matrix = dict.fromkeys("ca", N()), [[1, 0.5], [0.5, 1]]
    rows = pd.DataFrame(rng.multivariate_normal([0, 0], matrix, 500), columns=[*some])
    for inputs, variance in [
        (InputDistribution(some, correlation=matrix), 3),
        (InputDistribution.from_sample(rows), rows.sum(axis=1).var()),
    ]:
        found = sk.with_distributions(model, inputs).sobol_indices_
        assert found.variance == pytest.approx(variance, rel=0.03)
    with pytest.raises(ValueError, match="order of the correlation matrix"):
        sk.with_distributions(model, InputDistribution(some, correlation=np.eye(3)))


def test_x0_is_no_name_for_a_column_called_x1(rng):
    X = pd.DataFrame(rng.random((30, 3)), columns=["x1", "x2", "x3"])
    inputs = InputDistribution([(0, 1)] * 3, constraint="x0 + x1 < 1")
    with pytest.raises(ValueError, match="unknown input 'x0'"):
        PCERegressor(distributions=inputs).fit(X, X["x1"])


def test_a_refused_constraint_leaves_no_fitted_model(rng):
    model = PCERegressor(distributions=InputDistribution(None, constraint="x0 > 2"))
    with pytest.raises(ValueError, match="almost none"):
        model.fit(rng.random((30, 2)), rng.random(30))
    assert not hasattr(model, "n_features_in_")


@pytest.mark.slow
def test_it_is_cloned_searched_and_saved():
    inputs = InputDistribution(
        [(0, 1)] * 3, correlation={0: {2: 0.5}}, constraint="x0 < x1"
    )
    X = initial_runs(inputs, 60)
    search = GridSearchCV(clone(PCERegressor(distributions=inputs)), {"degree": [1, 2]})
    model = search.fit(X, y := X[:, 0] * X[:, 2]).best_estimator_
    data = skops.io.dumps(model)
    assert skops.io.get_untrusted_types(data=data) == ["sktreepce.PCERegressor"]
    loaded = skops.io.loads(data, trusted=["sktreepce.PCERegressor"])
    for twin in loaded, clone(loaded).fit(X, y):
        assert_allclose(shares(twin), shares(model), atol=1e-9)
    assert repr(pickle.loads(pickle.dumps(inputs))) == repr(inputs)


def test_intervals_hold_the_conditional_indices(rng):
    X = initial_runs(SUM, 100)
    y = X.sum(axis=1) + rng.normal(0, 0.5, 100)
    found = sk.sobol_intervals(
        PCERegressor(distributions=SUM).fit(X, y), X, y, n_resamples=6
    )
    low, high = found.first_order_interval
    assert np.all((low < REFERENCES["sum"][2][0]) & (REFERENCES["sum"][2][0] < high))
    assert np.max(high - low) < 0.15


def test_the_transformer_takes_the_correlation_and_no_constraint():
    X = initial_runs(SUM, 30)
    assert sk.NatafTransformer(SUM).fit(X).correlation_[1, 2] == 0.9
    with pytest.raises(ValueError, match="no constraint"):
        sk.NatafTransformer(TRIANGLE).fit(initial_runs(TRIANGLE, 30))


def test_a_sample_gives_its_gaussian_copula(rng):
    Z = rng.multivariate_normal([0] * 3, [[1, 0.7, 0], [0.7, 1, 0], [0, 0, 1]], 3000)
    observed = pd.DataFrame(np.exp(Z), columns=["a", "b", "c"])
    inputs = InputDistribution.from_sample(observed)
    assert_allclose(
        inputs.correlation, [[1, 0.7, 0], [0.7, 1, 0], [0, 0, 1]], atol=0.03
    )
    # The runs need not be among the observations, or within their range.
    X = pd.DataFrame(np.exp(rng.uniform(-4, 4, (300, 3))), columns=observed.columns)
    model = sk.TreePCERegressor(distributions=inputs).fit(X, np.log(X["a"]))
    assert_allclose(shares(model)[2], [0.755, 0.245, 0], atol=0.03)
    assert len(sk.suggest_runs(model, X, 3)) == 3
    with pytest.warns(UserWarning, match="only through a sample of 3000 rows"):
        sk.exceedance_probability(model, 3.2)


def test_a_sample_that_no_copula_describes_is_used_itself(rng):
    X = rng.uniform(-1, 1, (1500, 3))
    X[:, 1] = X[:, 0] ** 2 + 0.1 * X[:, 1]
    inputs = InputDistribution.from_sample(X)
    assert inputs.correlation is None
    model = PCERegressor(distributions=inputs).fit(X, X[:, 1])
    explained = 1 - (0.01 / 3) / X[:, 1].var()
    expected = [
        [explained, 1, 0],
        [0, 1 - explained, 0],
        [explained / 2, 1 - explained / 2, 0],
    ]
    assert_allclose(shares(model), expected, atol=0.02)
    rows = {tuple(row) for row in X[:, :2]}
    assert {tuple(row) for row in initial_runs(inputs, 50)[:, :2]} <= rows


def test_a_main_effect_under_a_sample_is_not_the_noise_of_a_few_rows(rng):
    a, kind = rng.uniform(-1, 1, 2000), rng.choice(3, 2000, p=[0.9, 0.08, 0.02])
    b = a**2 + 0.5 * rng.standard_normal(2000) + 3 * (kind == 2)
    rows = pd.DataFrame({"a": a, "b": b, "kind": np.array([*"pqr"])[kind]})
    model = PCERegressor(distributions=InputDistribution.from_sample(rows))
    model.fit(rows[:200], b[:200])
    effect = sk.main_effect(model, "a", grid=np.linspace(-0.9, 0.9, 19))
    assert_allclose(effect.values, effect.grid**2 + 0.06, atol=0.15)
    means = rows.groupby("kind")["b"].mean()
    found = sk.main_effect(model, "kind", grid=means.index)
    assert_allclose(found.values, means, atol=0.03)


def test_fractions_of_a_whole_stay_so(rng):
    X = rng.dirichlet([2] * 4, 2000)
    inputs = InputDistribution.from_sample(X)
    first, total, shapley = shares(PCERegressor(distributions=inputs).fit(X, X[:, 0]))
    # One, two or three of the others explain 1/9, 1/3 or all of the first.
    assert_allclose(first, [1, 1 / 9, 1 / 9, 1 / 9], atol=0.05)
    assert_allclose(total, 0, atol=0.005)
    assert shapley[0] == pytest.approx(1 - (1 / 9 + 1 / 3 + 1) / 4, abs=0.04)


def test_tied_rows_and_labels_give_the_indices_of_the_table_itself(rng):
    kind = rng.choice(["oak", "ash", "elm"], 600)
    size = rng.integers(2, size=600) + (kind == "oak") + 3 * (kind == "elm")
    X = pd.DataFrame({"size": size, "kind": kind})
    y = X["size"] + 2.0 * (kind == "ash")
    model = sk.TreePCERegressor(distributions=InputDistribution.from_sample(X)).fit(
        X, y
    )
    first = (
        np.array([y.groupby(X[name]).transform("mean").var() for name in X]) / y.var()
    )
    loaded = pickle.loads(pickle.dumps(model))
    for own in model, loaded, clone(loaded).fit(X, y):
        assert_allclose(shares(own)[:2], [first, 1 - first[::-1]], atol=0.01)


def test_a_normal_copula_of_openturns_is_exact():
    matrix = ot.CorrelationMatrix([[1, 0, 0], [0, 1, 0.9], [0, 0.9, 1]])
    pair = ot.NormalCopula(ot.CorrelationMatrix([[1, 0.9], [0.9, 1]]))
    blocks = ot.BlockIndependentCopula([ot.IndependentCopula(1), pair])
    marginals = [ot.Normal(), ot.Normal(), ot.Normal(0, 2)]
    for joint in (
        ot.Normal([0] * 3, [1, 1, 2], matrix),
        ot.JointDistribution(marginals, blocks),
    ):
        found = sk.exceedance_probability(fitted(joint, lambda a, b, c: b - c / 2), 0.1)
        assert found.probability == pytest.approx(N.sf(0.1 / 0.2**0.5), rel=0.01)
        assert len(pickle.dumps(fitted(joint, added))) < 1e5


def test_any_other_copula_of_openturns_is_sampled():
    joint = ot.JointDistribution([ot.Uniform(0, 1)] * 2, ot.ClaytonCopula(3))
    ot.RandomGenerator.SetSeed(5)
    first = ot.RandomGenerator.Generate()
    ot.RandomGenerator.SetSeed(5)
    model = pickle.loads(pickle.dumps(fitted(joint, added)))
    assert ot.RandomGenerator.Generate() == first
    a, b = np.transpose(joint.getSample(10**6))
    found = sk.exceedance_probability(model, 0.02, tail="lower")
    assert found.probability == pytest.approx(np.mean(a + b < 0.02), rel=0.06)
    bins = pd.Series(a + b).groupby((200 * a).astype(int)).mean()
    assert model.sobol_indices_.first_order[0] == pytest.approx(
        bins.var() / np.var(a + b), abs=0.01
    )
    with pytest.warns(UserWarning, match="only through a sample"):
        sk.exceedance_probability(model, 2e-5, tail="lower")
    with pytest.raises(ValueError, match="joint distribution already"):
        InputDistribution(joint, constraint="x0 < x1")
