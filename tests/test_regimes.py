"""The regime model finds known boundaries, and invents none."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.model_selection import GridSearchCV

from sktreepce import (
    PCERegressor,
    RegimePCERegressor,
    SSERegressor,
    TreePCERegressor,
    TreePCESumRegressor,
    export_text,
    pick_freeze_indices,
    shapley_effects,
    sobol_intervals,
)
from sktreepce._sensitivity import sampled

QUICK = TreePCESumRegressor(n_estimators=2)
NEW = np.random.default_rng(1).random((4000, 5))


def plane(x):
    return x[0] - 0.7 * x[1] + 0.5 * x[2] > 0.45


# The true regime of each run, and the output in each regime.
PROBLEMS = {
    "jump": (plane, lambda x: [x[0] * x[1], 2 + np.sin(3 * x[3])]),
    "overlap": (plane, lambda x: [np.sin(4 * x[3]) + x[0], 2 * x[1] - x[3] + 0.5]),
    "kink": (
        plane,
        lambda x: [x[3] ** 2, x[3] ** 2 + 3 * x[0] - 2.1 * x[1] + 1.5 * x[2] - 1.35],
    ),
    "closed": (
        lambda x: np.hypot(x[0] - 0.55, x[2] - 0.4) < 0.3,
        lambda x: [x[1], 2 + x[0]],
    ),
    "small": (lambda x: x[1] + x[2] + x[3] > 2.2, lambda x: [x[0] * x[1], 3 + x[0]]),
    "three": (
        lambda x: np.digitize(x[0] + 0.8 * x[3], [0.6, 1.15]),
        lambda x: [x[1], 2 - x[2] ** 2, 4 + x[1] * x[2]],
    ),
}


def simulate(name, X):
    regime, outputs = PROBLEMS[name]
    return np.choose(regime(X.T).astype(int), outputs(X.T))


def runs(name, n_rows=250):
    X = np.random.default_rng(0).random((n_rows, 5))
    return X, simulate(name, X)


@cache
def fitted(name):
    return RegimePCERegressor(QUICK, distributions=[(0, 1)] * 5).fit(*runs(name))


def agreement(found, true):
    """Return the share of rows whose found regime stands for their true one."""
    return pd.crosstab(found, true).max(axis=1).sum() / len(true)


@pytest.mark.parametrize("name", PROBLEMS)
def test_regimes_are_found_without_labels(name):
    model, true = fitted(name), PROBLEMS[name][0](NEW.T)
    assert model.n_regimes_ == len(model.boundaries_) + 1 == len(np.unique(true))
    assert agreement(model.apply(NEW), true) > 0.96
    peer = ExtraTreesRegressor(random_state=0).fit(*runs(name))
    y = simulate(name, NEW)
    assert 1 - model.score(NEW, y) < 0.5 * (1 - peer.score(NEW, y))


def test_a_jump_is_found_under_noise(rng):
    X, y = runs("jump")
    model = RegimePCERegressor(QUICK).fit(X, y + rng.normal(0, 0.3, len(y)))
    assert model.n_regimes_ == 2
    assert agreement(model.apply(NEW), plane(NEW.T)) > 0.96


def test_a_boundary_states_its_plane_share_and_jump():
    (boundary,), (X, _) = fitted("jump").boundaries_, runs("jump")
    expected = {"x0": 1.0, "x1": -0.7, "x2": 0.5}
    assert boundary.coefficients == pytest.approx(expected, abs=0.06)
    assert boundary.threshold == pytest.approx(0.45, abs=0.05)
    assert (boundary.below, boundary.above, boundary.n_runs) == ((0,), (1,), 250)
    assert boundary.share == pytest.approx(plane(X.T).mean())
    near = NEW[np.abs(NEW[:, :3] @ [1, -0.7, 0.5] - 0.45) < 0.03]
    below, above = PROBLEMS["jump"][1](near.T)
    assert boundary.jump == pytest.approx(np.mean(above - below), rel=0.1)
    assert abs(fitted("kink").boundaries_[0].jump) < 0.05


def test_a_steep_front_is_reported_at_its_middle():
    X, _ = runs("jump", 200)
    y = np.tanh(14 * (X[:, 1] + 0.6 * X[:, 4] - 0.9)) + X[:, 0] ** 2
    (boundary,) = RegimePCERegressor(QUICK).fit(X, y).boundaries_
    assert boundary.coefficients["x4"] == pytest.approx(0.6, abs=0.02)
    assert boundary.threshold == pytest.approx(0.9, abs=0.03)


def test_a_power_law_is_stated_in_names_and_units(rng):
    ranges = {
        "load": (50, 200),
        "stiffness": (2e4, 8e4),
        "area": (0.5, 2),
        "age": (1, 9),
    }
    X = pd.DataFrame({name: rng.uniform(*ends, 400) for name, ends in ranges.items()})
    strain = X["load"] / X["stiffness"] / X["area"]
    model = RegimePCERegressor(QUICK).fit(X, strain * (1 + 5 * (strain > 2e-3)))
    (boundary,) = model.boundaries_
    assert boundary.is_power_law
    expected = {"load": 1, "stiffness": -1, "area": -1}
    assert boundary.coefficients == pytest.approx(expected, abs=0.05)
    printed = X.eval(boundary.rule.replace("^", "**").replace("·", "*"))
    assert np.mean(printed == (strain > 2e-3)) > 0.99
    assert f"|--- {boundary.rule} (jump" in export_text(model)


def test_text_nests_the_rules_and_numbers_the_regimes_as_apply_does():
    model, (X, y) = fitted("three"), runs("three")
    text, numbers = export_text(model, feature_names=list("abcde")), model.apply(X)
    assert (text.count("|--- "), text.count("|    |--- ")) == (4, 2)
    assert "|--- a + " in text
    for regime in range(3):
        own = y[numbers == regime]
        summary = f"regime {regime}: {len(own)} rows ({len(own) / len(y):.0%}), mean "
        mean = text.split(summary)[1].split()[0]
        assert float(mean) == pytest.approx(own.mean(), rel=0.01)
    assert "2 regimes" in export_text(model, max_depth=1)


def test_uncertainty_about_a_boundary_is_averaged_and_shown():
    model, y = fitted("jump"), simulate("jump", NEW)
    mean, std = model.predict(NEW, return_std=True)
    distance = np.abs(NEW[:, :3] @ [1, -0.7, 0.5] - 0.45)
    assert std[distance > 0.15].max() < 0.01 < 0.3 < np.median(std[distance < 0.005])
    assert np.mean(np.abs(mean - y) < 1.96 * std + 1e-3) > 0.95
    sharp = np.choose(model.apply(NEW), PROBLEMS["jump"][1](NEW.T))
    assert np.mean((mean - y) ** 2) < np.mean((sharp - y) ** 2)


@pytest.mark.parametrize("sign", [1, -1], ids=["floor", "ceiling"])
def test_a_plateau_is_predicted_exactly(sign):
    def depth(X):
        return X[:, 0] + X[:, 1] * X[:, 2] - 0.8

    X, _ = runs("jump")
    model = RegimePCERegressor(QUICK).fit(X, 7 + sign * depth(X).clip(0) ** 1.5)
    excess = sign * (model.predict(NEW) - 7)
    assert excess.min() == 0
    assert_array_equal(excess[depth(NEW) < -0.15], 0)
    assert_allclose(excess, depth(NEW).clip(0) ** 1.5, atol=0.02)


def test_indices_of_an_output_fitted_in_logs_are_in_its_own_units():
    X, rates = runs("jump", 60)[0][:, :3], np.array([4.0, 2.0, 1.0])
    model = RegimePCERegressor(QUICK, distributions=[(0, 1)] * 3)
    found = model.fit(X, np.exp(X @ rates)).sobol_indices_
    means, squares = np.expm1(rates) / rates, np.expm1(2 * rates) / (2 * rates)
    variance = squares.prod() - means.prod() ** 2
    first = (squares / means**2 - 1) * means.prod() ** 2 / variance
    assert 0 < found.sampling_error <= 0.002
    assert_allclose(found.first_order, first, atol=2 * found.sampling_error)
    assert_allclose([found.mean, found.variance], [means.prod(), variance], rtol=0.005)
    assert "sampled to within" in repr(found)
    peer = pick_freeze_indices(model, 2**16)
    assert_allclose(peer.total_order, found.total_order, atol=0.005)


@pytest.mark.filterwarnings("ignore:The model is constant")
@pytest.mark.parametrize("output", ["noise", "noisy smooth", "axis jump", "polynomial"])
def test_without_regimes_it_is_its_base_estimator(output, rng):
    X, noise = runs("jump", 150)[0], rng.normal(size=150)
    y = {
        "noise": noise,
        "noisy smooth": np.sin(5 * X[:, 0]) + X[:, 1] + 0.3 * noise,
        "axis jump": 2 * (X[:, 0] > 0.4) + X[:, 1] + 0.1 * noise,
        "polynomial": X[:, 0] * X[:, 1] - X[:, 2],
    }[output]
    model, base = RegimePCERegressor(QUICK).fit(X, y), TreePCESumRegressor(2).fit(X, y)
    assert (model.n_regimes_, model.boundaries_) == (1, ())
    assert_allclose(model.predict(NEW, True), base.predict(NEW, True), atol=1e-12)
    assert_array_equal(
        model.sobol_indices_.total_order, base.sobol_indices_.total_order
    )
    assert (
        model.sobol_indices_.sampling_error
        == shapley_effects(model).sampling_error
        == 0
    )
    assert export_text(model).startswith("regime 0: 150 rows (100%)")


def test_no_profile_swings_between_the_levels_of_a_grid():
    def simulator(X):
        return (X[:, 0] > 0.37) * (1 + X[:, 1]) + X[:, 0] * np.sin(6 * X[:, 2])

    X = np.stack(np.meshgrid(*[np.linspace(0, 1, 7)] * 3), -1).reshape(-1, 3)
    model = RegimePCERegressor(QUICK).fit(X, simulator(X))
    assert model.score(NEW[:, :3], simulator(NEW)) > 0.8


@pytest.mark.parametrize(
    "base",
    [
        TreePCERegressor(),
        TreePCERegressor(anisotropy=[1] * 5, thresholds=[3] * 5),
        PCERegressor(),
        SSERegressor(),
    ],
    ids=["tree", "settings by input", "pce", "sse"],
)
def test_any_box_model_serves_and_is_left_unfitted(base):
    model = RegimePCERegressor(base).fit(*runs("jump"))
    assert model.score(NEW, simulate("jump", NEW)) > 0.95
    assert not hasattr(base, "n_features_in_")


@pytest.mark.slow
def test_distributions_and_settings_by_name_pass_through_the_base_estimator():
    X, y = runs("jump", 120)
    X = pd.DataFrame(X, columns=list("abcde"))
    marginals = {"a": stats.beta(1, 2), "d": (0, 1)}
    base = TreePCERegressor(thresholds={"a": 3}, distributions=marginals)
    model = RegimePCERegressor(base).fit(X, y)
    outer = RegimePCERegressor(
        TreePCERegressor(thresholds={"a": 3}), distributions=marginals
    )
    assert model.sobol_indices_.mean == outer.fit(X, y).sobol_indices_.mean < y.mean()
    low, high = sobol_intervals(model, X, y, n_resamples=2).total_order_interval
    assert low[0] < model.sobol_indices_.total_order[0] < high[0]


def test_max_regimes_is_a_limit_that_a_search_can_tune():
    model = RegimePCERegressor(PCERegressor(1), max_regimes=2)
    assert model.fit(*runs("three")).n_regimes_ == 2
    search = GridSearchCV(model, {"max_regimes": [1, 2]}, cv=2).fit(*runs("closed"))
    assert search.best_params_ == {"max_regimes": 2}


def test_workers_do_not_change_the_model():
    model = RegimePCERegressor(QUICK, distributions=[(0, 1)] * 5, n_jobs=2)
    assert_array_equal(
        model.fit(*runs("jump")).predict(NEW), fitted("jump").predict(NEW)
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_values", [2, 3])
def test_an_output_of_a_few_values_has_a_regime_for_each(n_values):
    def label(X):
        return np.digitize(X[:, 0] + 0.7 * X[:, 1], [0.6, 1.1][: n_values - 1])

    X, _ = runs("jump", 150)
    model = RegimePCERegressor(QUICK).fit(X, label(X))
    assert model.n_regimes_ == n_values
    assert np.mean(model.apply(NEW) == label(NEW)) > 0.96


def test_indices_that_rare_outputs_spoil_come_with_a_warning(rng, monkeypatch):
    monkeypatch.setattr(sampled, "_MOST_WORK", 1e8)
    X = rng.normal(size=(60, 2))
    model = RegimePCERegressor(PCERegressor(), distributions=[stats.norm()] * 2)
    model.fit(X, np.exp(X @ [1.5, 1.2]))
    with pytest.warns(UserWarning, match="sampled only to within"):
        assert model.sobol_indices_.sampling_error > 0.01
    with pytest.warns(UserWarning, match="sampled only to within"):
        shapley_effects(model)
