"""One list of caveats serves the warnings, the verdict, the JSON and ``predict``."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from sktreepce import (
    FieldPCERegressor,
    PCERegressor,
    RegimePCERegressor,
    TreePCERegressor,
    initial_runs,
    suggest_runs,
)

QUICK = ("--model", "tree", "--jobs", "1", "--json", "out")


def as_csv(names, *columns):
    rows = np.column_stack(columns).tolist()
    return "\n".join(",".join(map(str, row)) for row in [names, *rows])


def kinds(model):
    return [caveat.kind for caveat in model.caveats_]


def result():
    return json.loads(Path("out").read_bytes())["outputs"]["y"]


def test_two_levels_of_a_declared_range_reach_every_reader(command, rng):
    a, T = rng.random(60), np.tile([20.0, 80.0], 30)
    y = a + ((T - 45) / 20) ** 2
    model = RegimePCERegressor(distributions=[(0, 1), (20, 80)])
    model = pickle.loads(pickle.dumps(model.fit(np.column_stack([a, T]), y)))
    (caveat,) = model.caveats_
    assert {*caveat.limits} == {"errors", "indices", "probabilities"}
    with pytest.warns(UserWarning, match="only two levels of 'x1'.*indices"):
        assert model.sobol_indices_.variance > 0

    files = {"runs": as_csv("aTy", a, T, y), "marginals": "a = [0, 1]\nT = [20, 80]"}
    options = *QUICK, "--distributions", "marginals", "--save", "model"
    report = " ".join(command("analyse", "runs", *options, **files)[1].split())
    assert "trusted? With care." in report
    assert "only two levels of 'T'" in report
    assert result()["caveat_kinds"] == ["few_levels"]
    assert "only two levels of 'T'" in result()["caveats"][0]
    errors = command("predict", "model", "new", new="a,T\n0.5,50")[2]
    assert "only two levels of 'T'" in errors


@pytest.mark.parametrize("n_levels", [3, 4])
def test_jump_between_few_levels_warns_and_a_straight_line_does_not(make, n_levels):
    X = np.mgrid[0 : 1 : n_levels * 1j, 0:1:9j, 0:1:7j].reshape(3, -1).T
    rest = X[:, 1] + X[:, 2] ** 2
    model = make().fit(X, 2 * (X[:, 0] > 0.6) + rest)
    with warnings.catch_warnings(record=True, action="always") as told:
        error = model.held_out_error_
    assert error > 0.02 or "few levels of 'x0'" in str(told[0].message)
    assert kinds(make().fit(X, 2 * X[:, 0] + rest)) == []


def test_indices_that_rest_on_a_tail_beyond_the_runs_come_with_a_warning(rng):
    marginals = [stats.uniform(), stats.pareto(3)]
    X = np.column_stack([rng.random(60), stats.pareto(3).ppf(0.95 * rng.random(60))])
    noise = rng.normal(0, 0.1, 60)
    growing, level = (
        PCERegressor(distributions=marginals).fit(X, 2 * X[:, 0] + effect + noise)
        for effect in (X[:, 1], 1 / X[:, 1])
    )
    assert (kinds(growing), kinds(level)) == (["heavy_tails"], [])
    with pytest.warns(UserWarning, match="reach well beyond the runs"):
        found = growing.sobol_indices_.first_order[1]
    # The variances of the two effects are 1/3 and 3/4.
    assert found < 0.75 / (1 / 3 + 0.75) - 0.05


@pytest.mark.parametrize(("trend", "is_told"), [(np.asarray, True), (np.log, False)])
def test_trend_in_a_pareto_tail_is_continued_as_a_power(trend, is_told, rng):
    tail = stats.pareto(2.2)
    X = np.column_stack([rng.random(150), tail.ppf(0.995 * rng.random(150))])
    y = 6 * X[:, 0] + trend(X[:, 1]) + rng.normal(0, 0.1, 150)
    model = PCERegressor(distributions=[stats.uniform(), tail]).fit(X, y)
    assert kinds(model) == ["heavy_tails"] * is_told
    # The logarithm of a Pareto variable is exponential.
    variance = tail.var() if is_told else 1 / 2.2**2
    with warnings.catch_warnings(action="ignore"):
        found = model.sobol_indices_.total_order[1]
    assert (abs(found - variance / (3 + variance)) > 0.05) == is_told


def test_good_r2_gets_no_yes_if_the_indices_are_not_settled(command):
    # These few runs leave open where the kinks are.
    a, b = np.random.default_rng(8).random((2, 32))
    y = np.abs(a - 0.5) + np.abs(b - 0.5)
    command("analyse", "runs", *QUICK, runs=as_csv("aby", a, b, y))
    found = result()
    assert (found["verdict"], found["caveat_kinds"]) == ("caution", ["rough_indices"])
    assert found["r2"] > 0.93


def test_exact_fit_is_settled_however_the_folds_sample_a_skewed_input(command, rng):
    a, b = rng.lognormal(0, 1, (2, 40))
    _, report, _ = command("analyse", "runs", *QUICK, runs=as_csv("aby", a, b, a + b))
    assert (result()["verdict"], result()["caveat_kinds"]) == ("good", [])
    assert "Some indices are rough" in " ".join(report.split())


def test_long_table_of_few_runs_gets_no_yes(command, rng):
    a, b = np.repeat(rng.random((2, 15)), 10, axis=1)
    t = np.tile(np.linspace(0, 1, 10), 15)
    command("analyse", "runs", *QUICK, runs=as_csv("abty", a, b, t, a + b * t))
    assert "few_runs" in result()["caveat_kinds"]
    assert any("15 independent runs" in text for text in result()["caveats"])


def test_field_has_the_same_caveats():
    X = np.mgrid[0:1:3j, 0:1:9j, 0:1:7j].reshape(3, -1).T
    Y = np.outer(2 * (X[:, 0] > 0.6) + X[:, 1], [1, 2, 3]) + X[:, 2:]
    with pytest.warns(UserWarning, match="few levels of 'x0'"):
        FieldPCERegressor(TreePCERegressor()).fit(X, Y).predict(X, return_std=True)


def chosen(marginals, simulate, threshold=None):
    X = initial_runs(marginals, 40, random_state=0)
    for _ in range(3):
        model = TreePCERegressor(distributions=marginals).fit(X, simulate(X))
        X = np.vstack([X, suggest_runs(model, X, 20, threshold=threshold)])
    return X, simulate(X)


def test_runs_that_crowd_a_jump_look_chosen_unless_the_distributions_are_declared(rng):
    marginals = [(0, 1)] * 3
    X, y = chosen(marginals, lambda X: 2 * (X[:, 0] > 0.8) + 2 * X[:, 1] + X[:, 2])
    order = rng.permutation(len(y))
    with pytest.warns(UserWarning, match="look chosen.*jump in 'x0'.*distributions="):
        assert TreePCERegressor().fit(X[order], y[order]).sobol_indices_.variance > 0
    assert kinds(TreePCERegressor(distributions=marginals).fit(X, y)) == []


def test_command_asks_for_the_distributions_of_chosen_runs_and_then_uses_their_spread(
    command,
):
    X, y = chosen([stats.norm()] * 3, lambda X: X @ [1, 0.5, 0.2], threshold=3.5)
    report = command("analyse", "runs", *QUICK, runs=as_csv("abcy", X, y))[1]
    assert result()["verdict"] == "caution"
    assert "chosen_runs" in result()["caveat_kinds"]
    assert "distributions with --distributions" in " ".join(report.split())

    marginals = "\n".join(f'{name} = "norm(0, 1)"' for name in "abc")
    report = command(
        "analyse", "runs", *QUICK, "--distributions", "marginals", marginals=marginals
    )[1]
    assert y.std() > 1.5
    assert "standard deviation is 1.14 under --distributions" in report


def test_samples_do_not_look_chosen_sorted_or_grouped(rng):
    for marginal in stats.uniform(), stats.loguniform(1e-6, 1), stats.t(2):
        X = np.column_stack([marginal.rvs((150, 2), rng), np.repeat([0, 1, 2], 50)])
        U = marginal.cdf(X[:, :2])
        y = (U[:, 0] > 0.4) + U[:, 1] + X[:, 2]
        for order in slice(None), np.argsort(X[:, 0]), np.argsort(y):
            assert kinds(TreePCERegressor(2).fit(X[order], y[order])) == []


@pytest.mark.parametrize("marginals", ["", 'k = "loguniform(1e-6, 1e-2)"'])
def test_predict_measures_the_range_as_the_runs_are_spread(command, marginals, rng):
    a, k = rng.random(80), 10 ** rng.uniform(-6, -2, 80)
    options = (
        *QUICK,
        "--save",
        "model",
        *("--distributions", "marginals") * bool(marginals),
    )
    command(
        "analyse",
        "runs",
        *options,
        runs=as_csv("aky", a, k, a + np.log(k)),
        marginals=marginals,
    )
    new = as_csv("ak", [0.5] * 6, [1e-10, 0, -1e-4, 1.05e-6, 1e-4, k.max() * 1.02])
    errors = command("predict", "model", "new", new=new)[2]
    assert "On lines 2, 3 and 4, 'k' is outside the range" in errors
