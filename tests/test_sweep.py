"""A quick part of the sweep in benchmarks/: every design with every estimator."""

import numpy as np
import pytest

from benchmarks.sweep import __main__ as sweep
from benchmarks.sweep.checks import run_study
from benchmarks.sweep.studies import RANDOM_DESIGNS, draw_study
from sktreepce._sensitivity.engine import Engine

# A Morris design on heavy tails, whose runs vary far more than new ones do.
KNOWN_TO_BE_WILD = {33}


def checked(seed, validate, estimator=None):
    study = draw_study(seed, max_rows=200, estimator=estimator)
    outcome = run_study(study, validate)
    assert not outcome.is_inexact, str(study)
    assert not outcome.is_wild or seed in KNOWN_TO_BE_WILD, str(study)
    if study.design in RANDOM_DESIGNS:
        assert outcome.warnings + outcome.blind_spots == [], str(study)
    return outcome


def test_estimates_are_honest_in_nineteen_studies_of_twenty():
    outcomes = [checked(seed, validate=True) for seed in range(36)]
    validated = [outcome for outcome in outcomes if outcome.error > 0.01]
    assert np.mean([outcome.is_flattered for outcome in validated]) <= 0.05


@pytest.mark.parametrize("seed", range(36, 72))
def test_study_is_exact_and_tame(seed):
    checked(seed, validate=False)


@pytest.mark.parametrize("seed", range(72, 81))
def test_regime_model_is_within_its_sampling_error_and_tame(seed):
    checked(seed, validate=False, estimator="RegimePCERegressor")


def test_sweep_fails_if_an_index_is_slightly_off(monkeypatch, capsys):
    options = ["--cases", "1", "--first", "2", "--skip", "validation"]
    assert sweep.main(options) == 0
    exact = Engine.first_order
    monkeypatch.setattr(Engine, "first_order", lambda e: exact(e) * np.exp(-1e-4))
    assert sweep.main(options) == 1
    assert "mismatch" in capsys.readouterr().err
