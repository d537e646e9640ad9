"""The accuracy benchmark's problems, peers and report; the check set is not fitted."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from benchmarks.accuracy import scoring
from benchmarks.accuracy.__main__ import main
from benchmarks.accuracy.cache import Cache
from benchmarks.accuracy.scoring import Score
from benchmarks.accuracy.summary import summarise
from benchmarks.designs import DESIGNS, new_points, through_marginals
from benchmarks.peers import make_peer
from benchmarks.problems import (
    CASES,
    SETS,
    find_tables,
    function_of,
    make_data,
    table_folds,
)
from benchmarks.problems.kinds import HAVE_REGIMES


@pytest.mark.parametrize("name", DESIGNS)
def test_a_design_has_about_the_rows_asked_for_in_the_unit_cube(name):
    U = DESIGNS[name](200, 4, np.random.default_rng(0))
    assert U.shape[1] == 4
    assert 100 <= len(U) <= 400
    assert 0 <= U.min() < U.max() <= 1


def test_the_sparse_grid_of_level_four_has_177_nodes():
    U = DESIGNS["sparse_grid"](180, 3, np.random.default_rng(0))
    assert len(U) == len(np.unique(U.round(12), axis=0)) == 177


def test_new_points_follow_the_distributions_inside_the_sampled_ranges():
    rng = np.random.default_rng(0)
    marginals = [stats.norm(), stats.randint(0, 3)]
    X = through_marginals(DESIGNS["grid"](50, 2, rng), marginals)
    assert_allclose(X.min(axis=0), [stats.norm.ppf(0.01), 0])
    points = new_points(X, marginals, 6000, rng)
    assert np.abs(points[:, 0]).max() < X[:, 0].max()
    assert_allclose(np.bincount(points[:, 1].astype(int)), [2000] * 3, rtol=0.1)


@pytest.mark.parametrize("name", CASES)
def test_a_case_is_finite_and_seeded(name):
    for first, again in zip(*(make_data(name, 1, 50) for _ in range(2)), strict=True):
        assert np.isfinite(first).all()
        assert_array_equal(first, again)


def test_the_sets_share_no_function_or_table(tmp_path):
    guiding, check = (
        [
            case.problem.name
            for group in groups.values()
            for case in group.cases.values()
        ]
        for groups in SETS.values()
    )
    assert not set(guiding) & set(check)
    assert len(guiding) + len(check) == len(CASES)
    for name in ("marthe", "unknown"):
        (tmp_path / f"{name}.csv").touch()
    assert list(find_tables(tmp_path, "guiding")) == ["marthe"]
    assert list(find_tables(tmp_path, "check")) == ["unknown"]
    with pytest.raises(SystemExit):
        main(["--problems", "park"])


def test_the_cache_spares_only_peers_and_only_on_the_same_data(tmp_path, monkeypatch):
    path, fitted = tmp_path / "cache.json", []

    def evaluate(model, splits, marginals):
        fitted.append(model)
        return scoring.Score(0.1, 1.0)

    monkeypatch.setattr(scoring, "evaluate", evaluate)
    for seed in (0, 0, 1):
        samples = {"piston": [[make_data("piston", seed, 10)]]}
        scoring.measure(samples, ["TreePCE", "GP"], Cache(path))
    assert fitted == ["TreePCE", "GP", "TreePCE", "TreePCE", "GP"]
    assert [key.split("/")[2] for key in json.loads(path.read_text())] == ["GP", "GP"]


def test_every_function_said_to_have_regimes_exists():
    assert {function_of(case) for case in CASES.values()} >= HAVE_REGIMES


def test_a_summary_clips_ratios_and_counts_a_function_once():
    sizes = {"column_strength": 1e-6, "column_strength_200": 0.1}
    sizes["column_strength_1000"] = 0.8
    found = summarise(sizes | {"park": 1.05, "plume": 400.0, "welch": 0.5})
    assert found.count == 4
    assert found.mean == pytest.approx((0.2 * 1.05 * 10 * 0.5) ** 0.25)
    assert found.median == pytest.approx((0.5 * 1.05) ** 0.5)
    assert (found.wins, found.ties, found.losses) == (2, 1, 1)
    assert (found.worst, found.worst_problem) == (400, "plume")


def write_table(path, n_rows=60):
    """Write runs whose output is a number plus an effect of one of three labels."""
    rng = np.random.default_rng(0)
    x, codes = rng.random(n_rows), rng.integers(3, size=n_rows)
    runs = {"kind": np.array(list("abc"))[codes], "x": x}
    pd.DataFrame(runs | {"y": x + np.array([0, 5, 2])[codes]}).to_csv(path, index=False)
    return path


@pytest.fixture
def run(monkeypatch, capsys):
    """Run the command with given errors in place of fits, and return its lines."""

    def lines(*arguments, **errors):
        monkeypatch.setattr(scoring, "evaluate", lambda m, *_: Score(errors[m], 1))
        main([*map(str, arguments), *(["--models", *errors] if errors else [])])
        return [" ".join(row.split()) for row in capsys.readouterr().out.splitlines()]

    return lines


def test_the_report_leads_with_simulator_runs_and_credits_them(run, tmp_path):
    for name in ("social_care", "own", "airfoil_self_noise"):
        write_table(tmp_path / f"{name}.csv")
    problems = "--problems", "park", "regimes", "thresholds", "tables"
    errors = {"TreePCE": 0.1, "GP": 0.4, "HGB": 0.8, "BASS": np.inf}
    lines = run("--set", "check", "--tables", tmp_path, *problems, **errors)
    assert [line.partition(",")[0] for line in lines[5:10]] == [
        "Real simulator runs (1) 0.25 0.25 1 0 0 0.25",
        "Other tables (1) 0.25 0.25 1 0 0 0.25",
        "Functions with regimes (6) 0.25 0.25 6 0 0 0.25",
        "Other functions (1) 0.25 0.25 1 0 0 0.25",
        "All (9) 0.25 0.25 9 0 0 0.25",
    ]
    assert "Physical models with regimes (5) 0.25" in lines
    assert any(line.endswith("Silverman and others.") for line in lines)
    lines = run("--tables", tmp_path, "--problems", "tables", **errors)
    assert lines[5].startswith("Measurements, not simulations (1) 0.25")
    assert not any(line.startswith("All") for line in lines)


def test_saved_scores_give_the_same_report_and_can_be_compared(run, tmp_path, capsys):
    peers, before, after, other = (tmp_path / f"{name}.json" for name in "abcd")
    problems = "--problems", "piston", "latin_piston", "sobol_g"
    whole = run(*problems, "--save", before, TreePCE=0.1, GP=0.4, BASS=np.inf)
    assert run("--load", before) == whole
    run(*problems, "--save", peers, GP=0.4)
    run(*problems, "--save", after, TreePCE=0.2)
    assert run("--load", before, after)[5].startswith("Functions with regimes (1) 0.50")
    assert "All (2) 2.00 2.00 0 0 2 2, piston" in run("--compare", before, after)
    run(*problems, "--seeds", 1, "--save", other, TreePCE=0.2)
    (tmp_path / "cache.json").write_text("{}")
    for arguments, cause in [
        (("--compare", before, other), "differ in the data or the seeds of piston"),
        (("--load", before, other), "differ in the data or the seeds of piston"),
        (("--compare", before, peers), "none of our models"),
        (("--load", tmp_path / "cache.json"), "not a file that --save wrote"),
        (("--load", before, "--set", "check"), "--set is for a run"),
    ]:
        with pytest.raises(SystemExit):
            run(*arguments)
        assert cause in capsys.readouterr().err


@pytest.mark.parametrize("model", ["TreePCE", "GP", "SparsePCE"])
def test_ours_and_the_peers_fit_a_table_with_a_category(model, tmp_path):
    folds = list(table_folds(write_table(tmp_path / "runs.csv")))
    assert scoring.evaluate(model, folds).error < 1e-3


def test_a_peer_is_credited_with_its_best_coding(tmp_path):
    folds = list(table_folds(write_table(tmp_path / "runs.csv", 90)))
    truth, errors = np.concatenate([fold[3] for fold in folds]), []
    for coding in ("one-hot", "mean", "native"):
        found = [make_peer("HGB", coding).fit(X, y).predict(Z) for X, y, Z, _ in folds]
        errors.append(np.mean((np.concatenate(found) - truth) ** 2) / truth.var())
    assert np.ptp(errors) > 0
    assert scoring.evaluate("HGB", folds).error == pytest.approx(min(errors))
