"""Each switch of the ablation changes a fit, so that its figures mean something."""

import warnings
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sktreepce
from benchmarks.ablation.__main__ import main
from benchmarks.ablation.heuristics import HEURISTICS, switched_off
from benchmarks.ablation.scoring import MODELS, predictions


def two_jumps(a, b):
    return 2 * (a > 0.5) + (b > 0.4)


def slight_jump(a, b):
    return np.where(a > 0.5, 9 * np.hypot(a - 0.7, b - 0.5), (b > 0.5) / 1e3)


def wavy_step(a, b):
    return np.sin(5 * a * b) + (a > 0.5)


def oblique_step(a, b):
    return b + (a + b > 1)


# Functions that need one heuristic each, with their numbers of runs.
MADE_UP = {two_jumps: 60, slight_jump: 150, wavy_step: 80, oblique_step: 80}
# Where a heuristic shows: a study of the sweep, a guiding function, or one of those.
SHOWS_ON = {
    0: "heredity variance_inflation null_penalty trusted_range slope_penalty "
    "dense_fit shrunk_leaves gaussian_process sharpened_cuts moved_knots "
    "spread_jumps finished_base rotation second_hard_component own_processes "
    "stacked_candidates",
    1: "networks misplaced_rows",
    3: "boundary_search plateaus",
    4: "families warp_trials single_expansion",
    2: "parsimony",
    10: "steady_degrees",
    14: "screening",
    15: "level_error",
    24: "undone_splits",
    25: "trend",
    64: "clear_jumps",
    "grid_oblique_step": "size_between_rows process_on_levels",
    "sparse_grid_ishigami": "alias_check",
    "choked_flow_200": "drafts_without_members",
    "normal_four_branch": "splits_of_shrinkage",
    "grid_axis_step": "ramps",
    "river_bend_200": "forked_directions",
    "lorentz_peak": "links",
    "head_loss_200": "search_in_logs",
    "ridge": "directions profiles",
    "ratio_switch_200": "trial_splits",
    "saltelli_switch": "rival_tree",
    "replicates_friedman": "radial_process",
    wavy_step: "process_thresholds",
    oblique_step: "round_coefficients",
    two_jumps: "pooled_thresholds",
    slight_jump: "skip_slight_leaves",
}
PROBLEMS = {name: key for key, names in SHOWS_ON.items() for name in names.split()}


def predicted(model, heuristic, key):
    if key not in MADE_UP:
        problem = (None, key) if isinstance(key, int) else (key, 0)
        return predictions(model, heuristic, problem, max_rows=100)[0]
    n_runs = MADE_UP[key]
    X = np.random.default_rng(0).random((n_runs + 2000, 2))
    estimator = getattr(sktreepce, MODELS[model])()
    with switched_off(heuristic), warnings.catch_warnings(action="ignore"):
        estimator.fit(X[:n_runs], 1.0 * key(*X[:n_runs].T))
    return estimator.predict(X[n_runs:])


@cache
def usual(model, key):
    return predicted(model, None, key)


@pytest.mark.xdist_group("ablation")
@pytest.mark.parametrize("name", HEURISTICS)
@pytest.mark.slow
def test_switch_changes_the_predictions(name):
    model, key = HEURISTICS[name].models[0], PROBLEMS[name]
    before = usual(model, key)
    assert np.abs(predicted(model, name, key) - before).max() > 1e-6 * before.std()


@pytest.mark.xdist_group("ablation")
def test_fit_is_restored_after_a_switch():
    before = usual("TreePCE", 0)
    predicted("TreePCE", "heredity", 0)
    assert_array_equal(predicted("TreePCE", None, 0), before)


@pytest.mark.slow
def test_report_shows_what_ramps_are_worth_on_a_grid(capsys):
    options = ["--problems", "grid_axis_step", "--seeds", "1", "--studies", "0"]
    main(["--only", "ramps", "--jobs", "2", *options])
    (row,) = [line for line in capsys.readouterr().out.splitlines() if "ramps" in line]
    _, on_functions, on_sweep, *_ = row.split()
    assert (float(on_functions) != 1, on_sweep) == (True, "n/a")
