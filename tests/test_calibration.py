"""Posteriors against closed forms and quadrature, and what is said of them."""

import pickle
from copy import deepcopy
from unittest import mock

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import softmax
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from benchmarks.calibration import CASES
from sktreepce import (
    FieldPCERegressor,
    InputDistribution,
    PCERegressor,
    RegimePCEClassifier,
    RegimePCERegressor,
    TreePCERegressor,
    calibrate,
    exceedance_probability,
    initial_runs,
    suggest_runs,
    with_distributions,
    without_runs,
)
from sktreepce._calibration import likelihood, sampler
from sktreepce._calibration.calibrate import _prior
from sktreepce._calibration.likelihood import Likelihood
from sktreepce._calibration.observations import read_observations
from sktreepce._calibration.outputs import Outputs
from sktreepce._calibration.shape import find_modes
from sktreepce._wrappers.surrogate import unwrap
from sktreepce.plot import ObservationsDisplay, PosteriorDisplay

matplotlib.use("agg")

UNIT = {"t": (0, 1), "a": (0, 1), "b": (0, 1)}
TIMES = np.linspace(0.1, 0.9, 5)
AT = {"t": TIMES}


def fitted(function, inputs=UNIT, n_runs=40, kind=PCERegressor):
    X = initial_runs(inputs, n_runs)
    return kind(distributions=inputs).fit(X, function(X))


def kinds(found):
    return {caveat.kind for caveat in found.caveats}


@pytest.fixture(scope="module")
def line():
    return fitted(lambda X: X["a"] + X["b"] * X["t"])


@pytest.fixture(scope="module")
def found(line):
    return calibrate(line, 0.3 + 0.6 * TIMES, 0.02, at=AT)


@pytest.fixture(scope="module")
def curve():
    """A rough model of 30 runs, whose errors are far above the noise."""
    t = np.linspace(0, 1, 40)

    def simulate(X):
        return (
            (1 + X[:, :1]) * np.exp(-2 * X[:, 1:2] * t) * np.cos((3 + 6 * X[:, 2:]) * t)
        )

    X, model = initial_runs([(0, 1)] * 3, 30), PCERegressor(degree=2)
    model = FieldPCERegressor(model, distributions=[(0, 1)] * 3).fit(X, simulate(X))
    return model, simulate


@pytest.mark.parametrize("noise", [1.0, 1e-4])
@pytest.mark.parametrize("r", [0.0, 0.7])
def test_linear_model_with_a_normal_prior_has_the_closed_form(r, noise):
    inputs = InputDistribution(
        UNIT | {"a": stats.norm(1, 2), "b": stats.norm()}, correlation={"a": {"b": r}}
    )
    model = fitted(lambda X: X["a"] + X["b"] * X["t"], inputs, 60)
    found = calibrate(model, y := 0.5 + 0.4 * TIMES, noise, at=AT)
    G = np.column_stack([np.ones(5), TIMES])
    precision = np.linalg.inv([[4, 2 * r], [2 * r, 1]])
    covariance = np.linalg.inv(precision + G.T @ G / noise**2)
    mean = covariance @ (precision @ [1, 0] + G.T @ y / noise**2)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (found.samples - mean).T)
    assert_allclose(white.mean(axis=1), 0, atol=0.08)
    assert_allclose(np.cov(white), np.eye(2), atol=0.1)
    assert found.effective_size > 1000
    assert not found.caveats
    assert not found.modes.any()


@pytest.mark.parametrize(("name", "is_field"), [("bypass", True), ("slip", False)])
@pytest.mark.filterwarnings("ignore:The posterior presses")
def test_posterior_across_a_jump_is_that_of_quadrature(name, is_field):
    case = CASES[name]
    U, masses = case.quadrature(observed := case.measured(0))
    draws, mean = case.ours(0, is_field, observed), masses @ U
    spread = np.sqrt(masses @ (U - mean) ** 2)
    assert_allclose(draws.mean(axis=0) / spread, mean / spread, atol=0.2)
    assert 0.2 < masses @ case.side(U) < 0.8
    assert case.side(draws).mean() == pytest.approx(masses @ case.side(U), abs=0.05)


@pytest.mark.parametrize("kind", [TreePCERegressor, RegimePCERegressor])
def test_narrow_modes_keep_their_weights_and_their_regimes(kind):
    # The slope is three times as steep above the jump, where a third as much fits.
    inputs = {"a": (0, 1), "gate": (0, 1)}
    model = fitted(
        lambda X: np.where(X["gate"] > 0.5, 3 * X["a"], X["a"] - 0.1), inputs, 300, kind
    )
    found = calibrate(model, 0.6, 1e-3)
    a, gate = found.samples.T
    assert np.mean(gate > 0.5) == pytest.approx(0.25, abs=0.04)
    assert np.mean(found.modes == 1) == pytest.approx(0.25, abs=0.04)
    assert_allclose([np.median(a[found.modes == k]) for k in (0, 1)], [0.7, 0.2], 0.01)
    chances = [p for rule, p in found.regimes.items() if "gate > 0." in rule]
    assert sum(chances) == pytest.approx(0.25, abs=0.04)
    assert sum(found.regimes.values()) == pytest.approx(1)
    assert "Explanation: 2" in repr(found)


@pytest.mark.parametrize(
    ("make", "count"),
    [
        (lambda z: z, 1),
        (lambda z: np.c_[z[:, 0], z[:, 0] ** 2 + 1e-3 * z[:, 1]], 1),
        (lambda z: np.c_[np.cos(9 * z[:, 0]), np.sin(9 * z[:, 0])] + z[:, 1:3] / 99, 1),
        (lambda z: z + 30 * (z[:, 2:3] > 1), 2),
        (lambda z: z[:, :1] / 99 + np.digitize(z[:, 1:2], [-0.5, 1]), 3),
    ],
)
@pytest.mark.parametrize("n_draws", [600, 4000])
def test_only_separate_clouds_are_modes(make, count, n_draws, rng):
    assert find_modes(make(rng.standard_normal((n_draws, 4)))).max() + 1 == count


def test_inputs_are_told_apart_by_what_is_learned_of_them():
    inputs = UNIT | {"c": (0, 1), "idle": (0, 1), "set": (2, 2)}
    model = fitted(lambda X: X["a"] + (X["b"] + X["c"]) * X["t"], inputs, 60)
    found = calibrate(model, 0.4 + TIMES, 0.005, at=AT)
    told = ["pinned", "combination", "combination", "free", "fixed"]
    assert found.identified == dict(zip([*inputs][1:], told, strict=True))
    assert found.combinations == (("b", "c"),)
    assert_allclose(np.array(found.interval)[:, 3], [0.025, 0.975], atol=0.015)


def test_a_ring_is_a_combination_though_it_has_no_correlation():
    model = fitted(lambda X: X["a"] ** 2 + X["b"] ** 2, {"a": (-1, 1), "b": (-1, 1)})
    found = calibrate(model, 0.8, 0.005)
    angles = np.arctan2(*found.samples.T)
    assert stats.kstest(angles, stats.uniform(-np.pi, 2 * np.pi).cdf).statistic < 0.05
    assert found.combinations == (("a", "b"),)


def test_constraints_and_categories_are_part_of_the_prior():
    soils = {"clay": 0.2, "sand": 0.5, "rock": 0.3}
    shifts = {"clay": 0.0, "sand": 0.3, "rock": 5.0}
    inputs = InputDistribution(
        {"a": (0, 1), "b": (0, 1), "soil": soils}, constraint="a < b"
    )
    model = fitted(lambda X: X["a"] + X["b"] + X["soil"].map(shifts), inputs, 80)
    draws = calibrate(model, 1.0, 0.05).to_frame()
    assert (draws["a"] < draws["b"]).all()
    # The sum has a triangular density, whichever input is the larger.
    shares = softmax(np.log([0.2 * (1 - 0.04), 0.5 * 0.7]))
    found = draws["soil"].value_counts(normalize=True)
    assert_allclose(found[["clay", "sand"]], shares, atol=0.03)
    known = calibrate(model, [1.0, 1.3], 0.01, at={"soil": ["clay", "sand"], "a": 0.4})
    assert known.samples.mean() == pytest.approx(0.6, abs=0.005)
    with pytest.raises(ValueError, match="feasible at every row of at"):
        calibrate(model, 1.0, 0.05, at={"a": 1.5})


def test_runs_as_a_prior_are_smoothed_but_few_levels_are_not(rng):
    X = np.column_stack([rng.random(30), rng.choice([0.5, 1.5, 2.5], 30)])
    model = PCERegressor().fit(X, X[:, 0] + X[:, 1])
    with pytest.warns(UserWarning, match="only the few values"):
        found = calibrate(model, 1.9123, 1e-4)
    assert_allclose(found.samples.mean(axis=0), [0.4123, 1.5], atol=2e-5)
    assert found.samples[:, 0].std() == pytest.approx(1e-4, rel=0.1)


def test_calibrating_in_two_steps_is_as_in_one(line, found):
    y = 0.3 + 0.6 * TIMES
    first = calibrate(line, y[:2], 0.02, at={"t": TIMES[:2]})
    both = calibrate(with_distributions(line, first), y[2:], 0.02, at={"t": TIMES[2:]})
    spread = found.samples.std(axis=0)
    assert_allclose(both.samples.std(axis=0), spread, rtol=0.15)
    assert_allclose(both.samples.mean(axis=0) / spread, [0.3, 0.6] / spread, atol=0.25)


@pytest.mark.filterwarnings("ignore:The posterior presses")
def test_correlated_error_of_the_surrogate_is_not_averaged_away(curve, rng):
    (model, simulate), held = curve, []
    for x in rng.uniform(0.1, 0.9, (5, 3)):
        found = calibrate(model, rng.normal(simulate(x[None])[0], 1e-3), 1e-3)
        held += [*((found.interval.low < x) & (x < found.interval.high))]
        assert not found.conflicts
        assert np.ptp(found.interval, axis=0)[2] < 0.5
    assert np.mean(held) > 0.85


@settings(max_examples=10)
@given(st.integers(0, 99), st.sampled_from([3, 40]), st.sampled_from([0.0, 0.3]))
def test_likelihood_is_that_of_the_dense_covariance(curve, seed, count, discrepancy):
    (model, simulate), rng = curve, np.random.default_rng(seed)
    y, surrogate = simulate(rng.random((1, 3)))[0], unwrap(model)
    y[rng.permutation(40)[count:]] = np.nan
    given = read_observations(
        surrogate, [*model.output_names_], y, 0.01, discrepancy, None
    )
    Z = sampler.feasible_draws(prior := _prior(surrogate, given), 50, rng)
    own = Likelihood(Outputs([surrogate]), prior, given, Z)
    own.refresh(Z)
    fits, expected = own.fit(Z), []
    for factors, precisions, r in zip(
        *own._parts(Z, fits, 0.0), fits[:, 0], strict=True
    ):
        B = np.hstack([factors[:, None] * own._modes, own._steady])
        covariance = B @ B.T + np.diag(1 / precisions)
        chi2 = r @ np.linalg.solve(covariance, r)
        expected.append([chi2, -(chi2 + np.linalg.slogdet(covariance)[1]) / 2])
    squares, logs = np.transpose(expected)
    assert_allclose(own.log_density(Z, fits, 0.0), logs - 0.5, rtol=1e-6)
    with mock.patch.object(likelihood, "_WARY_WHITE", likelihood._WHITE):
        assert_allclose(own.misfits(Z, fits)[0], squares, rtol=1e-6)


def test_discrepancy_holds_a_bias_that_noise_would_not(line):
    t = np.linspace(0.05, 0.95, 60)
    reality = 0.3 + 0.6 * t + 0.05 * np.exp(-t)
    plain, wary = (
        calibrate(line, reality, 0.01, at={"t": t}, discrepancy=size)
        for size in (None, 0.04)
    )
    assert plain.interval.low[0] > 0.33
    assert wary.interval.low[0] < 0.3 < wary.interval.high[0] < 0.45


def test_noise_of_the_simulator_counts_beside_that_of_the_measurement(rng):
    X = np.repeat(initial_runs([(0, 1)], 20), 20, axis=0)
    model = PCERegressor(distributions=[(0, 1)]).fit(X, rng.normal(X[:, 0], 0.05))
    assert calibrate(model, 0.5, 1e-4).samples.std() == pytest.approx(0.05, rel=0.15)


@pytest.mark.parametrize(("shift", "words"), [(1.5, "only if"), (9, "No input")])
@pytest.mark.slow
def test_a_whole_curve_that_is_off_is_told(curve, shift, words):
    model, simulate = curve
    with pytest.warns(UserWarning, match=words):
        calibrate(model, simulate(np.full((1, 3), 0.5))[0] + shift, 1e-3)


@pytest.mark.parametrize("discrepancy", [None, 0.1])
def test_an_output_that_never_varies_teaches_nothing(discrepancy):
    X = initial_runs([(0, 1)] * 2, 20)
    model = FieldPCERegressor(PCERegressor(1)).fit(X, np.c_[X, 0 * X[:, 0]])
    found = calibrate(model, [np.nan, np.nan, 0.05], 0.1, discrepancy=discrepancy)
    assert found.identified == {"x0": "free", "x1": "free"}
    assert not found.caveats


def test_an_outlier_is_named(line):
    t = np.linspace(0, 1, 21)
    y = 0.3 + 0.6 * t + 0.3 * (t == 0.25)
    with pytest.warns(UserWarning, match="No input explains.*'y at t = 0.25'"):
        found = calibrate(line, y, 0.02, at={"t": t})
    assert found.conflicts == ("y at t = 0.25",)


def test_two_readings_that_disagree_are_both_named(line):
    with pytest.warns(UserWarning, match="No input explains"):
        found = calibrate(line, [0.5, 0.9], 0.01, at={"t": 0.5})
    assert {*found.conflicts} == {f"y at t = 0.5 (row {k})" for k in (0, 1)}


def test_a_value_inside_a_jump_is_not_explained_in_silence():
    model = fitted(lambda X: X["a"] + 5 * (X["b"] > 0.5), UNIT, 100, TreePCERegressor)
    with pytest.warns(UserWarning, match="No input explains|as on a jump"):
        calibrate(model, 3.0, 0.01)


def test_bounds_and_the_reach_of_the_runs_are_told(line):
    with pytest.warns(UserWarning, match="the upper bound of 'b'"):
        found = calibrate(line, 0.3 + 1.02 * TIMES, 0.02, at=AT)
    assert kinds(found) == {"at_bound"}
    with pytest.warns(UserWarning, match="a measurement has 't' outside"):
        calibrate(line, [0.6, 0.9], 0.2, at={"t": [0.5, 1.5]})
    inputs = {"a": stats.norm(), "b": (0, 1)}
    model = fitted(lambda X: X["a"] + X["b"] / 10, inputs, 20)
    with pytest.warns(
        UserWarning, match="upper tail of 'a'.*posterior has 'a' outside"
    ):
        calibrate(model, 3.5, 0.05)


def test_a_sampler_that_cannot_move_says_so(line, monkeypatch):
    monkeypatch.setattr(sampler._Particles, "renew", lambda *_: None)
    with pytest.warns(UserWarning, match="has not converged"):
        found = calibrate(line, 0.3 + 0.6 * TIMES, 0.002, at=AT)
    assert found.effective_size < 100


@pytest.mark.filterwarnings("ignore:The runs leave much")
def test_posterior_is_a_distribution(line, found):
    calibrated, (a, b) = with_distributions(line, found), found.samples.T
    at_end = with_distributions(calibrated, {"t": 1.0})
    assert at_end.sobol_indices_.variance == pytest.approx(np.var(a + b), rel=0.05)
    probability = exceedance_probability(at_end, 0.91).probability
    assert probability == pytest.approx(np.mean(a + b > 0.91), abs=0.01)
    X = initial_runs(UNIT, 40)
    for runs in suggest_runs(calibrated, X, 8), initial_runs(found, 8):
        assert_allclose(runs[["a", "b"]], [[0.3, 0.6]] * 8, atol=0.15)
    again = PCERegressor(distributions=found).fit(X, line.predict(X))
    for model in calibrated, again:
        copy = pickle.loads(pickle.dumps(model))
        assert copy.sobol_indices_.mean == pytest.approx(0.6, abs=0.01)
    for copy in deepcopy(found), pickle.loads(pickle.dumps(found)):
        assert repr(copy) == repr(found)


def test_known_inputs_keep_their_dependence_under_the_posterior():
    marginals = {"p": stats.norm(), "q": stats.norm(), "a": (0, 1)}
    inputs = InputDistribution(marginals, correlation={"p": {"q": 0.8}})
    model = fitted(lambda X: X["p"] + X["q"] + X["a"], inputs)
    found = calibrate(model, 0.5, 0.01, at={"p": 0, "q": 0})
    variance = with_distributions(model, found).sobol_indices_.variance
    assert variance == pytest.approx(3.6, rel=0.02)
    found = calibrate(model, 0.5, 0.5, at={"p": 0})
    with pytest.warns(UserWarning, match="drops the dependence of 'p', 'q'"):
        with_distributions(model, found)


def test_wrapped_model_answers_in_the_users_units():
    inputs = {"t": (1, 2), "a": (1, 3), "b": (1, 2)}
    X, t = initial_runs(inputs, 60), 1 + TIMES
    inner = make_pipeline(FunctionTransformer(lambda X: -np.log(X)), PCERegressor())
    model = TransformedTargetRegressor(inner, func=np.log, inverse_func=np.exp)
    model.fit(X, X["a"] * X["t"] ** X["b"])
    found = calibrate(model, 2 * t**1.5, 0.005, at=pd.DataFrame({"t": t}))
    assert_allclose(found.samples.mean(axis=0), [2, 1.5], atol=0.01)
    mean = with_distributions(model, found).regressor_[-1].sobol_indices_.mean
    assert mean == pytest.approx(np.log(2) + 1.5 * np.log(X["t"]).mean(), abs=0.02)


def test_outputs_are_matched_by_name_and_the_callers_data_is_kept():
    X = initial_runs(UNIT, 30)
    Y = pd.DataFrame({"sum": X["a"] + X["t"], "gap": X["b"] - X["t"], "idle": X["t"]})
    model = FieldPCERegressor(PCERegressor(), distributions=UNIT).fit(X, Y)
    values, at = np.array([0.8, 0.1, np.nan]), {"t": 0.5}
    first = calibrate(model, values, 0.01, at=at)
    assert_allclose(first.samples.mean(axis=0), [0.3, 0.6], atol=0.002)
    assert_array_equal(values, [0.8, 0.1, np.nan])
    named = {"gap": 0.1, "sum": 0.8}
    for seen in named, pd.Series(named), pd.DataFrame([named]):
        noise = dict.fromkeys(named, 0.01)
        assert_array_equal(calibrate(model, seen, noise, at=at).samples, first.samples)
    table = {"sum": [0.5, np.nan], "gap": [np.nan, -0.2]}
    rows = calibrate(model, table, 0.01, at={"t": [0.2, 0.8]}, random_state=1)
    assert_allclose(rows.samples.mean(axis=0), [0.3, 0.6], atol=0.002)
    with pytest.raises(ValueError, match="names 'Sum', but the model's outputs"):
        calibrate(model, {"Sum": 0.8}, 0.01)
    with pytest.raises(ValueError, match="for gap it is nan"):
        calibrate(model, named, {"sum": 0.01})


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_units_of_the_output_do_not_matter(scale, found):
    model = fitted(lambda X: scale * (X["a"] + X["b"] * X["t"]))
    own = calibrate(model, scale * (0.3 + 0.6 * TIMES), 0.02 * scale, at=AT)
    assert_allclose(own.interval, found.interval, atol=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"noise": 0}, "positive standard deviation, but for y at t = 0.1 it is 0"),
        ({"noise": None}, "positive standard deviation"),
        ({"noise": [1, 2]}, "noise has the shape"),
        ({"discrepancy": -1}, "non-negative"),
        ({"observed": [1, 2]}, "each of the 5 rows of at"),
        ({"observed": [np.nan] * 5}, "0 values that are not NaN"),
        ({"observed": [np.inf] * 5}, "infinite"),
        ({"observed": ["high"] * 5}, "real numbers"),
        ({"at": {"time": TIMES}}, "unknown input 'time'"),
        ({"at": {"t": TIMES * np.nan}}, "missing or infinite value of 't'"),
        ({"at": {"t": TIMES, "a": [1, 2]}}, "one length"),
        ({"at": {"t": TIMES, "a": 1, "b": 1}}, "leaves none"),
        ({"at": {"t": np.ones(2001)}, "observed": np.ones(2001)}, "takes 2,000"),
    ],
)
def test_bad_arguments_are_refused(line, changes, message):
    with pytest.raises(ValueError, match=message):
        calibrate(line, **{"observed": TIMES, "noise": 0.1, "at": AT} | changes)


def test_models_that_cannot_serve_are_refused(line):
    X = initial_runs(UNIT, 30)
    with pytest.raises(TypeError, match="A classifier predicts no value"):
        calibrate(RegimePCEClassifier().fit(X, X["a"] > 0.5), 1, 0.1)
    with pytest.raises(TypeError, match="at must name the inputs"):
        calibrate(line, TIMES, 0.1, at=TIMES[:, None])
    with pytest.raises(ValueError, match="no map of its runs"):
        calibrate(without_runs(line), TIMES, 0.1, at=AT)


def test_displays_show_the_draws_and_the_measurements(found):
    panels = PosteriorDisplay(found).plot().axes_
    assert (panels[0, 1], panels[1, 0].get_xlabel()) == (None, "a")
    drawn = panels[1, 0].collections[1].get_offsets()
    assert_allclose(drawn.mean(axis=0), [0.3, 0.6], atol=0.01)
    (ax,) = ObservationsDisplay(found).plot().axes_
    assert_allclose(ax.lines[0].get_xydata().T, [TIMES, 0.3 + 0.6 * TIMES])
    x, y = ax.collections[1].get_paths()[0].vertices.T
    assert_allclose(np.abs(y - 0.3 - 0.6 * x), 0.047, atol=0.012)
    assert PosteriorDisplay(found, ["b"]).plot().axes_.shape == (1, 1)
    with pytest.raises(TypeError, match="result of calibrate"):
        PosteriorDisplay(None).plot()
    pyplot.close("all")


def test_a_curve_is_drawn_along_its_outputs(curve):
    model, simulate = curve
    y = np.where(np.arange(40) % 8, np.nan, simulate(np.full((1, 3), 0.5))[0])
    (ax,) = ObservationsDisplay(calibrate(model, y, 0.1)).plot().axes_
    assert_array_equal(ax.lines[0].get_ydata(), y)
    assert ax.get_xticklabels()[0].get_text() == "y0"
    pyplot.close("all")
