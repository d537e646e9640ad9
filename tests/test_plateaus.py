"""A floor or a ceiling is an event, with a probability of its own."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import stats
from sklearn.compose import TransformedTargetRegressor
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from sktreepce import (
    RegimePCERegressor,
    TreePCERegressor,
    TreePCESumRegressor,
    exceedance_probability,
    initial_runs,
    output_quantiles,
    suggest_runs,
)

CUBE = [(0, 1)] * 3
NEW = np.random.default_rng(9).random((20_000, 3))


def spill(X, level=1.5):
    return np.maximum(X[:, 0] + X[:, 1] - level, 0)


@pytest.fixture(scope="module")
def fitted():
    X = np.random.default_rng(0).random((300, 3))
    return RegimePCERegressor(distributions=CUBE).fit(X, spill(X)), X


FORKED = pytest.mark.xfail(
    reason="a spurious second direction gives 0.035", strict=True
)


@pytest.mark.parametrize(
    "seed, sign, shift",
    [pytest.param(0, 1, 0, marks=FORKED), (1, -1, 5), (2, 1, 0), (3, 1, 0)],
)
def test_probability_of_leaving_a_plateau_with_few_runs_off_it(seed, sign, shift):
    marginals, tail = [stats.norm()] * 3, "upper" if sign > 0 else "lower"
    X = initial_runs(marginals, 200, random_state=seed)
    y = shift + sign * np.maximum(X.sum(axis=1) - 3, 0)
    model = RegimePCERegressor(distributions=marginals).fit(X, y)
    result, truth = (
        exceedance_probability(model, shift, tail=tail),
        stats.norm.sf(3**0.5),
    )
    assert result.probability == pytest.approx(truth, abs=0.005)
    assert 0.02 < result.interval.low < truth < result.interval.high < 0.07
    drawn = model.predict(np.random.default_rng(0).standard_normal((50_000, 3)))
    assert np.mean(drawn != shift) == pytest.approx(result.probability, abs=0.005)


def test_intervals_at_a_floor_are_as_short_as_beside_it(fitted):
    model = pickle.loads(pickle.dumps(fitted[0]))
    low, high = exceedance_probability(model, 0).interval
    assert 0.11 < low < 0.125 < high < 0.14
    below = exceedance_probability(model, 0, tail="lower")
    assert below.probability == 0
    assert below.interval.high < 0.03
    assert exceedance_probability(model, -0.001).interval.low > 0.97


def test_quantiles_rest_on_the_floor(fitted):
    found = output_quantiles(fitted[0], [0.01, 0.5, 0.8, 0.98])
    assert not np.any([found.quantiles[:3], *np.array(found.interval)[:, :3]])
    assert found.quantiles[3] == pytest.approx(0.3, abs=0.005)


def test_runs_for_a_threshold_at_the_floor_go_to_its_edge(fitted):
    batch = suggest_runs(*fitted, 20, threshold=0)
    assert np.sum(np.abs(batch[:, 0] + batch[:, 1] - 1.5) < 0.03) >= 13


def test_jump_off_a_floor_keeps_the_mean_but_counts_the_likelier_side():
    X = np.random.default_rng(1).random((120, 3))
    y = (X[:, 0] + X[:, 1] > 1.2) * (1 + X[:, 2])
    model = RegimePCERegressor(distributions=CUBE).fit(X, y)
    result, predicted = exceedance_probability(model, 0), model.predict(NEW)
    assert result.interval.low < 0.32 < result.interval.high
    assert result.probability == pytest.approx(0.32, abs=0.015)
    assert np.any((predicted > 0.05) & (predicted < 0.45))


def test_floor_is_kept_when_the_base_model_is():
    # Too few runs for any search.
    X = np.random.default_rng(0).random((18, 3))
    model = RegimePCERegressor().fit(X, spill(X, 1.0))
    assert model.predict(NEW).min() == 0
    assert TreePCESumRegressor().fit(X, spill(X, 1.0)).predict(NEW).min() < 0


def test_step_keeps_exact_indices_and_gets_its_probability():
    X = np.random.default_rng(0).random((100, 3))
    y = 1.0 * (X[:, 0] > 0.7)
    model = RegimePCERegressor(TreePCERegressor(), distributions=CUBE).fit(X, y)
    result = exceedance_probability(model, 0)
    assert 0.25 < result.interval.low < 0.3 < result.interval.high < 0.35
    assert model.sobol_indices_.sampling_error == 0


def test_runs_that_differ_only_in_an_idle_input_make_no_floor():
    X = np.mgrid[0.2:0.8:5j, 0.2:0.8:5j, 0:1:6j].reshape(3, -1).T
    model = RegimePCERegressor().fit(X, X[:, 0] + X[:, 1])
    assert model.predict([[0.15, 0.15, 0.5]]) == pytest.approx(0.3)


def test_box_model_warns_near_a_floor_and_only_there(make, kind):
    X = np.random.default_rng(0).random((120, 3))
    model = make(distributions=CUBE).fit(X, spill(X, 1.4))
    if kind == "regime":
        assert exceedance_probability(model, 0).probability == pytest.approx(
            0.18, abs=0.01
        )
        return
    with pytest.warns(UserWarning, match="exactly 0 in .* RegimePCERegressor"):
        exceedance_probability(model, 0)
    with pytest.warns(UserWarning, match="has no floor"):
        output_quantiles(model, [0.5, 0.99])
    with warnings.catch_warnings(action="error"):
        assert exceedance_probability(model, 0.45).probability < 0.03
        assert model.sobol_indices_.total_order[2] < 0.1


def test_negative_quantile_of_a_positive_output_warns_but_not_that_of_a_margin():
    marginals = [stats.norm()] * 3
    X = initial_runs(marginals, 60, random_state=0)
    model = TreePCERegressor(1, distributions=marginals).fit(X, np.exp(X.sum(axis=1)))
    with pytest.warns(UserWarning, match="never cross it.*RegimePCERegressor"):
        assert output_quantiles(model, 0.01).quantiles < 0
    margin = X[:, 0] - X[:, 0].min() + 0.05
    assert TreePCERegressor(distributions=marginals).fit(X, margin).caveats_ == ()


@pytest.mark.parametrize("scaler", [StandardScaler(), MinMaxScaler((0.3, 1.1))])
def test_floor_is_seen_through_a_change_of_units(scaler):
    X = np.random.default_rng(0).random((150, 3))
    inner = RegimePCERegressor(TreePCERegressor(), distributions=CUBE)
    model = TransformedTargetRegressor(inner, transformer=scaler)
    result = exceedance_probability(model.fit(X, 0.7 + spill(X, 1.4) / 3), 0.7)
    assert 0.14 < result.interval.low < 0.18 < result.interval.high < 0.22
