"""A quick part of the sweep in benchmarks/: every design, and every estimator."""

from dataclasses import replace
from shutil import which

import numpy as np
import pytest
from scipy import stats

from benchmarks.sweep import __main__ as sweep
from benchmarks.sweep import truth
from benchmarks.sweep.checks import run_study
from benchmarks.sweep.dependence import Link
from benchmarks.sweep.functions import Simulator
from benchmarks.sweep.studies import RANDOM_DESIGNS, draw_study
from sktreepce._command.fitting import findings
from sktreepce._sensitivity.engine import Engine

KNOWN_FAILURES = {
    9: "49 chosen runs with nothing declared pass for a sample, and get a false yes",
    21: "20 noisy points with a Pareto tail get a constant, and so an error above 1",
}


def case(seed):
    reason = KNOWN_FAILURES.get(seed)
    marks = [pytest.mark.xfail(reason=reason, strict=True)] if reason else []
    # Seeds below 13 have every design and estimator; 27 and 28 add dependent inputs.
    is_slow = seed >= 13 and seed not in (27, 28)
    return pytest.param(seed, marks=marks + [pytest.mark.slow] * is_slow)


@pytest.mark.parametrize("seed", [*map(case, range(30))])
def test_study_keeps_every_promise(seed):
    assert_promises(draw_study(seed, max_rows=120, is_dependent=seed >= 26))


@pytest.mark.parametrize("seed", [39, 40, 50])
def test_study_with_uneven_noise_weights_or_two_outcomes_keeps_them_too(seed):
    assert_promises(draw_study(seed, max_rows=120, is_uneven=True))


def assert_promises(study):
    skipped = ["calibration"] * bool(study.seed % 5) + ["export"] * (not which("gcc"))
    outcome = run_study(study, skipped)
    broken = {
        "inexact": outcome.is_inexact,
        "exported": outcome.is_misexported,
        "wild": outcome.is_wild,
        "false yes": outcome.is_false_yes,
        "flattered": outcome.is_flattered_by(outcome.estimate),
        "flatters itself": outcome.is_flattered_by(outcome.held_out),
        "false threshold": outcome.is_smooth and outcome.claims,
        "false caveat": outcome.design in RANDOM_DESIGNS
        and outcome.is_accurate
        and outcome.model_caveats,
        "draws": outcome.design in RANDOM_DESIGNS
        and outcome.draws_hold is not None
        and outcome.draws_hold < 0.8,
        "calibration": outcome.design in RANDOM_DESIGNS
        and outcome.calibrated.count(False) > 1,
        "probability": not all(i.holds or i.is_warned for i in outcome.intervals),
    }
    assert [name for name in broken if broken[name]] == [], outcome


def test_true_indices_are_those_of_the_closed_form():
    study = next(
        study
        for study in (draw_study(13 * k, 50, "PCERegressor") for k in range(500))
        if study.function == "linear" and {*study.marginal_names} == {"uniform"}
    )
    variances = [
        np.var(study.simulate(np.where(own, study.X, study.X[0])))
        for own in np.eye(len(study.marginals), dtype=bool)
    ]
    found = truth.total_indices(replace(study, declared=False))
    assert found == pytest.approx(variances / np.sum(variances), abs=0.002)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("correlation", [0.0, 0.6])
def test_true_indices_count_the_variance_in_a_heavy_tail(correlation, seed):
    marginals = [stats.norm(), stats.norm(), stats.pareto(2.5)]
    study = replace(
        draw_study(0, 50, "PCERegressor"),
        marginals=marginals,
        declared=True,
        features=[np.asarray] * 3,
        simulator=Simulator(lambda X: X.sum(axis=1)),
        link=Link(marginals, correlation, 0.0, 0.0) if correlation else None,
    )
    tail, left = marginals[2].var(), 1 - correlation**2
    expected = np.array([left, left, tail]) / (2 + 2 * correlation + tail)
    assert truth.total_indices(study, seed) == pytest.approx(expected, abs=0.01)


def test_sweep_fails_if_an_index_is_slightly_off(monkeypatch, capsys, tmp_path):
    options = ["--cases", "1", "--first", "26", "--estimator", "PCERegressor"]
    options += ["--skip", "calibration", "export"]
    assert sweep.main([*options, "--log", str(tmp_path / "log")]) == 0
    exact = Engine.first_order
    monkeypatch.setattr(Engine, "first_order", lambda e: exact(e) * np.exp(-1e-4))
    assert sweep.main([*options, "--log", str(tmp_path / "log")]) == 0
    assert sweep.main(options) == 1
    assert "mismatch" in capsys.readouterr().err


def test_sweep_fails_if_every_verdict_is_yes(monkeypatch, capsys):
    monkeypatch.setattr(findings.Findings, "verdict", "good")
    options = ["--estimator", "PCERegressor", "--skip", "calibration", "export"]
    assert sweep.main(["--cases", "1", "--first", "0", *options])
    assert '"Yes" with an error' in capsys.readouterr().err
