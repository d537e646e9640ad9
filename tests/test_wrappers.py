"""Searches, pipelines and transformed targets give results in the user's own terms."""

import re
import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import preprocessing as pre
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import sktreepce as sk
from sktreepce import PCERegressor, TreePCERegressor, plot
from sktreepce._distributions.marginals import AtomicMarginal
from sktreepce._wrappers.columns import TransformedColumns

matplotlib.use("agg")

U = np.random.default_rng(0).random((200, 3))
X = pd.DataFrame(U * [100, 2, 1] + [1000, 1, 5], columns=["level", "width", "idle"])
Y = 2.0 * (X["level"] > 1030) + X["width"]
# Of the step and of the line, under the runs' own distribution.
PARTS = np.array([np.var(Y - X["width"]), np.var(X["width"]), 0])
SHARES = PARTS / PARTS.sum()

STEPS = {
    "standard": pre.StandardScaler(),
    "frames": pre.MinMaxScaler().set_output(transform="pandas"),
    "log with no inverse": pre.FunctionTransformer(np.log),
    "negated": pre.FunctionTransformer(np.negative),
    "reciprocal": pre.FunctionTransformer(np.reciprocal),
    "squared": ColumnTransformer(
        [("s", pre.FunctionTransformer(np.square), ["level"])], remainder="passthrough"
    ),
    "imputed": make_pipeline(SimpleImputer(), "passthrough", pre.RobustScaler()),
    "selected": SelectKBest(f_regression, k=2),
    "reordered": ColumnTransformer(
        [("a", "passthrough", ["width"]), ("b", pre.StandardScaler(), ["level"])]
    ),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("step", STEPS)
def test_pipeline_speaks_of_its_own_inputs(step):
    model = make_pipeline(STEPS[step], TreePCERegressor()).fit(X, Y)
    indices = sk.sobol_indices(model)
    assert indices.feature_names == tuple(X)
    assert_allclose(indices.first_order, SHARES, atol=1e-3)
    assert_allclose(sk.shapley_effects(model), SHARES, atol=1e-3)
    assert sk.second_order_indices(model).shape == (3, 3)
    assert sk.group_indices(model, "width").closed == pytest.approx(SHARES[1], abs=1e-3)
    assert_allclose(sk.pick_freeze_indices(model, 1024).total_order, SHARES, atol=0.02)

    effect = sk.main_effect(model, "level")
    assert_allclose(effect.grid[[0, -1]], [X["level"].min(), X["level"].max()])
    away = abs(effect.grid - 1030) > 2
    exact = 2.0 * (effect.grid > 1030) + X["width"].mean()
    assert_allclose(effect.values[away], exact[away], atol=1e-2)

    rules = re.findall(
        r"level ([<>]=?) ([\d.]+)\n.*mean ([\d.]+)", sk.export_text(model)
    )
    for comparison, threshold, mean in rules:
        assert float(threshold) == pytest.approx(1030, abs=1)
        assert float(mean) == pytest.approx(4 if ">" in comparison else 2, abs=0.1)
    assert len(rules) == 2
    ax = plot.PartitionDisplay.from_estimator(model, X, Y, features=[0, 1]).ax_
    (cut,) = ax.collections[1].get_segments()
    assert_allclose(cut, [[1030, 1], [1030, 3]], rtol=0.02)


@pytest.mark.parametrize(
    "step", [pre.PowerTransformer(), pre.QuantileTransformer(n_quantiles=50)]
)
@given(st.lists(st.floats(0.01, 0.99), min_size=1, max_size=4))
def test_restoring_undoes_a_curved_step(step, levels):
    skewed = np.exp(4 * U[:, :1])
    if not hasattr(step, "columns_"):
        marginal = AtomicMarginal.from_sample(step.fit_transform(skewed)[:, 0])
        step.columns_ = TransformedColumns([("step", step)], ["x"], [marginal])
    x = np.quantile(skewed, levels)
    assert_allclose(step.columns_.restore(0, step.transform(x[:, None])[:, 0]), x, 1e-9)


@pytest.mark.parametrize(
    "function, sign", [(np.reciprocal, 1), (np.reciprocal, -1), (np.square, 1)]
)
def test_step_that_turns_at_zero_is_followed_on_the_runs_side(make, function, sign):
    table = pd.DataFrame({"a": sign * (1 + U[:, 0]), "b": U[:, 1] - 0.5})
    step = ("f", pre.FunctionTransformer(function), ["a"])
    steps = ColumnTransformer([step], remainder="passthrough")
    marginals = [sorted(function(sign * np.array([1.0, 2.0]))), (-0.5, 0.5)]
    model = make_pipeline(steps, make(distributions=marginals))
    model.fit(table, function(table["a"]) + table["b"])
    with warnings.catch_warnings(action="error", category=UserWarning):
        a, b = (sk.main_effect(model, name) for name in table)
        batch = sk.suggest_runs(model, table, 8)
    assert_allclose(a.values, function(a.grid), atol=1e-3)
    assert_allclose(np.sort(sign * a.grid)[[0, -1]], [1, 2], atol=0.05)
    assert_allclose(b.grid[[0, -1]], [-0.5, 0.5], atol=0.05)
    assert (sign * batch["a"]).between(1, 2).all()


def test_inputs_of_both_signs_are_not_passed_off_as_positive():
    table = X.assign(width=X["width"] - 2)
    model = make_pipeline(STEPS["reciprocal"], pre.StandardScaler(), PCERegressor(1))
    with pytest.raises(ValueError, match=r"'functiontransformer'.*not a rising"):
        sk.sobol_indices(model.fit(table, Y))
    steps = pre.FunctionTransformer(np.square), pre.MinMaxScaler()
    model = make_pipeline(*steps, PCERegressor(1, distributions=[(0, 1)] * 3))
    model.fit(table, table["width"] ** 2)
    assert_allclose(sk.sobol_indices(model).first_order, [0, 1, 0], atol=1e-9)
    with pytest.warns(UserWarning, match="hides the sign of 'width'"):
        effect = sk.main_effect(model, "width")
    assert_allclose(effect.values, effect.grid**2, atol=1e-9)
    with pytest.raises(ValueError, match="'width' has negative values"):
        sk.suggest_runs(model, table, 2)


def test_wrappers_nest_and_a_change_of_units_stays_exact():
    inner = TransformedTargetRegressor(
        TreePCERegressor(), transformer=pre.StandardScaler()
    )
    pipeline = make_pipeline(pre.StandardScaler(), inner)
    search = GridSearchCV(pipeline, {"standardscaler__with_mean": [True]}, cv=2).fit(
        X, Y
    )
    indices = sk.sobol_indices(search)
    assert indices.sampling_error == 0
    assert_allclose([indices.mean, indices.variance], [Y.mean(), PARTS.sum()])
    low, high = sk.sobol_intervals(search, X, Y, n_resamples=4).total_order_interval
    assert (low <= SHARES + 1e-9).all()
    assert (high >= SHARES).all()
    assert high[2] < 0.01
    for display in (plot.SobolIndicesDisplay, plot.TreePCEIndicesDisplay):
        assert (
            display.from_estimator(search).ax_.get_yticklabels()[0].get_text()
            == "level"
        )
    path = plot.TSEPathDisplay.from_estimator(search, X, Y)
    alone = TreePCERegressor().fit(X, Y).tse_path_ / len(Y)
    assert_allclose([path.train_error[0], path.test_error[0]], alone[0], rtol=1e-6)
    assert "level <" in plot.TreeDisplay.from_estimator(search).labels_[0].get_text()


@pytest.mark.parametrize("sign", [1, -1])
def test_curved_target_is_analysed_in_its_own_units(sign):
    marginals = [stats.norm(0, 0.5), stats.norm(0, 0.25)]
    runs = sk.initial_runs(marginals, 40)
    y = np.exp(runs.sum(axis=1))
    model = TransformedTargetRegressor(
        PCERegressor(distributions=marginals),
        func=lambda y: sign * np.log(y),
        inverse_func=lambda t: np.exp(sign * t),
    ).fit(runs, y)
    output = stats.lognorm(np.hypot(0.5, 0.25))
    first = np.expm1([0.25, 0.0625]) / np.expm1(0.3125)
    indices = sk.sobol_indices(model)
    assert 0 < indices.sampling_error < 0.005
    assert_allclose(indices.first_order, first, atol=0.005)
    assert_allclose([indices.mean, indices.variance], output.stats(), rtol=0.01)
    intervals = sk.sobol_intervals(model, runs, y, n_resamples=2)
    assert_allclose(intervals.first_order_interval, [first, first], atol=0.005)

    effect = sk.main_effect(model, 0, grid=[-0.5, 0.5])
    assert_allclose(effect.values, np.exp(effect.grid + 0.0625 / 2), rtol=0.005)
    found = sk.output_quantiles(model, [0.1, 0.95])
    assert_allclose(found.quantiles, output.ppf([0.1, 0.95]), rtol=0.01)
    assert (found.interval.low <= found.quantiles).all()
    result = sk.exceedance_probability(model, 2.0)
    assert (result.threshold, result.tail) == (2.0, "upper")
    assert result.probability == pytest.approx(output.sf(2.0), rel=0.03)
    with pytest.raises(ValueError, match="threshold=-1 is outside"):
        sk.exceedance_probability(model, -1.0)


def test_suggested_runs_are_in_the_users_units_and_order():
    steps = ColumnTransformer(
        [("scaled", pre.MinMaxScaler(), ["idle", "level", "width"])]
    )
    model = make_pipeline(steps, TreePCERegressor(distributions=[(0, 1)] * 3)).fit(X, Y)
    batch = sk.suggest_runs(model, X, 8)
    assert list(batch) == list(X)
    assert ((batch >= X.min()) & (batch <= X.max())).all(axis=None)
    assert (abs(batch["level"] - 1030) < 2).sum() >= 2


def test_boundary_is_restated_in_the_users_inputs():
    y = X["idle"] + 3.0 * (X["level"] + 50 * X["width"] > 1150)
    regimes = sk.RegimePCERegressor(TreePCERegressor())
    model = make_pipeline(pre.StandardScaler(), regimes).fit(X, y)
    slope, level = re.search(
        r"level \+ ([\d.]+)·width > (\d+)", sk.export_text(model)
    ).groups()
    assert (float(slope), float(level)) == pytest.approx((50, 1150), rel=0.03)
    display = plot.BoundaryDisplay.from_estimator(model, X, y)
    assert ((display.score > display.threshold) == (y > 7)).mean() > 0.99


def test_labels_and_fields_pass_through():
    table = X.assign(idle=np.where(U[:, 2] > 0.5, "wet", "dry"))
    steps = ColumnTransformer(
        [("s", pre.StandardScaler(), ["width"])], remainder="passthrough"
    )
    steps.set_output(transform="pandas")
    y = X["width"] + (U[:, 2] > 0.5)
    model = make_pipeline(steps, TreePCERegressor()).fit(table, y)
    effect = sk.main_effect(model, "idle", grid=["wet", "dry"])
    assert_allclose(effect.values, X["width"].mean() + np.array([1, 0]))
    assert plot.ParallelCoordinatesDisplay.from_estimator(
        model, table
    ).labels.keys() == {2}

    field = make_pipeline(STEPS["reordered"], sk.FieldPCERegressor(PCERegressor()))
    display = plot.PointwiseIndicesDisplay.from_estimator(
        field.fit(X, U[:, :2] * [1, 0.9])
    )
    assert_allclose(display.indices.total_order, np.eye(3)[:2], atol=1e-9)
    assert_allclose(plot.CurveDisplay.from_estimator(field, X).y_pred[:, 0], U[:5, 0])


def test_imputed_values_are_drawn_in_the_users_units():
    table = X.assign(width=X["width"].mask(X.index == 3))
    model = make_pipeline(STEPS["imputed"], PCERegressor(1)).fit(table, Y)
    drawn = plot.ParallelCoordinatesDisplay.from_estimator(model, table).X[:, 1]
    assert_allclose(
        np.sort(drawn), np.sort(table["width"].fillna(table["width"].mean()))
    )


def test_caveats_use_the_users_names():
    table = X.assign(idle=X["width"] + U[:, 2] / 10)
    model = make_pipeline(pre.StandardScaler(), TreePCERegressor()).fit(table, Y)
    with pytest.warns(UserWarning, match="'width' and 'idle'"):
        sk.shapley_effects(model)


@pytest.mark.parametrize(
    "step, reason",
    [
        (PCA(), r"'pca' \(PCA\) makes a column that is not a rising or falling"),
        (sk.NatafTransformer(), "'nataftransformer'"),
        (pre.FunctionTransformer(np.abs), "not a rising or falling"),
        (pre.FunctionTransformer(lambda A: A - A.mean(axis=0)), "the other rows"),
        (pre.FunctionTransformer(lambda A: np.c_[A, A**3]), "several columns from one"),
        (pre.OrdinalEncoder(), "as an encoder does"),
    ],
)
def test_step_that_hides_the_inputs_is_named(step, reason):
    model = make_pipeline(pre.StandardScaler(), step, PCERegressor(1)).fit(X, Y)
    with pytest.raises(ValueError, match=reason + r".*pipeline\[-1\]"):
        sk.sobol_indices(model)


def test_quantiles_need_no_inputs_names():
    model = make_pipeline(PCA(), PCERegressor(1)).fit(X, X["level"])
    assert sk.output_quantiles(model, 0.5).quantiles == pytest.approx(1050, abs=6)


def test_other_refusals():
    with pytest.raises(TypeError, match="refit=False"):
        sk.sobol_indices(GridSearchCV(PCERegressor(1), {}, refit=False).fit(X, Y))
    field = sk.FieldPCERegressor(PCERegressor(1))
    with pytest.raises(TypeError, match="scale_outputs=True"):
        sk.sobol_indices(TransformedTargetRegressor(field).fit(X, U))
    model = make_pipeline(STEPS["reordered"], PCERegressor(1)).fit(X, Y)
    with pytest.raises(ValueError, match="drops 'idle'"):
        sk.main_effect(model, "idle")
    with pytest.raises(ValueError, match="drops 'idle'"):
        sk.suggest_runs(model, X, 2)


def test_last_step_is_not_drawn_over_raw_data_in_silence():
    model = make_pipeline(STEPS["frames"], TreePCERegressor()).fit(X, Y)
    with pytest.warns(UserWarning, match="'level' lie far outside.*whole pipeline"):
        plot.PartitionDisplay.from_estimator(model[-1], X, Y)
