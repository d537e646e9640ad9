"""Joint draws of the simulator, and the rule by which a study stops."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import NotFittedError

from sktreepce import (
    FieldPCERegressor,
    PCERegressor,
    RegimePCERegressor,
    TreePCERegressor,
    exceedance_probability,
    initial_runs,
    output_quantiles,
    suggest_runs,
    with_distributions,
)

SQUARE = [(0, 1)] * 2
NORMALS = [stats.norm()] * 2


def wavy(X):
    return np.sin(7 * X[:, 0] * X[:, 1]) + np.abs(X[:, 0] - 0.4) ** 1.5


def test_draws_scatter_as_the_error_bars_say(make, rng):
    X, new = rng.random((70, 2)), rng.random((150, 2))
    model = make(distributions=SQUARE).fit(X, wavy(X))
    (mean, std), draws = model.predict(new, return_std=True), model.sample_y(new, 1000)
    assert draws.shape == (150, 1000)
    assert np.median(np.abs(draws.mean(axis=1) - mean) / std) < 0.1
    assert 0.7 < np.median(draws.std(axis=1) / std) < 1.05
    low, high = np.quantile(draws, [0.025, 0.975], axis=1)
    assert np.mean((low <= wavy(new)) & (wavy(new) <= high)) > 0.8


def test_nearby_points_err_together_and_far_ones_do_not(make, rng):
    X, new = rng.random((70, 2)), rng.uniform(0.1, 0.9, (40, 2))
    model = make(distributions=SQUARE).fit(X, wavy(X))
    draws = model.sample_y(np.vstack([new, new + 1e-3, new]), 500)
    assert_array_equal(draws[:40], draws[80:])
    correlations = np.corrcoef(draws[:80])
    assert np.median(np.diag(correlations, 40)) > 0.95
    assert np.median(np.abs(correlations[:40, :40])) < 0.3


def test_many_points_keep_their_spread_and_their_neighbours(rng):
    X = rng.random((60, 2))
    model = PCERegressor(distributions=SQUARE).fit(X, wavy(X))
    line = np.linspace([0.05, 0.2], [0.95, 0.7], 3000)
    many, few = model.sample_y(line, 800), model.sample_y(line[::100], 800)
    assert_allclose(many[::100].std(axis=1), few.std(axis=1), rtol=0.15)
    assert np.median(np.diff(many, axis=0).std(axis=1) / many[1:].std(axis=1)) < 0.1


def test_draws_leave_out_the_noise(make, rng):
    X, new = rng.random((300, 2)), rng.random((200, 2))
    model = make(distributions=SQUARE).fit(X, X[:, 0] ** 2 + rng.normal(0, 0.2, 300))
    draws = model.sample_y(new, 400)
    assert np.median(model.predict(new, return_std=True)[1]) > 0.17
    assert np.median(draws.std(axis=1)) < 0.1
    low, high = np.quantile(draws, [0.025, 0.975], axis=1)
    assert np.mean((low <= new[:, 0] ** 2) & (new[:, 0] ** 2 <= high)) > 0.8


@pytest.mark.parametrize(
    ("kind", "weights"), [(TreePCERegressor, [1, 0]), (RegimePCERegressor, [0.6, 0.4])]
)
def test_each_draw_puts_a_jump_in_one_place(kind, weights, rng):
    X = rng.random((80, 2))
    model = kind(distributions=SQUARE).fit(
        X, 1 + X[:, 1] / 9 + 2 * (X @ weights > 0.47)
    )
    t = np.linspace(0.35, 0.6, 500)
    draws = model.sample_y(np.column_stack([t, t]), 300)
    assert np.mean((draws > 1.5) & (draws < 2.5)) < 0.01
    is_above = draws > 2
    assert np.median(np.count_nonzero(np.diff(is_above, axis=0), axis=0)) == 1
    places = t[(~is_above).sum(axis=0)]
    assert places.min() < 0.47 < places.max() < places.min() + 0.15


def test_draws_keep_a_floor(rng):
    X = rng.random((120, 2))
    model = RegimePCERegressor(distributions=SQUARE)
    model.fit(X, np.maximum(X.sum(axis=1) - 1, 0) * (2 + wavy(X)))
    dry, wet = model.sample_y([[0.1, 0.2], [0.8, 0.7]], 300)
    assert not dry.any()
    assert wet.min() > 0 and wet.std() > 0


def test_band_of_a_curves_mean_holds_the_truth(rng):
    def curves(X):
        t = np.linspace(0, 1, 30)
        return np.outer(wavy(X), 1 + t) + np.sin(4 * X[:, 1:] + 3 * t) / 3

    X, new = rng.random((50, 2)), rng.random((300, 2))
    model = FieldPCERegressor(distributions=SQUARE).fit(X, curves(X))
    draws, truth = model.sample_y(new, 300), curves(new).mean(axis=1)
    assert draws.shape == (300, 30, 300)
    low, high = np.quantile(draws.mean(axis=1), [0.025, 0.975], axis=1)
    assert np.mean((low <= truth) & (truth <= high)) > 0.88
    # Independent outputs would give a band five times narrower.
    ratios = draws.mean(axis=1).std(axis=1) / draws.std(axis=2).mean(axis=1)
    assert np.median(ratios) > 0.8


def test_draws_are_seeded_and_their_arguments_checked(rng):
    X = pd.DataFrame({"a": rng.random(40), "kind": rng.choice(["oak", "ash"], 40)})
    model = TreePCERegressor()
    with pytest.raises(NotFittedError):
        model.sample_y(X)
    model.fit(X, np.sin(9 * X["a"]) + (X["kind"] == "oak") + rng.normal(0, 0.1, 40))
    assert model.sample_y(X[:1]).shape == (1, 1)
    assert_array_equal(model.sample_y(X, 3), model.sample_y(X, 3))
    assert_array_equal(model.sample_y(X, 3, 7), model.sample_y(X, 3, random_state=7))
    assert (model.sample_y(X, 3, 7) != model.sample_y(X, 3, 8)).all()
    narrower = with_distributions(model, {"a": (0.3, 0.6)})
    assert_array_equal(narrower.sample_y(X, 3), model.sample_y(X, 3))
    with pytest.raises(ValueError, match="n_samples must be an integer >= 1"):
        model.sample_y(X, 0)


def test_constant_output_gives_constant_draws(make, rng):
    X = rng.random((30, 2))
    assert_allclose(make().fit(X, np.full(30, 3.0)).sample_y(X[:5] + 0.01, 4), 3.0)


def bent(X):
    return X.sum(axis=1) / 2**0.5 - 0.1 * (X[:, 0] - X[:, 1]) ** 2 + np.sin(X[:, 0]) / 9


def test_study_stops_when_its_probability_is_as_precise_as_asked():
    X, model = initial_runs(NORMALS, 12), TreePCERegressor(distributions=NORMALS)
    options = {"threshold": 2.5, "tolerance": 0.1}
    while len(batch := suggest_runs(model.fit(X, bent(X)), X, 8, **options)):
        X = np.vstack([X, batch])
        assert len(X) < 100
    assert batch.shape == (0, 2)
    outputs = bent(np.random.default_rng(0).standard_normal((4_000_000, 2)))
    found, truth = exceedance_probability(model, 2.5), np.mean(outputs > 2.5)
    assert found.probability == pytest.approx(truth, rel=0.1)
    assert np.sum(bent(X) > 2.5) >= 5
    low, high = output_quantiles(model, 1 - truth).interval
    assert 2.4 < low < 2.5 < high < 2.6


def test_exact_fit_does_not_stop_before_a_run_has_crossed():
    X = initial_runs(NORMALS, 20)
    model = TreePCERegressor(distributions=NORMALS).fit(X, X.sum(axis=1))
    assert len(suggest_runs(model, X, 4, threshold=6, tolerance=100)) == 4


def test_study_without_a_threshold_stops_at_the_models_error():
    ranges = {"a": (0, 1), "b": (0, 1)}
    X = initial_runs(ranges, 40)
    model = TreePCERegressor(distributions=ranges).fit(X, wavy(X.to_numpy()))
    error = model.held_out_error_
    assert len(suggest_runs(model, X, 3, tolerance=0.9 * error)) == 3
    pd.testing.assert_frame_equal(suggest_runs(model, X, 3, tolerance=error), X[:0])
    with pytest.raises(ValueError, match="tolerance must be a number > 0"):
        suggest_runs(model, X, 3, tolerance=0)


def test_error_that_a_design_hides_stops_nothing(rng):
    X = np.column_stack([rng.random(40), np.tile([0, 1], 20)])
    model = TreePCERegressor(distributions=SQUARE).fit(X, X[:, 0] + X[:, 1] ** 2)
    assert len(suggest_runs(model, X, 3, tolerance=0.5)) == 3


def test_command_says_whether_the_tolerance_is_reached(command):
    X = initial_runs(SQUARE, 60)
    table = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": wavy(X)})
    files = {"runs": table.to_csv(index=False), "ranges": "a = [0, 1]\nb = [0, 1]"}
    options = "suggest runs --distributions ranges --model tree --jobs 1 --tolerance"
    status, batch, notes = command(*options.split(), "0.5", **files)
    assert (status, batch.split(), "is reached" in notes) == (0, ["a,b"], True)
    status, batch, notes = command(*options.split(), "1e-9", "--threshold", "1")
    assert (status, len(batch.split()), "is not reached" in notes) == (0, 11, True)
    status, _, notes = command(
        "suggest", "--distributions", "ranges", "--tolerance", "1"
    )
    assert (status, "need a FILE" in notes) == (1, True)


def test_held_out_error_of_chosen_runs_follows_a_jump_below_any_sample():
    def step(X):
        return X[:, 1] + 2 * (X[:, 0] > 0.37)

    X, model = initial_runs(SQUARE, 20), TreePCERegressor(distributions=SQUARE)
    for _ in range(7):
        X = np.vstack([X, suggest_runs(model.fit(X, step(X)), X, 10)])
    x = X[:, 0]
    gap = x[x > 0.37].min() - x[x <= 0.37].max()
    assert gap < 1 / 2**14
    expected = 2**2 * gap / 6 / step(X).var()
    assert expected / 3 < model.fit(X, step(X)).held_out_error_ < 3 * expected
