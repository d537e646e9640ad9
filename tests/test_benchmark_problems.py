"""The accuracy benchmark's designs, problems and cache; the check set is not fitted."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from benchmarks.accuracy import scoring
from benchmarks.accuracy.__main__ import main
from benchmarks.accuracy.cache import Cache
from benchmarks.designs import DESIGNS, new_points, through_laws
from benchmarks.problems import CASES, SETS, find_tables, make_data


@pytest.mark.parametrize("name", DESIGNS)
def test_a_design_has_about_the_rows_asked_for_in_the_unit_cube(name):
    U = DESIGNS[name](200, 4, np.random.default_rng(0))
    assert U.shape[1] == 4
    assert 100 <= len(U) <= 400
    assert 0 <= U.min() < U.max() <= 1


def test_the_sparse_grid_of_level_four_has_177_nodes():
    U = DESIGNS["sparse_grid"](180, 3, np.random.default_rng(0))
    assert len(U) == len(np.unique(U.round(12), axis=0)) == 177


def test_new_points_follow_the_laws_inside_the_sampled_ranges():
    rng = np.random.default_rng(0)
    laws = [stats.norm(), stats.randint(0, 3)]
    X = through_laws(DESIGNS["grid"](50, 2, rng), laws)
    assert_allclose(X.min(axis=0), [stats.norm.ppf(0.01), 0])
    points = new_points(X, laws, 6000, rng)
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

    def evaluate(model, splits, laws):
        fitted.append(model)
        return scoring.Score(0.1, 1.0)

    monkeypatch.setattr(scoring, "evaluate", evaluate)
    for seed in (0, 0, 1):
        samples = {"piston": [[make_data("piston", seed, 10)]]}
        scoring.measure(samples, ["TreePCE", "GP"], Cache(path))
    assert fitted == ["TreePCE", "GP", "TreePCE", "TreePCE", "GP"]
    assert [key.split("/")[2] for key in json.loads(path.read_text())] == ["GP", "GP"]


def test_the_report_gives_our_error_over_the_best_peers(monkeypatch, capsys):
    errors = {"TreePCE": 0.1, "GP": 0.4, "HGB": 0.8}
    monkeypatch.setattr(scoring, "evaluate", lambda m, *_: scoring.Score(errors[m], 1))
    main(["--set", "check", "--problems", "thresholds", "--models", *errors])
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "All problems (3) 0.25" in lines
    assert "Thresholds on several inputs (3) 0.25" in lines
