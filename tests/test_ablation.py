"""The ablation's switches still reach the code, and leave it as it was."""

import pytest
from numpy.testing import assert_array_equal

from benchmarks.ablation.__main__ import main
from benchmarks.ablation.heuristics import HEURISTICS, SUM, switched_off
from sktreepce import TreePCERegressor, TreePCESumRegressor


@pytest.mark.parametrize("name", HEURISTICS)
def test_fit_works_without_a_heuristic_and_is_restored(name, rng):
    X = rng.random((60, 2))
    y = 2 * (X[:, 0] > 0.5) + X[:, 1]
    is_sum = HEURISTICS[name].models == SUM
    model = TreePCESumRegressor(1) if is_sum else TreePCERegressor()
    before = model.fit(X, y).predict(X)
    with switched_off(name):
        assert model.fit(X, y).score(X, y) > 0.9
    assert_array_equal(model.fit(X, y).predict(X), before)


def test_report_shows_what_ramps_are_worth_on_a_grid(capsys):
    options = ["--problems", "grid_axis_step", "--seeds", "1", "--studies", "0"]
    main(["--only", "ramps", "--jobs", "2", *options])
    (row,) = [line for line in capsys.readouterr().out.splitlines() if "ramps" in line]
    _, on_functions, on_sweep, *_ = row.split()
    assert (float(on_functions) != 1, on_sweep) == (True, "n/a")
