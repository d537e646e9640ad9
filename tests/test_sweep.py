"""A quick part of the sweep in benchmarks/: every design with every estimator."""

import numpy as np
import pytest

from benchmarks.sweep import __main__ as sweep
from benchmarks.sweep.checks import run_study
from benchmarks.sweep.studies import RANDOM_DESIGNS, draw_study
from sktreepce._sensitivity.engine import Engine


@pytest.mark.parametrize("seed", range(72))
def test_study_is_exact_and_tame(seed):
    study = draw_study(seed, max_rows=200)
    outcome = run_study(study, validate=seed < 36)
    assert not outcome.is_inexact, study
    assert not outcome.is_wild, study
    assert not outcome.is_flattered, study
    if study.design in RANDOM_DESIGNS:
        assert outcome.warnings + outcome.blind_spots == [], study


def test_sweep_fails_if_an_index_is_slightly_off(monkeypatch, capsys):
    options = ["--cases", "1", "--first", "2", "--skip", "validation"]
    assert sweep.main(options) == 0
    exact = Engine.first_order
    monkeypatch.setattr(Engine, "first_order", lambda e: exact(e) * np.exp(-1e-4))
    assert sweep.main(options) == 1
    assert "mismatch" in capsys.readouterr().err
