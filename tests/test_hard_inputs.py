"""Kinds of input that break surrogate tools. Each one holds for every estimator."""

import itertools
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import relative_mse, splits_of
from scipy import stats

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["Q [m3/s]", "a,b", "$x_1", "débit"]
# The paper's setting has a fixed degree and no guard against overfitting.
self_tuning = pytest.mark.parametrize("kind", ["tree", "sum", "pce", "sse"])
with_solver = pytest.mark.parametrize("kind", ["tree", "paper", "pce", "sse"])
trees = pytest.mark.parametrize("kind", ["tree", "paper"])
SOLVERS = ["lstsq", "lars", "lasso_lars_cv"]


def jump(X):
    return (X[:, 0] > 0.4) * (2 + X[:, 1]) + X[:, 1] ** 2


def runs(rng, n_rows=120, d=2):
    X = rng.random((n_rows, d))
    return X, jump(X) + 0.05 * rng.standard_normal(n_rows)


def draw(marginals, n_rows, rng):
    return np.column_stack(
        [marginal.rvs(n_rows, random_state=rng) for marginal in marginals]
    )


def assert_same_indices(model, reference, atol=1e-6):
    ours, theirs = model.sobol_indices_, reference.sobol_indices_
    assert_allclose(ours.first_order, theirs.first_order, atol=atol)
    assert_allclose(ours.total_order, theirs.total_order, atol=atol)


def assert_valid_indices(model):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The training inputs are dependent")
        warnings.filterwarnings("ignore", "The model is constant")
        indices = model.sobol_indices_
    first, total = indices.first_order, indices.total_order
    assert ((first >= 0) & (first <= total) & (total <= 1)).all()
    assert first.sum() <= 1 + 1e-9
    assert np.isfinite([indices.mean, indices.variance]).all()


@pytest.mark.parametrize(
    ("value", "marginal"), [(0.0, None), (-3.7e9, None), (0.5, (0, 1)), (2.0, (2, 2))]
)
def test_constant_column(make, rng, value, marginal):
    X = rng.random((80, 3))
    X[:, 1] = value
    model = make(distributions=[(0, 1), marginal, (0, 1)]).fit(X, X[:, 0] + 2 * X[:, 2])
    assert_allclose(model.sobol_indices_.first_order, [0.2, 0, 0.8], atol=1e-6)
    assert model.sobol_indices_.total_order[1] < 1e-12


def test_only_constant_columns(make, rng):
    y = rng.random(30)
    model = make().fit(np.ones((30, 2)), y)
    assert_allclose(model.predict([[1.0, 1.0], [5.0, 0.0]]), y.mean(), atol=0.05)
    assert_valid_indices(model)


@pytest.mark.parametrize("value", [192.53, 0.0, -1e-30])
def test_constant_output(make, rng, value):
    X = rng.random((60, 2))
    model = make().fit(X, np.full(60, value))
    assert_allclose(model.predict(X + 1), value, rtol=1e-14)
    with pytest.warns(UserWarning, match="constant") as caught:
        indices = model.sobol_indices_
        assert not model.feature_importances_.any()
    assert len(caught) == 1
    assert not indices.first_order.any() and not indices.total_order.any()
    assert indices.variance == 0
    assert indices.mean == pytest.approx(value, rel=1e-14)


@trees
def test_constant_output_gives_one_leaf(make, rng):
    model = make().fit(rng.random((60, 2)), np.full(60, 192.53))
    assert model.get_n_leaves() == model.n_coefficients_ == 1
    assert_array_equal(model.tree_pce_indices_, 0)
    assert_array_equal(model.tse_path_, [0])


@with_solver
@pytest.mark.parametrize("solver", SOLVERS)
def test_output_constant_on_half_the_domain(make, kind, rng, solver):
    X = rng.random((120, 2))
    flat = X[:, 0] < 0.5
    y = np.where(flat, 192.53, 195 + X[:, 1])
    model = make(2, solver=solver, distributions=[(0, 1)] * 2).fit(X, y)
    assert_valid_indices(model)
    if kind != "pce":
        assert_allclose(model.predict(X[flat]), 192.53, atol=0.05)


@pytest.mark.parametrize("kind", ["tree", "paper", "sum"])
@pytest.mark.parametrize(("low", "high"), [(0.0, 1.0), (0.1, 0.3), (1e6 + 0.1, 1e6)])
def test_exact_step_stops_growing(make, kind, rng, low, high):
    X = rng.random((200, 2))
    y = np.where(X[:, 0] > 0.5, high, low)
    model = make(distributions=[(0, 1)] * 2).fit(X, y)
    assert model.sobol_indices_.total_order[1] < 1e-12
    if kind == "sum":
        assert model.n_coefficients_ <= 2 * model.n_estimators
        assert relative_mse(model, X, y) < 0.02
    else:
        assert model.get_n_leaves() == model.n_coefficients_ == 2
        assert relative_mse(model, X, y) < 1e-12


def test_exact_polynomial_is_not_split_on_rounding_noise(make, rng):
    X = rng.random((200, 2))
    y = 0.1 + X[:, 0] * X[:, 1] / 3
    model = make().fit(X, y)
    assert relative_mse(model, X, y) < 1e-16
    assert model.n_coefficients_ <= 12


def test_units_of_the_output(make, kind, rng):
    X, y = runs(rng)
    reference = make().fit(X, y)
    for factor in (1e-9, 1e12, -3.0):
        model = make().fit(X, factor * y)
        assert_allclose(model.predict(X) / factor, reference.predict(X), atol=1e-6)
        assert_same_indices(model, reference)
        if kind in ("tree", "paper"):
            assert splits_of(model) == splits_of(reference)


@pytest.mark.parametrize("offset", [1e9, -1e11])
def test_large_offset_of_the_output(make, rng, offset):
    X = rng.random((100, 2))
    model = make(distributions=[(0, 1)] * 2).fit(X, offset + X[:, 0] + 2 * X[:, 1])
    assert_allclose(model.sobol_indices_.first_order, [0.2, 0.8], atol=1e-4)
    assert model.sobol_indices_.variance == pytest.approx(5 / 12, rel=1e-3)


@pytest.mark.parametrize("declared", [False, True])
def test_units_of_the_inputs(make, rng, declared):
    X, y = runs(rng)
    new = rng.random((200, 2))

    def fit(scale, shift):
        marginals = list(zip(shift, shift + scale, strict=True)) if declared else None
        model = make(distributions=marginals).fit(shift + scale * X, y)
        return model, model.predict(shift + scale * new)

    reference, expected = fit(np.ones(2), np.zeros(2))
    for scale, shift in [([1e-6, 1e9], [0, 0]), ([1, 1], [1e6, -1e6])]:
        model, predictions = fit(np.array(scale), np.array(shift))
        assert_allclose(predictions, expected, atol=1e-5)
        assert_same_indices(model, reference)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_failed_runs_are_counted_and_located(make, rng, bad):
    X, y = runs(rng, 30, 4)
    frame = pd.DataFrame(X, columns=NAMES, copy=True)
    frame.iloc[[3, 7, 8], 1] = bad
    with pytest.raises(ValueError, match="3 in column 'a,b'"):
        make().fit(frame, y)
    y[[4, 5]] = bad
    with pytest.raises(ValueError, match="2 in y"):
        make().fit(X, y)
    with pytest.raises(ValueError, match="1 in column 'x1'"):
        make().fit(X[:, :2], X[:, 0]).predict([[0.5, bad]])


@pytest.mark.parametrize(
    "column",
    [
        pd.array([1.0, None, 2.0, None], dtype="Float64"),
        pd.array([1, None, 2, None], dtype="Int64"),
        pd.array([True, None, False, None], dtype="boolean"),
        np.array([1.0, None, 2.0, None], dtype=object),
        np.array([1.0, pd.NA, 2.0, pd.NA], dtype=object),
    ],
)
def test_missing_values_of_any_spelling(make, column):
    frame = pd.DataFrame({"a": [0.1, 0.2, 0.3, 0.4], "b": column})
    with pytest.raises(ValueError, match="2 in column 'b'"):
        make().fit(frame, frame["a"])
    with pytest.raises(ValueError, match="2 in y"):
        make().fit(frame[["a"]], frame["b"])


def test_nulls_and_masks_are_missing_values(make):
    frame = pl.DataFrame({"a": [0.1, 0.2, 0.3], "b": [1, None, 2]})
    with pytest.raises(ValueError, match="1 in column 'b'"):
        make().fit(frame, frame["a"])
    masked = np.ma.masked_equal([[0.1, 1], [0.2, -999], [0.3, 2]], -999)
    with pytest.raises(ValueError, match="1 in column 'x1'"):
        make().fit(masked, [1, 2, 3])
    with pytest.raises(ValueError, match="1 in y"):
        make().fit(masked[:, :1], masked[:, 1])


def test_narrow_normal_far_from_zero(make, rng):
    marginal = stats.norm(10, 0.1)
    X = draw([marginal], 300, rng)
    model = make(6, distributions=[marginal]).fit(X, np.sin(10 * X[:, 0]))
    variance = (1 - np.cos(200) * np.exp(-2)) / 2 - np.sin(100) ** 2 * np.exp(-1)
    assert model.sobol_indices_.variance**0.5 == pytest.approx(variance**0.5, abs=0.01)


@pytest.mark.parametrize(
    "marginal", [stats.truncnorm(-1.5, 1.5), stats.truncnorm(6, 9)]
)
def test_truncated_normal(make, rng, marginal):
    X = draw([marginal], 100, rng)
    indices = make(distributions=[marginal]).fit(X, X[:, 0]).sobol_indices_
    assert indices.mean == pytest.approx(marginal.mean(), abs=1e-6)
    assert indices.variance == pytest.approx(marginal.var(), rel=1e-4)


@pytest.mark.parametrize("sigma", [1.0, 0.5])
def test_lognormal_input(make, kind, rng, sigma):
    marginal = stats.lognorm(sigma)
    X = draw([marginal], 500, rng)
    model = make(6 if kind == "paper" else None, distributions=[marginal])
    indices = model.fit(X, 1 / X[:, 0]).sobol_indices_
    assert indices.mean == pytest.approx(marginal.mean(), rel=0.01)
    assert indices.variance == pytest.approx(marginal.var(), rel=0.1)


@pytest.mark.parametrize(
    "marginal", [stats.t(3), stats.cauchy(), stats.pareto(1.5, -2)]
)
def test_inputs_without_moments(make, rng, marginal):
    X = draw([marginal], 300, rng)
    indices = make(distributions=[marginal]).fit(X, np.arctan(X[:, 0])).sobol_indices_
    exact = np.arctan(marginal.ppf((np.arange(10_000) + 0.5) / 10_000))
    assert indices.mean == pytest.approx(exact.mean(), abs=0.02)
    assert indices.variance == pytest.approx(exact.var(), rel=0.05)


@pytest.mark.parametrize(
    "marginal", [stats.binom(2, 0.5), stats.bernoulli(0.2), stats.poisson(2)]
)
def test_discrete_input_with_fewer_values_than_the_degree(make, rng, marginal):
    marginals = [stats.norm(), marginal]
    X = draw(marginals, 200, rng)
    indices = make(5, distributions=marginals).fit(X, X.sum(axis=1)).sobol_indices_
    expected = np.array([1, marginal.var()]) / (1 + marginal.var())
    assert_allclose(indices.first_order, expected, atol=1e-4)


@pytest.mark.parametrize(
    "third", [lambda X: X[:, 0], lambda X: 1 - 3 * X[:, 1], lambda X: X.sum(axis=1)]
)
def test_collinear_columns(make, rng, third):
    X = rng.random((400, 2))
    y = np.sin(2 * X[:, 0]) + X[:, 1] ** 2
    X = np.column_stack([X, third(X)])
    model = make().fit(X[:120], y[:120])
    assert relative_mse(model, X[120:], y[120:]) < 0.01
    assert_valid_indices(model)


@pytest.mark.parametrize("levels", [(2, 2, 2, 2), (3, 4, 5), (9, 9)])
def test_factorial_grid(make, levels):
    X = np.array(list(itertools.product(*map(range, levels))), dtype=float)
    model = make().fit(X, X[:, 0] + 2 * X[:, 1])
    shares = np.zeros(len(levels))
    shares[:2] = X[:, 0].var(), 4 * X[:, 1].var()
    assert_allclose(model.sobol_indices_.first_order, shares / shares.sum(), atol=1e-6)
    between = (X[1:] + X[:-1]) / 2
    assert_allclose(
        model.predict(between), between[:, 0] + 2 * between[:, 1], atol=1e-6
    )


@pytest.mark.parametrize("noise", [0.0, 0.05])
@pytest.mark.parametrize("levels", [(2,), (3,), (2, 2), (2, 3)])
def test_few_points_each_run_many_times(make, rng, levels, noise):
    X = rng.integers(0, levels, (200, len(levels))).astype(float)
    y = X[:, 0] ** 2 + X[:, 0] * X[:, -1] - X[:, -1]
    model = make().fit(X, y + noise * rng.standard_normal(200))
    assert relative_mse(model, X, y) < 0.01


@self_tuning
def test_repeated_rows_do_not_fool_leave_one_out(make, rng):
    X, new = rng.random((60, 3)), rng.random((2000, 3))
    y = X[:, 0] + 0.2 * rng.standard_normal(60)
    once = relative_mse(make().fit(X, y), new, new[:, 0])
    repeats = rng.permutation(np.repeat(np.arange(60), rng.integers(2, 9, 60)))
    repeated = relative_mse(make().fit(X[repeats], y[repeats]), new, new[:, 0])
    assert repeated < 1.5 * once + 0.03


@pytest.mark.parametrize(
    ("kind", "parameters"),
    [(kind, {}) for kind in ("tree", "paper", "sum", "pce", "sse")]
    + [(kind, {"degree": 3, "solver": "lasso_lars_cv"}) for kind in ("tree", "pce")],
)
def test_sorted_rows(make, rng, parameters):
    X, y = runs(rng, 150)
    new = rng.random((2000, 2))

    def error(rows):
        model = make(**parameters).fit(X[rows], y[rows])
        return np.median(np.abs(model.predict(new) - jump(new)))

    assert error(np.argsort(X[:, 0])) < 1.5 * error(np.arange(150)) + 0.005


@pytest.mark.parametrize(("n_rows", "d"), [(15, 30), (5, 5), (3, 2), (2, 1), (1, 3)])
def test_fewer_rows_than_terms(make, rng, n_rows, d):
    X = rng.random((n_rows, d))
    model = make().fit(X, 3 * X[:, 0])
    assert np.abs(model.predict(rng.random((100, d))) - 1.5).max() < 3
    assert_valid_indices(model)


@self_tuning
def test_one_active_input_among_thirty_in_fifteen_rows(make, rng):
    X = rng.random((15, 30))
    model = make().fit(X, 3 * X[:, 7])
    assert model.sobol_indices_.first_order[7] > 0.9


@self_tuning
@pytest.mark.parametrize(("n_rows", "d"), [(100, 2), (200, 12), (500, 4)])
def test_pure_noise(make, rng, n_rows, d):
    model = make().fit(rng.random((n_rows, d)), rng.standard_normal(n_rows))
    assert model.score(rng.random((5000, d)), rng.standard_normal(5000)) > -0.05


@pytest.mark.parametrize(
    ("distributions", "message"),
    [
        ({"a,b": (0, 0.5)}, "values of 'a,b' lie outside"),
        ({"a,b": stats.uniform(0.5, 1)}, "values of 'a,b' lie outside"),
        ({"débit": stats.expon(0.5)}, "values of 'débit' lie outside"),
        ({"débit": stats.norm(1e4, 1)}, "values of 'débit' lie outside"),
        ({"débit": stats.binom(1, 0.5)}, "values of 'débit' lie outside"),
        ({"a,b": (1, 0)}, "'a,b'.*low < high"),
        ([(0, 1)] * 3, "3 entries, but X has 4 inputs"),
        ({"debit": (0, 1)}, "unknown input 'debit'.*'débit'"),
    ],
)
def test_distributions_that_do_not_match_the_data(make, rng, distributions, message):
    X, y = runs(rng, 30, 4)
    with pytest.raises(ValueError, match=message):
        make(distributions=distributions).fit(pd.DataFrame(X, columns=NAMES), y)


@pytest.mark.parametrize(
    "rounded", [np.float32, np.vectorize(lambda x: float(f"{x:.6g}"))]
)
@pytest.mark.parametrize(("low", "high"), [(-np.pi, np.pi), (100 + 1 / 3, 100 + 5 / 3)])
def test_rounding_past_a_bound(make, rounded, low, high):
    X = rounded(np.linspace(low, high, 40)[:, None])
    before = X.copy()
    indices = make(distributions=[(low, high)]).fit(X, X[:, 0]).sobol_indices_
    assert indices.variance == pytest.approx((high - low) ** 2 / 12, rel=1e-2)
    assert_array_equal(X, before)


@pytest.mark.parametrize("marginals", [None, [(0, 1), stats.norm(0.5, 0.3)]])
def test_prediction_far_outside_the_data_is_finite_and_flat(make, rng, marginals):
    model = make(distributions=marginals).fit(*runs(rng))
    directions = np.array([[1, 0], [-1, 0], [0, 1], [1, -1]])
    far = model.predict(0.5 + 1e30 * directions)
    assert np.isfinite(far).all()
    assert_array_equal(model.predict(0.5 + 1.7e308 * directions), far)


@self_tuning
@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize(
    "marginals",
    [[stats.norm()] * 3, [stats.lognorm(0.7), stats.gumbel_r(), stats.expon()]],
    ids=["normal", "skewed"],
)
def test_no_blow_up_in_the_tails(make, rng, marginals, declared):
    def kinked(X):
        return np.abs(X[:, 0] - 0.5) + np.clip(X[:, 1] + X[:, 2], 0, 2)

    X, new = draw(marginals, 300, rng), draw(marginals, 20_000, rng)
    model = make(distributions=marginals if declared else None).fit(X, kinked(X))
    truth = kinked(new)
    errors = np.sort((model.predict(new) - truth) ** 2) / truth.var() / len(new)
    assert errors.sum() < 0.15
    assert errors[-10:].sum() < max(errors.sum() / 2, 0.02)
    assert model.sobol_indices_.variance == pytest.approx(truth.var(), rel=0.3)


def test_odd_column_names(make, rng):
    X, y = runs(rng, 60, 4)
    model = make(distributions=dict.fromkeys(NAMES, (0, 1)))
    indices = model.fit(pd.DataFrame(X, columns=NAMES), y).sobol_indices_
    assert list(indices.feature_names) == list(indices.to_frame().index) == NAMES
    assert all(name in repr(indices) for name in NAMES)


def test_other_columns_at_predict(make, rng):
    frame = pd.DataFrame(rng.random((30, 4)), columns=NAMES)
    model = make().fit(frame, frame["a,b"])
    with pytest.raises(ValueError, match="same order as they were in fit"):
        model.predict(frame[NAMES[::-1]])
    with pytest.raises(ValueError, match="seen at fit time, yet now missing"):
        model.predict(frame[NAMES[:3]])


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def test_containers_and_types(make, rng):
    X = rng.integers(0, 100, (50, 2)).astype(float)
    y = np.round(40 * jump(X / 100))
    before = X.copy(), y.copy()
    expected = make().fit(X, y).predict(X)
    for inputs, output in [
        (X.astype(np.float32), y.astype(np.float32)),
        (X.astype(np.uint8), y.astype(np.uint8)),
        (read_only(X), read_only(y)),
        (np.asfortranarray(X), np.repeat(y, 2)[::2]),
        (X.tolist(), tuple(y)),
        (pd.DataFrame(X, index=rng.permutation(50)), pd.Series(y)),
        (pl.DataFrame(X.astype(int), schema=["a", "b"]), pl.Series(y)),
    ]:
        predictions = make().fit(inputs, output).predict(inputs)
        assert predictions.dtype == np.float64
        assert_allclose(predictions, expected, atol=1e-9)
    assert_array_equal(X, before[0])
    assert_array_equal(y, before[1])


def test_booleans(make, rng):
    X = rng.random((80, 5)) < 0.5
    y = X[:, 0] & X[:, 1]
    expected = make().fit(1.0 * X, 1.0 * y).predict(1.0 * X)
    assert_array_equal(make().fit(X, y).predict(X), expected)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize(
    ("values", "advice"),
    [(["1", "2,5", "3,25"], "decimal commas"), (["1.0", "2.0", "#N/A"], "#N/A")],
)
def test_numbers_as_text_are_no_category(make, frame, values, advice):
    table = frame({"depth": [1.0, 2.0, 3.0], "soil": values})
    with pytest.raises(ValueError, match=f"'soil'.*{advice}"):
        make().fit(table, [1, 2, 3])
    with pytest.raises(ValueError, match=f"y holds text.*{advice}"):
        make().fit([[1], [2], [3]], table["soil"])


def test_column_of_dates(make):
    table = pd.DataFrame({"a": [1.0, 2, 3], "day": pd.date_range("2020", periods=3)})
    with pytest.raises(ValueError, match="'day'"):
        make().fit(table, [1, 2, 3])


@with_solver
@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"solver": "lars"},
        {"q_norm": np.inf},
        {"anisotropy": 1.001 ** np.arange(30) ** 1.1},
    ],
)
def test_huge_basis_is_refused_before_allocating(make, rng, parameters):
    X, y = runs(rng, 100, 30)
    model = make(8, **parameters)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"terms, above the limit of \d.*lower"):
            model.fit(X, y)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 50e6


@trees
def test_tree_of_one_leaf(make, rng):
    X = rng.random((50, 2))
    model = make(distributions=[(0, 1)] * 2).fit(X, X[:, 0] + 2 * X[:, 1])
    assert (model.get_n_leaves(), model.get_depth()) == (1, 0)
    assert_allclose(model.feature_importances_, [0.2, 0.8])
    assert_array_equal(model.tree_pce_indices_, 0)
    assert_array_equal(model.apply(X), 0)
    assert_array_equal(list(model.staged_predict(X)), [model.predict(X)])


@pytest.mark.parametrize("link", [np.positive, np.square, lambda x: np.exp(-3 * x)])
def test_dependent_inputs_warn_in_the_indices(make, kind, rng, link):
    X = rng.uniform(-1, 1, (120, 3))
    X[:, 2] = link(X[:, 0]) + 0.1 * X[:, 2]
    model = make().fit(X, X[:, 0] + X[:, 1])
    message = "'x0' and 'x2'.*assume independence.*InputDistribution"
    with pytest.warns(UserWarning, match=message) as caught:
        assert model.sobol_indices_.first_order[1] > 0
    offered = kind in ("tree", "paper")
    assert ("tree_pce_indices_" in str(caught[0].message)) == offered


@pytest.mark.parametrize("seed", range(4))
def test_indices_of_any_model_are_ordered(make, seed):
    rng = np.random.default_rng(seed)
    pool = [stats.norm(), stats.lognorm(1), stats.beta(0.5, 0.5), stats.poisson(1)]
    marginals = [pool[k] for k in rng.permutation(4)[:3]]
    X = draw(marginals, rng.integers(20, 150), rng)
    y = np.sign(X[:, 0] - X[:, 1]) * X[:, 2] + rng.standard_t(2, len(X)) / 10
    assert_valid_indices(make(distributions=marginals if seed % 2 else None).fit(X, y))
