"""The command on dependent inputs, and its failure probabilities."""

import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sktreepce import InputDistribution, initial_runs
from sktreepce._command.study.distributions import read_distributions

EXAMPLES = Path(__file__).parents[1] / "examples"
QUICK = ("--model", "tree", "--jobs", "1")
NORMALS = 'a = "norm()"\n"b [m]" = "norm()"\n'


@pytest.fixture
def analyse(command):
    """Return the status, the text, and the JSON of the output ``y``."""

    def analyse(table, *options, stated=None):
        files = {
            "runs": pd.DataFrame(table).to_csv(index=False),
            "inputs": stated or "",
        }
        declared = ("--distributions", "inputs") if stated else ()
        given = *QUICK, *declared, "--json", "found.json", *map(str, options)
        status, text, errors = command("analyse", "runs", *given, **files)
        if status == 1:
            return status, errors, None
        found = json.loads(Path("found.json").read_bytes())["outputs"]["y"]
        return status, " ".join(text.split()), found

    return analyse


def summed(correlation=0.0, n_runs=200):
    inputs = InputDistribution([stats.norm()] * 2, correlation={0: {1: correlation}})
    a, b = initial_runs(inputs, n_runs).T
    return {"a": a, "b [m]": b, "y": a + b}


def test_probabilities_follow_the_declared_correlation(analyse):
    stated = f'{NORMALS}[correlation]\na = {{"b [m]" = 0.7}}'
    options = "--threshold", 2, 9, "--html", "page.html", "--strict"
    status, text, found = analyse(summed(0.7), *options, stated=stated)
    output, (common, far) = stats.norm(0, 3.4**0.5), found["exceedance"]
    assert (status, found["verdict"]) == (3, "good")
    assert [common["verdict"], far["verdict"]] == ["good", "poor"]
    assert [common["needs_runs"], far["needs_runs"]] == [False, True]
    assert common["probability"] == pytest.approx(output.sf(2), rel=0.01)
    for own in common, far:
        assert own["interval"][0] < output.sf(own["threshold"]) < own["interval"][1]
    assert_allclose(
        [*common["shapley"].values(), *found["shapley"].values()], 0.5, atol=0.01
    )
    for own in found["quantiles"]:
        assert own["quantile"] == pytest.approx(output.ppf(own["level"]), rel=0.02)
    page = " ".join(Path("page.html").read_text("utf-8").split())
    for phrase in (
        "a with b [m] (0.7)",
        "Shapley effects",
        "none of the 200 runs",
        "--threshold 9",
    ):
        assert phrase in text
        assert phrase in page
    assert "Can the probability of y &gt; 9 be trusted? <strong" in page


def test_the_lower_tail_of_an_undeclared_sample(analyse):
    table = summed(n_runs=300)
    _, _, found = analyse(table, "--tail", "lower", "--threshold", "-2e0", -4.5)
    common, far = found["exceedance"]
    assert (common["tail"], common["n_runs_beyond"]) == (
        "lower",
        np.sum(table["y"] < -2),
    )
    # The interval allows for the sample, which stands for the distribution.
    low, high = common["interval"]
    assert 0.04 < low < 0.065 < stats.norm.cdf(-(2**0.5)) < 0.095 < high < 0.13
    assert (far["verdict"], far["caveat_kinds"]) == ("poor", ["tailless_distribution"])
    assert [own["level"] for own in found["quantiles"]] == [0.1]
    assert "shapley" not in found


def test_skipped_runs_limit_a_probability(analyse):
    table = summed()
    table["y"][:5] = np.nan
    found = analyse(table, "--threshold", 1, "--skip-failed", stated=NORMALS)[2]
    assert found["exceedance"][0]["verdict"] == "caution"


def test_a_field_of_dependent_inputs_is_reported(command):
    table = summed(0.9, 100)
    table |= {"y": table["a"], "z": 2 * table["a"]}
    options = "--target", "y", "z", "--inputs", "a", "b [m]", "--model", "field"
    files = "--html", "page.html", "--json", "found.json", "--jobs", "1"
    command(
        "analyse",
        "runs",
        *options,
        *files,
        runs=pd.DataFrame(table).to_csv(index=False),
    )
    found = json.loads(Path("found.json").read_bytes())
    assert_allclose([*found["field"]["shapley"].values()], [0.595, 0.405], atol=0.02)
    assert found["outputs"]["z"]["first_order"]["b [m]"] == pytest.approx(
        0.81, abs=0.04
    )
    assert "Shapley effects" in Path("page.html").read_text("utf-8")


def test_a_file_may_follow_the_thresholds(command):
    runs = {"runs.csv": pd.DataFrame(summed(n_runs=30)).to_csv(index=False)}
    status, text, _ = command("analyse", *QUICK, "--threshold", "1", "runs.csv", **runs)
    assert (status, text.splitlines()[0]) == (0, "Runs:   30")


def test_an_undeclared_correlation_is_estimated(analyse):
    table = summed(0.8, 400)
    _, text, found = analyse(table | {"y": table["a"]}, "--inputs", "a", "b [m]")
    assert_allclose([*found["shapley"].values()], [0.68, 0.32], atol=0.02)
    low, high = found["shapley_interval"]["a"]
    assert 0.6 < low < 0.68 < high < 0.76
    assert (found["verdict"], found["caveat_kinds"]) == (
        "caution",
        ["dependent_inputs"],
    )
    assert "follow a Gaussian copula" in text


def test_other_dependence_is_taken_from_the_runs(analyse, rng):
    a, c = rng.uniform(-1, 1, (2, 400))
    table = {"a": a, "b": a**2 + 0.1 * rng.random(400), "c": c}
    y = table["b"] + 0.3 * c
    _, text, found = analyse(table | {"y": y}, "--inputs", "a", "b", "c")
    assert "No Gaussian copula describes 'a' and 'b'" in text
    assert_allclose([*found["shapley"].values()], [0.37, 0.38, 0.25], atol=0.04)
    assert found["variance"] == pytest.approx(
        table["b"].var() + 0.09 * c.var(), rel=0.02
    )


@pytest.mark.parametrize(
    ("text", "correlation", "constraints", "names"),
    [
        ('constraint = "a < b"', None, ["a < b"], "ab"),
        (
            '[correlation]\na.b = 0.5\nconstraints = ["a < b"]',
            {"a": {"b": 0.5}},
            ["a < b"],
            "ab",
        ),
        ('[constraints]\norder = "a < b"', None, ["a < b"], "ab"),
        ('constraints = ["a ≤ b"]', None, ["a ≤ b"], "ab"),
        ("constraints = []", None, [], "ab"),
        ('constraints = ["k=1", "k=2"]', None, [], ["a", "b", "constraints"]),
        ("correlation = [0, 1]", None, [], ["a", "b", "correlation"]),
        ("[correlation]\nlow = 0.5\nhigh = 0.5", None, [], ["a", "b", "correlation"]),
        ('constraint = "norm(0, 1)"', None, [], ["a", "b", "constraint"]),
        ('constraints = ["<5", ">=5"]', None, [], ["a", "b", "constraints"]),
    ],
)
def test_a_file_tells_dependence_from_inputs(
    tmp_path, text, correlation, constraints, names
):
    (path := tmp_path / "inputs").write_text(f"a = [0, 1]\nb = [0, 1]\n{text}")
    found = read_distributions(path)
    assert (found.correlation, found.constraint) == (correlation, constraints)
    assert [*found.marginals] == [*names]


@pytest.mark.parametrize(
    ("stated", "options", "message"),
    [
        ("[correlation]\na = {z = 0.5}", (), "unknown input 'z'"),
        ('[correlation]\na = {"b [m]" = 1}', (), "positive definite"),
        ("[correlation]\na.b = 0.5\nc = [0, 1]", (), "move it above"),
        ("[correlations]\na.b = 0.5", (), "a table called [correlation]"),
        ("correlation = [[1, 0], [0, 1]]", (), "a table called [correlation]"),
        ('constraints = ["a = 1"]', (), "an inequality such as"),
        ('constraint = "a > 9"', (), "almost none"),
        ('constraint = "a < y"', (), "unknown input 'y'"),
        ("", ("--tail", "lower"), "--tail needs a --threshold"),
        ("", ("--target", "y", "z", "--model", "field", "--threshold", 1), "a field"),
    ],
)
def test_refusals(analyse, stated, options, message):
    table = summed(n_runs=30)
    table |= {"z": table["a"] ** 2} if "z" in options else {}
    status, errors, _ = analyse(table, *options, stated=NORMALS + stated)
    assert status == 1
    assert message in errors


@pytest.mark.slow
def test_a_constraint_alone_keeps_the_runs_own_probability(analyse, rng):
    low, high = np.sort(rng.random((2, 300)), axis=0)
    table = {"low": low, "high": high, "y": high - low}
    stated = 'constraint = "low < high"'
    _, text, found = analyse(table, "--threshold", 0.6, 0.1, stated=stated)
    for own in found["exceedance"]:
        truth = (1 - own["threshold"]) ** 2
        assert own["probability"] == pytest.approx(truth, abs=0.04)
    # The factor is that of the rarer side.
    assert text.count("The probability that it does not happen is known") == 1


def test_suggested_runs_obey_a_constraint_or_warn_of_it(command):
    box = "A_long_name = [0, 1]\nb = [0, 1]\n"
    files = {"box": box, "cut": f'{box}constraint = "A_long_name < b"'}
    command(
        "suggest", "--distributions", "cut", "-n", "50", "--output", "runs", **files
    )
    runs = pd.read_csv("runs").rename(columns=str.lower).eval("y = a_long_name + b")
    runs.to_csv("runs", index=False)
    for name in files:
        given = "runs", *QUICK, "--distributions", name, "--output", "next"
        _, _, errors = command("suggest", *given)
        is_feasible = pd.read_csv("next").eval("a_long_name < b").all()
        assert is_feasible == (name == "cut") == ("obey a constraint" not in errors)


@pytest.mark.slow
def test_the_levee_study_with_the_command_alone(command, monkeypatch):
    shared = "--distributions", str(EXAMPLES / "levee.toml"), "--jobs", "1"
    aimed = "runs.csv", "--threshold", "0"
    monkeypatch.setattr(sys, "argv", ["levee.py", "batch.csv", "runs.csv"])
    for options in [(), *[(*aimed, "-n", "20")] * 4]:
        assert command("suggest", *shared, *options, "--output", "batch.csv")[0] == 0
        simulate = runpy.run_path(EXAMPLES / "levee.py", run_name="__main__")[
            "overtopping"
        ]
    command("analyse", *shared, *aimed, "--json", "found.json")
    (found,) = json.loads(Path("found.json").read_bytes())["outputs"]["overtopping"][
        "exceedance"
    ]

    rng = np.random.default_rng(0)
    flood, other = rng.standard_normal((2, size := 2 * 10**6))
    inputs = {
        "discharge": stats.gumbel_r(650, 150).ppf(stats.norm.cdf(flood)),
        "sea": 1.2 + 0.25 * (0.7 * flood + 0.51**0.5 * other),
        "strickler": rng.triangular(25, 32.5, 40, size),
        "crest": rng.uniform(4.6, 5.6, size),
    }
    truth = np.mean(simulate(pd.DataFrame(inputs)) > 0)
    assert found["probability"] == pytest.approx(truth, rel=0.12)
    # The truth is itself a sample's, with this standard error.
    error = (truth / size) ** 0.5
    assert found["interval"][0] - error < truth < found["interval"][1] + error
    assert max(found["shapley"], key=found["shapley"].get) == "discharge"
