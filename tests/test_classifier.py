"""Outputs that pass or fail, and simulators that crash."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import sktreepce
from sktreepce import (
    RegimePCEClassifier,
    TreePCERegressor,
    exceedance_probability,
    initial_runs,
    suggest_runs,
)

UNIT = [(0, 1)] * 3
NEW = np.random.default_rng(1).random((20_000, 3))
REGIONS = {
    "plane": lambda X: X[:, 0] + X[:, 2] > 1.29,
    "corner": lambda X: (X[:, 0] > 0.5) & (X[:, 1] < 0.5),
    "disc": lambda X: np.hypot(X[:, 0] - 0.5, X[:, 1] - 0.6) < 0.282,
    "two ends": lambda X: (X[:, 0] + X[:, 1] < 0.5) | (X[:, 0] > 0.87),
}


@pytest.fixture(scope="module")
def corner():
    X = np.random.default_rng(0).random((400, 3))
    y = np.where(REGIONS["corner"](X), "overflow", "dry")
    return RegimePCEClassifier(distributions=UNIT).fit(X, y), X, y


def test_estimator_checks():
    results = check_estimator(RegimePCEClassifier(), on_fail=None, on_skip=None)
    failed = [own for own in results if own["status"] not in ("passed", "skipped")]
    assert {own["check_name"]: own["exception"] for own in failed} == {}
    assert len(results) > 50


@pytest.mark.parametrize("region", REGIONS)
def test_region_is_found_and_its_error_known(region, rng):
    X, inside = rng.random((300, 3)), REGIONS[region](NEW)
    model = RegimePCEClassifier().fit(X, REGIONS[region](X))
    error = np.mean((model.predict_proba(NEW)[:, 1] - inside) ** 2) / inside.var()
    assert error < 0.1
    assert abs(model.held_out_error_ - error) < 0.05


def test_random_outcome_gets_its_true_chances(rng):
    X = rng.random((1500, 3))
    y = rng.random(1500) < norm.cdf(3 * X[:, 0] - 2 * X[:, 1])
    found = RegimePCEClassifier().fit(X, y).predict_proba(NEW)[:, 1]
    assert np.abs(found - norm.cdf(3 * NEW[:, 0] - 2 * NEW[:, 1])).mean() < 0.025


def test_outcome_that_no_input_explains_gets_a_constant_and_no_rule(rng):
    model = RegimePCEClassifier().fit(rng.random((300, 3)), y := rng.random(300) < 0.2)
    assert model.boundaries_ == ()
    assert np.mean((model.predict_proba(NEW)[:, 1] - y.mean()) ** 2) < 0.01 * y.var()


def test_weights_shift_the_chances_as_repeats_would(rng):
    X, y = rng.random((400, 3)), np.arange(400) % 2
    found = RegimePCEClassifier().fit(X, y, 1 + 2 * y).predict_proba(NEW)[:, 1]
    assert found.mean() == pytest.approx(0.75, abs=0.02)


def test_rules_indices_and_probability_of_a_corner(corner):
    model, X, y = corner
    rules = {next(iter(b.coefficients)): b.threshold for b in model.boundaries_}
    assert rules == pytest.approx({"x0": 0.5, "x1": 0.5}, abs=0.015)
    assert "x0 >" in sktreepce.export_text(model)
    assert_array_equal(model.predict(X), y)
    # For the product of two fair coins these are 1/3 and 2/3.
    assert_allclose(model.sobol_indices_.first_order, [1 / 3, 1 / 3, 0], atol=0.02)
    assert_allclose(model.sobol_indices_.total_order, [2 / 3, 2 / 3, 0], atol=0.02)
    event, other = (exceedance_probability(model, tail=t) for t in ("upper", "lower"))
    assert event.probability == pytest.approx(model.sobol_indices_.mean, rel=0.02)
    assert 0.22 < event.interval.low < 0.25 < event.interval.high < 0.28
    assert event.probability + other.probability == pytest.approx(1)
    assert_allclose(event.shapley, [0.5, 0.5, 0], atol=0.03)


def test_other_questions_take_a_classifier(corner):
    model, X, y = corner
    what_if = sktreepce.with_distributions(model, {"x1": 0.2})
    assert exceedance_probability(what_if).probability == pytest.approx(0.5, abs=0.015)
    effect = sktreepce.main_effect(model, "x0")
    assert_allclose(effect.values[[0, -1]], [0, 0.5], atol=0.03)
    low, high = sktreepce.sobol_intervals(
        model, X, y, n_resamples=3
    ).first_order_interval
    assert low[0] < 1 / 3 < high[0]
    again = pickle.loads(pickle.dumps(sktreepce.without_runs(model)))
    assert_array_equal(again.predict_proba(NEW), model.predict_proba(NEW))
    with pytest.raises(TypeError, match="no quantiles"):
        sktreepce.output_quantiles(model, 0.9)
    with pytest.raises(ValueError, match="between its outcomes"):
        exceedance_probability(model, 2.0)


def test_slopes_are_those_of_the_chance(corner):
    own, X = corner[0]._fitted.model, 0.49 + NEW[:50] / 50
    expected = [
        (own.predict(X + h) - own.predict(X - h)) / 2e-7 for h in 1e-7 * np.eye(3)
    ]
    assert_allclose(own.gradient(X), np.transpose(expected), rtol=1e-4, atol=1e-5)


def test_categories_and_a_pipeline(rng):
    X = pd.DataFrame({"load": rng.random(300), "steel": rng.choice([*"abc"], 300)})
    y = X["load"] > X["steel"].map({"a": 0.8, "b": 0.3, "c": 0.55})
    assert RegimePCEClassifier().fit(X, y).score(X, y) > 0.99
    pipeline = make_pipeline(StandardScaler(), RegimePCEClassifier())
    text = sktreepce.export_text(pipeline.fit(X[["load"]], X["load"] > 0.6))
    assert float(text.split("load > ")[1].split()[0]) == pytest.approx(0.6, abs=0.01)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (["ok"] * 12, "one class"),
        ([0, 1, 2] * 4, "Only binary"),
        ([0.0, 1.0, np.nan] * 4, "NaN"),
        (["ok", "bad", None] * 4, "NaN"),
    ],
)
def test_wrong_outcomes_are_refused(y, message):
    with pytest.raises(ValueError, match=message):
        RegimePCEClassifier().fit(NEW[:12], y)


def test_chosen_runs_find_a_rare_failure():
    def fitted(X):
        return RegimePCEClassifier(distributions=marginals).fit(X, X @ [0.8, 0.6] > 3)

    marginals = [norm(), norm()]
    X = np.vstack([initial_runs(marginals, 30), [[3.0, 3.0]]])
    for _ in range(5):
        X = np.vstack([X, suggest_runs(fitted(X), X, 12)])
    low, high = exceedance_probability(fitted(X)).interval
    assert low < norm.sf(3) < high < 3 * low


@pytest.mark.parametrize("region", REGIONS)
def test_batches_keep_away_from_crashes_and_explore_their_edge(region):
    X, crashes = initial_runs(UNIT, 40), REGIONS[region]
    for _ in range(5):
        done = X[~crashes(X)]
        model = TreePCERegressor(distributions=UNIT).fit(
            done, np.abs(done.sum(1) - 1.5)
        )
        X = np.vstack([X, suggest_runs(model, X, 20, failed=crashes(X))])
    assert 0 < crashes(X[-60:]).sum() <= 7
    assert np.ptp(X[-60:], axis=0).min() > 0.7


def test_runs_under_way_are_no_crashes_and_failed_is_checked():
    X = initial_runs(UNIT, 60)
    done = X[X[:, 0] < 0.75]
    model = TreePCERegressor(distributions=UNIT).fit(done, np.abs(done.sum(1) - 1.5))
    assert_array_equal(
        suggest_runs(model, X, 5, failed=[False] * 60), suggest_runs(model, X, 5)
    )
    for failed in [3, 4], np.arange(60), np.ones(60):
        with pytest.raises(ValueError, match="failed m"):
            suggest_runs(model, X, 5, failed=failed)


def files(X, **outputs):
    table = pd.DataFrame(X, columns=[*"abc"]).assign(**outputs).to_csv(index=False)
    return {"runs.csv": table, "laws.toml": "a = [0, 1]\nb = [0, 1]\nc = [0, 1]\n"}


@pytest.mark.parametrize("values", [("pass", "fail"), (3, 7)])
def test_command_classifies_an_output_with_two_values(values, command):
    X = NEW[:300]
    y = np.where(REGIONS["plane"](X), values[1], values[0])
    options = "--target y --distributions laws.toml --jobs 1 --json out.json --save m"
    status, out, err = command(
        "analyse", "runs.csv", *options.split(), "--html", "out.html", **files(X, y=y)
    )
    assert status == 0, err
    found = json.loads(Path("out.json").read_text())["outputs"]["y"]
    low, high = (0, 1) if values[0] == "pass" else values
    assert (found["model"], found["verdict"]) == ("RegimePCEClassifier", "good")
    assert found["mean"] == pytest.approx(low + 0.252 * (high - low), rel=0.05)
    assert found["exceedance"][0]["probability"] == pytest.approx(0.252, rel=0.05)
    assert f"y is {high} where a + c > 1.2" in out
    assert "Brier score" in Path("out.html").read_text()
    rows = command("predict", "m", "new.csv", **{"new.csv": "a,b,c\n.9,0,.9\n.1,0,.1"})[
        1
    ]
    assert_allclose(
        np.loadtxt(rows.split()[1:], delimiter=","), [[high, 0], [low, 0]], atol=1e-3
    )


def test_command_survives_a_single_failure(command):
    y = 1 * (NEW[:40, 0] == NEW[:40, 0].max())
    options = ["--jobs", "1", "--failed-value", "none", "--threshold", "0.5", "2"]
    status, out, err = command("analyse", "runs.csv", *options, **files(NEW[:40], y=y))
    assert status == 0, err
    assert "be trusted? Yes" not in out
    assert "Probability of y > 2: 0," in out


@pytest.mark.parametrize("is_declared", [True, False])
def test_report_states_where_runs_crash_and_bounds_a_probability(is_declared, command):
    X = NEW[:300]
    given = files(X, y=np.where(REGIONS["plane"](X), np.nan, X[:, 0] + X[:, 1]))
    options = ["--skip-failed", "--threshold", "1.3", "--model", "tree", "--jobs", "1"]
    options += ["--json", "out.json"]
    options += ["--distributions", "laws.toml"] * is_declared
    status, out, err = command("analyse", "runs.csv", *options, **given)
    assert status == 0, err
    found = json.loads(Path("out.json").read_text())["outputs"]["y"]
    assert "The simulator crashes where a + c > 1.2" in out
    crashes, passes = REGIONS["plane"](NEW), NEW[:, 0] + NEW[:, 1] > 1.3
    tolerance = 0.01 if is_declared else 0.05
    assert found["crashes"]["share"] == pytest.approx(crashes.mean(), abs=tolerance)
    expected = np.mean(passes & ~crashes), np.mean(passes | crashes)
    assert_allclose(found["exceedance"][0]["crash_bounds"], expected, atol=tolerance)


def test_suggest_tells_crashes_from_runs_under_way(command):
    X = np.vstack([NEW[:80], [[0.1, 0.5, 0.1], [0.2, 0.5, 0.1]]])
    y = np.where(REGIONS["plane"](X), np.nan, np.abs(X.sum(axis=1) - 1.5))
    y[79], y[80:] = 1.0, np.nan
    options = ["--distributions", "laws.toml", "--model", "tree", "-n", "40"]
    options += ["--jobs", "1"]
    status, out, err = command("suggest", "runs.csv", *options, **files(X, y=y))
    assert status == 0, err
    assert f"from where {np.isnan(y).sum() - 2} of them crashed" in err
    assert REGIONS["plane"](np.loadtxt(out.split()[1:], delimiter=",")).sum() <= 4
