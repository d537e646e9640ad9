"""Categorical inputs: one input each, whatever their labels."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import skops.io
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import cross_val_score

from sktreepce import (
    DesignKFold,
    PCERegressor,
    TreePCERegressor,
    TreePCESumRegressor,
    exceedance_probability,
    export_text,
    initial_runs,
    pick_freeze_indices,
    sobol_intervals,
    suggest_runs,
)
from sktreepce.plot import ParallelCoordinatesDisplay, PartitionDisplay, TreeDisplay

EFFECTS = {"sand": 1.0, "clay": -2.0, "rock": 0.5, "peat": 3.0}
CHANCES = {"sand": 0.1, "clay": 0.2, "rock": 0.3, "peat": 0.4}
MARGINALS = {"flow": (0, 1), "soil": CHANCES}


def study(n_runs=80, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {"flow": rng.random(n_runs), "soil": rng.choice([*EFFECTS], n_runs)}
    )
    return X, (X["soil"].map(EFFECTS) + 2 * X["flow"]).to_numpy()


def variance(values, weights):
    return np.average(
        (values - np.average(values, weights=weights)) ** 2, weights=weights
    )


def test_a_category_has_one_index_under_its_declared_distribution(make):
    X, y = study()
    model = make(3, distributions=MARGINALS).fit(X, y)
    parts = np.array(
        [1 / 3, variance(np.array([*EFFECTS.values()]), [*CHANCES.values()])]
    )
    assert_allclose(model.sobol_indices_.first_order, parts / parts.sum(), atol=2e-3)
    assert model.is_categorical_.tolist() == [False, True]
    assert not model.predict_gradient(X)[:, 1].any()
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


def test_its_default_distribution_is_its_frequencies():
    X, y = study()
    indices = PCERegressor().fit(X, y).sobol_indices_
    parts = np.array([np.var(2 * X["flow"]), np.var(X["soil"].map(EFFECTS))])
    assert_allclose(indices.total_order, parts / parts.sum(), atol=1e-8)


@given(st.permutations(["b", "10", "é", "2"]), st.permutations(range(4)))
def test_spelling_and_order_of_the_labels_change_nothing(names, order):
    X, y = study(40)
    y = y + np.sin(40 * np.arange(40)) / 3
    renamed = X["soil"].map(dict(zip(EFFECTS, names, strict=True)))
    other = X.assign(soil=pd.Categorical(renamed, [names[k] for k in order]))
    assert_array_equal(
        PCERegressor().fit(other, y).predict(other), PCERegressor().fit(X, y).predict(X)
    )


def as_polars(X, kind):
    return pl.DataFrame(X.to_dict("list")).cast({"soil": kind})


@pytest.mark.parametrize(
    ("convert", "setting"),
    [
        (lambda X: X.astype({"soil": "category"}), "from_dtype"),
        (lambda X: X.astype({"soil": object}), "from_dtype"),
        (lambda X: as_polars(X, pl.String), "from_dtype"),
        (lambda X: as_polars(X, pl.Categorical), "from_dtype"),
        (lambda X: as_polars(X, pl.Enum([*EFFECTS, "ice"])), "from_dtype"),
        (lambda X: X.to_numpy(), [1]),
        (lambda X: X.to_numpy().tolist(), [False, True]),
        (lambda X: X.assign(soil=X["soil"].map(CHANCES)), ["soil"]),
    ],
)
def test_every_way_to_pass_a_category(convert, setting):
    (X, y), (new, truth) = study(), study(seed=1)
    model = PCERegressor(categorical_features=setting).fit(convert(X), y)
    assert_allclose(model.predict(convert(new)), truth, atol=0.02)
    assert cross_val_score(model, convert(X), y, cv=DesignKFold(2)).min() > 0.99


def test_fifty_levels_with_a_slope_each(rng):
    slopes, codes = rng.normal(size=50), rng.permutation(np.arange(600) % 50)
    X = np.column_stack([rng.random((600, 2)), codes])
    y = slopes[codes] * (X[:, 0] - 0.5) + X[:, 1] / 2
    model = TreePCESumRegressor(2, categorical_features=[2]).fit(X[:400], y[:400])
    assert model.score(X[400:], y[400:]) > 0.95


def test_an_inert_category_gets_no_share_of_the_noise(rng):
    X = np.column_stack([rng.random(200), np.arange(200) % 40])
    y = X[:, 0] + rng.normal(0, 0.3, 200)
    model = PCERegressor(categorical_features=[1]).fit(rng.permutation(X), y)
    assert model.held_out_error_ > 0.9
    assert model.fit(X, y).sobol_indices_.total_order[1] < 0.01


@pytest.fixture(scope="module")
def tree():
    X, _ = study(120)
    y = X["soil"].isin(["sand", "peat"]) * (5 + np.sin(6 * X["flow"]))
    return TreePCERegressor(p_loc=1, distributions=MARGINALS).fit(X, y), X, y


def test_rules_and_displays_show_labels(tree):
    model, X, y = tree
    text = export_text(model)
    assert "soil in {sand, peat}" in text or "soil in {peat, sand}" in text
    for display in (
        TreeDisplay.from_estimator(model),
        PartitionDisplay.from_estimator(model, X, y),
        ParallelCoordinatesDisplay.from_estimator(model, X, y),
    ):
        display.figure_.canvas.draw()
        texts = display.figure_.findobj(plt.Text)
        assert any(label in text.get_text() for text in texts for label in EFFECTS)
        plt.close(display.figure_)


def test_analyses_use_the_declared_probabilities(tree):
    model, X, y = tree
    assert exceedance_probability(model, 2).probability == pytest.approx(0.5, abs=0.02)
    exact = model.sobol_indices_.total_order
    assert_allclose(pick_freeze_indices(model).total_order, exact, atol=0.02)
    low, high = sobol_intervals(model, X, y, n_resamples=4).total_order_interval
    assert low[1] < exact[1] <= high[1] < low[1] + 0.3


def test_skops_keeps_labels_and_their_distribution(tree):
    model, X, _ = tree
    trusted = ["sktreepce.TreePCERegressor"]
    loaded = skops.io.loads(skops.io.dumps(model), trusted=trusted)
    assert loaded.distributions["soil"] == CHANCES
    assert export_text(loaded) == export_text(model)
    assert_array_equal(loaded.predict(X), model.predict(X))


@pytest.mark.parametrize(
    "convert",
    [lambda X: X.astype({"soil": "category"}), lambda X: as_polars(X, pl.Categorical)],
)
def test_runs_come_with_labels(tree, convert):
    first = initial_runs(MARGINALS, 20)
    assert first["soil"].value_counts().to_dict() == {
        label: 20 * chance for label, chance in CHANCES.items()
    }
    model, X, _ = tree
    batch = suggest_runs(model, convert(X), 12)
    assert list(batch.dtypes) == list(convert(X).dtypes)
    assert len(set(batch["soil"])) > 1
    assert set(batch["soil"]) <= set(EFFECTS)


def test_unseen_and_missing_labels_are_named(tree):
    model, X, _ = tree
    with pytest.raises(ValueError, match=r"'soil' holds 'Sand', which no training run"):
        model.predict(X.assign(soil="Sand"))
    with pytest.raises(ValueError, match="1 missing labels in column 'soil'"):
        model.predict(X.assign(soil=[None, *X["soil"][1:]]))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"categorical_features": None}, "name it in categorical_features"),
        ({"categorical_features": "soil"}, "must be"),
        ({"categorical_features": [True]}, "1 booleans, but X has 2"),
        ({"categorical_features": ["Soil"]}, "Soil"),
        ({"distributions": {"soil": (0, 1)}}, "needs a dict from its labels"),
        ({"distributions": {"soil": {"sand": 1}}}, "no probability to .*'clay'"),
        ({"distributions": {"soil": CHANCES | {"ice": 0.5}}}, "add up to 1.5"),
        ({"distributions": {"soil": [*EFFECTS, "ice"]}}, "no run has 'ice'"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        PCERegressor(**settings).fit(*study())


def test_identifiers_and_one_hot_matrices_are_refused(make):
    X, y = study()
    with pytest.raises(ValueError, match=r"'run' has 80 labels .* identifier"):
        make().fit(X.assign(run=[f"run {k}" for k in X.index]), y)
    with pytest.raises(TypeError, match=r"one-hot.*categorical_features"):
        make().fit(sparse.eye(80, format="csr"), y)


def test_a_smooth_distribution_for_each_label(rng):
    power, rate = rng.uniform(0.3, 1.7, 8), rng.normal(0, 0.4, 8)
    x, codes = rng.random((2, 1200)), rng.integers(8, size=1200)
    X, y = np.c_[x.T, codes], (x[0] + 0.2) ** power[codes] * np.exp(rate[codes] * x[1])
    model = TreePCESumRegressor(4, categorical_features=[2]).fit(X[:200], y[:200])
    assert 1 - model.score(X[200:], y[200:]) < min(1e-4, 10 * model.held_out_error_)
