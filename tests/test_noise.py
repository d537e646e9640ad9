"""A simulator's noise: its size, the error bars, the draws and the probabilities."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from sktreepce import (
    FieldPCERegressor,
    PCERegressor,
    RegimePCERegressor,
    TreePCERegressor,
    exceedance_probability,
)

UNIT = [(0, 1)] * 2
NEW = np.random.default_rng(1).random((3000, 2))
ENDS = np.array([[0.1, 0.5], [0.9, 0.5]])


def wave(X):
    return np.sin(3 * X[:, 0]) + X[:, 1]


def ramp(X):
    return 0.02 + 0.38 * X[:, 0]


def noisy(X, sd, rng):
    return wave(X) + sd * rng.standard_normal(len(X))


@pytest.mark.parametrize("n_replicates", [1, 5])
def test_uneven_noise_is_learned_and_covered(make, kind, n_replicates, rng):
    X = rng.random((500 // n_replicates, 2)).repeat(n_replicates, axis=0)
    settings = {"max_classes": 2} if kind == "paper" else {}
    model = make(**settings).fit(X, y := noisy(X, ramp(X), rng))
    if settings and n_replicates == 1:
        assert_allclose(model.predict_noise(ENDS), np.std(y - wave(X)), rtol=0.2)
        return
    assert_allclose(model.predict_noise(ENDS), ramp(ENDS), rtol=0.35)
    mean, std = model.predict(NEW, return_std=True)
    held = np.abs(noisy(NEW, ramp(NEW), rng) - mean) < 1.96 * std
    # Plain least squares lets the noisy runs spoil the quiet ones.
    assert 0.89 < held[NEW[:, 0] < 0.2].mean() <= (1 if settings else 0.995)
    assert 0.89 < held[NEW[:, 0] > 0.8].mean() < 0.995
    assert model.held_out_error_ == pytest.approx(
        np.var(y - wave(X)) / y.var(), rel=0.25
    )


def test_quiet_runs_get_more_weight(rng):
    X, sd = rng.random((400, 2)), lambda X: np.where(X[:, 1] < 0.5, 0.02, 0.5)
    model, quiet = (
        TreePCERegressor().fit(X, noisy(X, sd(X), rng)),
        NEW[NEW[:, 1] < 0.45],
    )
    assert np.std(model.predict(quiet) - wave(quiet)) < 0.01
    assert_allclose(
        model.predict_noise([[0.5, 0.4], [0.5, 0.6]]), [0.02, 0.5], rtol=0.3
    )


def test_single_runs_do_not_spoil_replicated_points():
    ratios = []
    for rng in map(np.random.default_rng, range(10)):
        X = np.vstack([rng.random((15, 2)).repeat(100, axis=0), rng.random((65, 2))])
        y = noisy(X, 0.5, rng)
        both, alone = (
            np.mean(
                (TreePCERegressor().fit(X[rows], y[rows]).predict(NEW) - wave(NEW)) ** 2
            )
            for rows in (slice(None), slice(1500))
        )
        ratios.append(both / alone)
    assert np.prod(ratios) ** 0.1 < 1.1


@pytest.mark.parametrize("n_replicates", [1, 4])
def test_even_noise_is_measured(n_replicates, rng):
    X = rng.random((400 // n_replicates, 2)).repeat(n_replicates, axis=0)
    model = RegimePCERegressor().fit(X, noisy(X, 0.3, rng))
    assert_allclose(model.predict_noise(NEW), 0.3, rtol=0.1)
    assert model.sample_y(NEW[:200], 50).std(axis=1).mean() < 0.15


@pytest.mark.parametrize(
    "function",
    [wave, lambda X: wave(X) + (X[:, 0] > 0.4), lambda X: np.abs(X[:, 0] - X[:, 1])],
)
def test_deterministic_simulator_has_no_noise(function, rng):
    X = rng.random((200, 2))
    model = TreePCERegressor().fit(X, y := function(X))
    assert model.predict_noise(NEW).max() < 0.02 * y.std()


def test_misfit_of_a_weak_model_is_not_taken_for_noise(rng):
    X = rng.random((300, 2))
    model = PCERegressor(1).fit(X, y := np.exp(4 * X[:, 0]) * X[:, 1])
    assert model.held_out_error_ > 0.2
    assert model.predict_noise(NEW).max() < 0.05 * y.std()


def test_least_squares_is_never_weighted_by_the_noise(rng):
    X = rng.random((300, 2))
    y = X[:, 1] + ramp(X) * rng.normal(size=300)
    design = np.c_[np.ones(300), X]
    expected = design @ np.linalg.lstsq(design, y, rcond=None)[0]
    assert_allclose(PCERegressor(1, solver="lstsq").fit(X, y).predict(X), expected)


def test_floor_has_no_noise(rng):
    X = rng.random((100, 2)).repeat(3, axis=0)
    y = (X[:, 0] > 0.5) * (3 + X[:, 1] + 0.1 * rng.normal(size=300))
    assert_allclose(
        RegimePCERegressor().fit(X, y).predict_noise(ENDS), [0, 0.1], rtol=0.4
    )


@pytest.mark.parametrize("n_replicates", [1, 5])
def test_each_output_of_a_field_has_its_own_noise(n_replicates, rng):
    X = rng.random((300 // n_replicates, 2)).repeat(n_replicates, axis=0)
    errors = rng.normal(size=(300, 1)) * [0.1, 0.3]
    model = FieldPCERegressor(PCERegressor()).fit(
        X, np.c_[wave(X), 3 * wave(X)] + errors
    )
    assert_allclose(model.predict_noise(ENDS), [[0.1, 0.3]] * 2, rtol=0.2)
    assert model.sample_y(ENDS, 3).shape == (2, 2, 3)


@pytest.mark.parametrize(("tail", "threshold"), [("upper", 4.0), ("lower", -6.0)])
def test_probability_of_a_single_run_is_the_closed_form(tail, threshold, rng):
    X = 1.5 * rng.standard_normal((100, 2)).repeat(20, axis=0)
    y = X[:, 0] + rng.standard_normal(len(X))
    model = PCERegressor(1, distributions=[norm(), norm()]).fit(X, y)
    single = exceedance_probability(model, threshold, tail=tail, include_noise=True)
    slope, level = model.predict_gradient(X[:1])[0, 0], model.predict([[0, 0]])[0]
    spread = np.hypot(slope, model.predict_noise(X[:1])[0])
    assert single.probability == pytest.approx(
        norm.sf(abs(threshold - level) / spread), rel=0.05
    )
    assert single.interval.low < norm.sf(abs(threshold) / 2**0.5) < single.interval.high
    assert single.total_order[1] < 0.02 < 0.8 < single.total_order[0]
    mean = exceedance_probability(model, threshold, tail=tail)
    assert mean.probability < single.probability / 20
    assert_array_equal([single.includes_noise, mean.includes_noise], [True, False])
    assert "with any noise" in repr(single)


def analysed(command, X, y, *options, **more):
    table = pd.DataFrame(X, columns=["a", "b"]).assign(y=y, **more)
    options = ("--model", "tree", "--jobs", "1", "--json", "out.json", *options)
    status, out, err = command(
        "analyse", "runs.csv", *options, **{"runs.csv": table.to_csv(index=False)}
    )
    assert status == 0, err
    return json.loads(Path("out.json").read_text())["outputs"]["y"], " ".join(
        out.split()
    )


def test_verdict_is_on_the_misfit_if_replicates_show_the_noise(command, rng):
    X = rng.random((150, 2)).repeat(20, axis=0)
    y = noisy(X, 2 * ramp(X), rng)
    found, text = analysed(command, X, y, "--threshold", "2.2", "--include-noise")
    assert (found["verdict"], found["r2"] < 0.5) == ("good", True)
    noise, (event,) = found["noise"], found["exceedance"]
    assert noise["share"] == pytest.approx(np.mean(4 * ramp(X) ** 2) / y.var(), rel=0.1)
    assert noise["r2_of_mean"] > 0.97
    assert noise["drivers"]["a"] > 0.95
    assert event["includes_noise"]
    assert event["probability"] == pytest.approx(np.mean(y > 2.2), rel=0.25)
    assert "It includes the simulator's noise" in text


def test_misfit_under_noise_still_gets_no(command, rng):
    X = rng.random((60, 2)).repeat(10, axis=0)
    found, _ = analysed(
        command, X, noisy(X, 0.3, rng) + np.sin(300 * X[:, 0] * X[:, 1])
    )
    assert found["verdict"] == "poor"
    assert found["noise"]["r2_of_mean"] < 0.5


def test_noise_that_no_replicate_confirms_never_gets_yes(command, rng):
    X = rng.random((600, 2))
    found, text = analysed(command, X, noisy(X, 0.5, rng), "--threshold", "1.5")
    assert found["verdict"] == "caution"
    assert "unconfirmed_noise" in found["caveat_kinds"]
    assert found["noise"]["std"] == pytest.approx(0.5, rel=0.1)
    assert not found["exceedance"][0]["includes_noise"]
    assert "without the simulator's noise" in text


def test_pure_noise_gets_no(command, rng):
    found, _ = analysed(command, rng.random((300, 2)), rng.normal(size=300))
    assert found["verdict"] == "poor"


def test_command_takes_a_column_of_weights(command, rng):
    X, sd = rng.random((120, 2)), np.where(np.arange(120) % 2, 1.0, 0.01)
    y, weights = noisy(X, sd, rng), sd**-2
    y[5], weights[5] = np.nan, 0.0
    found, text = analysed(command, X, y, "--weights", "w", w=weights)
    assert found["r2"] > 0.99
    assert "Runs: 119 Inputs: 2 (a, b)" in text


@pytest.mark.parametrize(
    ("cell", "message"),
    [("-1", "line 4, column 'w': '-1' is a negative"), ("", "on line 4")],
)
def test_command_refuses_a_wrong_weight(cell, message, command):
    rows = [f"{np.sin(k)},{cell if k == 2 else 1},{np.sin(k) ** 2}" for k in range(20)]
    files = {"runs.csv": "\n".join(["a,w,y", *rows])}
    status, _, err = command("analyse", "runs.csv", "--weights", "w", **files)
    assert status == 1
    assert message in err
