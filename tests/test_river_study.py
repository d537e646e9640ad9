"""The river study's loop and its table on disk, with a formula for a solver."""

import importlib
from argparse import Namespace
from pathlib import Path

import pandas as pd
import pytest
from joblib import parallel_config

OPTIONS = Namespace(runs=16, batch=4, limit=20.0, jobs=1)


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "examples")
    return importlib.import_module("river_study")


def formula(run):
    return run["d50"] * run["alpha_mpm"]


def test_interrupted_study_loses_and_repeats_no_run(study, tmp_path):
    made = []

    def simulator(run):
        if len(made) in (3, 11) and made[-1] != "stop":
            made.append("stop")
            raise KeyboardInterrupt
        made.append(tuple(run.values()))
        return formula(run)

    def go(name, simulator):
        table = study.RunTable(tmp_path / name, study.DISTRIBUTIONS, "y")
        study.run_study(table, simulator, OPTIONS)
        return (tmp_path / name).read_text()

    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            go("stopped.csv", simulator)
    assert go("stopped.csv", simulator) == go("whole.csv", formula)
    assert len(made) - 2 == len(set(made) - {"stop"}) == 16


def test_failed_runs_are_kept_and_reported(study, tmp_path, capsys):
    def simulator(run):
        return formula(run) if run["porosity"] < 0.39 else 1 / 0

    table = study.RunTable(tmp_path / "runs.csv", study.DISTRIBUTIONS, "y")
    with parallel_config("threading"):
        study.run_study(table, simulator, Namespace(**vars(OPTIONS) | {"jobs": 2}))
    study.report(table, OPTIONS)
    runs, printed = pd.read_csv(table.path), capsys.readouterr()
    failed = runs["status"] == "failed"
    assert failed.equals(runs["porosity"] >= 0.39)
    assert f"{failed.sum()} runs failed" in printed.out
    assert "ZeroDivisionError" in printed.err


def test_another_table_is_not_overwritten(study, tmp_path):
    (path := tmp_path / "other.csv").write_text("a,b\n1,2\n")
    with pytest.raises(ValueError, match="not this study's table"):
        study.RunTable(path, study.DISTRIBUTIONS, "y")
    assert path.read_text() == "a,b\n1,2\n"
