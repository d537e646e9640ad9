"""Failure probabilities and quantiles, against closed forms and brute force."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.stats import norm

from sktreepce import (
    PCERegressor,
    TreePCERegressor,
    exceedance_probability,
    initial_runs,
    output_quantiles,
)
from sktreepce._distributions.joint import JointDistribution
from sktreepce._distributions.marginals import UniformMarginal, marginal_from_scipy
from sktreepce._distributions.scipy_adapter import ScipyDistribution
from sktreepce._uncertainty.importance import Proposal, adapt
from sktreepce.plot import OutputDistributionDisplay

pytestmark = pytest.mark.filterwarnings("error")
NORMALS = [norm()] * 3
# The distribution of the plane below.
PLANE = norm(0, 5**0.5)


@pytest.fixture(scope="module")
def plane():
    X = initial_runs(NORMALS, 30)
    return PCERegressor(distributions=NORMALS).fit(X, X @ [2, 1, 0])


@pytest.mark.parametrize(
    ("n_inputs", "function", "level", "truth"),
    [
        (20, lambda U: U.sum(axis=1) / 20**0.5, 4.75, norm.sf(4.75)),
        (6, lambda U: np.abs(U).max(axis=1), 5, 12 * norm.sf(5)),
        (6, lambda U: np.tanh(U[:, 0]) + 9 * (U[:, 1] > 4.75), 2, norm.sf(4.75)),
        (3, lambda U: -np.sum(U**2, axis=1), -1e-3, stats.chi2(3).cdf(1e-3)),
        (5, lambda U: norm.cdf(U).sum(axis=1), 4.8, 0.2**5 / 120),
    ],
    ids=["plane", "twelve regions", "no slope leads there", "tiny ball", "corner"],
)
def test_sampler_measures_a_rare_event(n_inputs, function, level, truth, rng):
    space = JointDistribution([UniformMarginal(0, 1)] * n_inputs)
    proposal = adapt(function, Proposal.wide(space), 4096, rng, threshold=level)[-1]
    found, error = proposal.draw(function, 2**15, rng).probability(level)
    assert abs(found - truth) < 3 * error < 0.12 * truth


@pytest.mark.parametrize(
    "marginal",
    [stats.gumbel_r(), stats.lognorm(1), stats.t(3), stats.beta(2, 5), norm(9)],
)
def test_scores_map_to_quantiles_and_back(marginal):
    space = JointDistribution([marginal_from_scipy(ScipyDistribution(marginal))])
    U = np.linspace(-5.01, 5.01, 57)[:, None]
    np.testing.assert_allclose(norm.ppf(marginal.cdf(space.at_scores(U))), U, atol=1e-4)
    np.testing.assert_allclose(
        space.scores(space.at_scores(U[3:-3])), U[3:-3], atol=0.1
    )


@pytest.mark.parametrize("p", [0.3, 1e-3, 1e-6])
def test_probability_of_a_plane_in_both_tails(plane, p):
    upper = exceedance_probability(plane, PLANE.isf(p))
    assert upper.probability == pytest.approx(p, rel=0.03)
    assert upper.interval.low <= p <= upper.interval.high
    assert upper.sampling_error < 0.03 * p
    lower = exceedance_probability(plane, PLANE.isf(p), tail="lower")
    assert 1 - lower.probability == pytest.approx(p, rel=0.03)


def test_probability_is_that_of_predict(make, rng):
    marginals = [stats.lognorm(0.5), stats.poisson(2), stats.uniform()]
    X = np.column_stack(
        [marginal.rvs(100_080, random_state=rng) for marginal in marginals]
    )
    y = X[:, 0] * np.sqrt(1 + X[:, 1]) + 2 * (X[:, 2] > 0.7)
    model = make(distributions=marginals).fit(X[:80], y[:80])
    result = exceedance_probability(model, 4.5)
    assert result.probability == pytest.approx(np.mean(model.predict(X) > 4.5), 0.04)
    assert result.interval.low < np.mean(y > 4.5) < result.interval.high


def test_indices_of_the_indicator(plane):
    result, p = exceedance_probability(plane, 4.0), PLANE.sf(4.0)

    def both_exceed(correlation):
        pair = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]])
        return pair.cdf([norm.ppf(p)] * 2)

    shares = np.array([0.8, 0.2])
    first = [(both_exceed(s) - p**2) / (p * (1 - p)) for s in shares]
    total = [(p - both_exceed(1 - s)) / (p * (1 - p)) for s in shares]
    np.testing.assert_allclose(result.first_order, [*first, 0], atol=0.02)
    np.testing.assert_allclose(result.total_order, [*total, 0], atol=0.02)
    assert result.to_frame().loc["x2"].tolist() == [0, 0]


def test_interval_holds_a_jump_that_no_run_has_met():
    X = initial_runs(NORMALS, 40)
    assert X[:, 0].max() < 3
    model = TreePCERegressor(distributions=NORMALS).fit(X, np.tanh(X[:, 1]))
    result = exceedance_probability(model, 5.0)
    assert result.probability == 0
    assert norm.sf(3) < result.interval.high < 0.2
    assert "rests on extrapolation" in repr(result)


def test_threshold_on_a_plateau_is_not_exceeded():
    X = initial_runs([(0, 1)], 10)
    model = PCERegressor(distributions=[(0, 1)]).fit(X, np.full(10, 2.0))
    for tail in "upper", "lower":
        assert exceedance_probability(model, 2, tail=tail).probability == 0
    assert exceedance_probability(model, 1).probability == 1
    assert output_quantiles(model, 1e-4).quantiles == 2


def test_quantiles_of_a_plane_in_any_order(plane):
    q = [0.5, 1 - 1e-6, 1e-3, 0.9, 1e-3]
    result = output_quantiles(plane, q)
    np.testing.assert_allclose(result.quantiles, PLANE.ppf(q), atol=0.03)
    assert np.all(result.interval.low <= PLANE.ppf(q))
    assert np.all(PLANE.ppf(q) <= result.interval.high)
    assert result.to_frame().shape == (5, 3)
    assert "0.999999" in repr(result)


@settings(max_examples=3)
@given(st.floats(0.03, 0.97), st.sampled_from([1e-150, -1.0, 1e150]))
def test_quantile_inverts_the_probability_in_any_units(q, unit):
    X = initial_runs([(0, 1)] * 2, 20)
    model = PCERegressor(distributions=[(0, 1)] * 2).fit(X, unit * X.prod(axis=1))
    level = output_quantiles(model, q).quantiles
    result = exceedance_probability(model, level, tail="lower")
    assert result.probability == pytest.approx(q, abs=0.003)


def test_saved_model_gives_the_same_result_and_holds_no_run():
    X = initial_runs(NORMALS, 30)
    y = np.exp(X[:, 0] / 3) + X[:, 1]
    model = PCERegressor(distributions=NORMALS).fit(X, y)
    saved = pickle.dumps(model, protocol=4)
    assert not any(value.tobytes() in saved for value in y)
    # The ends of each input's range may bound the polynomials.
    assert sum(value.tobytes() in saved for value in X.ravel()) <= 6
    before, after = (exceedance_probability(m, 3) for m in (model, pickle.loads(saved)))
    assert (before.probability, before.interval) == (after.probability, after.interval)


def test_far_tail_of_undeclared_distributions_and_dependence_are_warned_of(rng):
    X = rng.standard_normal((200, 2))
    model = PCERegressor().fit(X, X.sum(axis=1))
    assert output_quantiles(model, 0.5).quantiles == pytest.approx(0, abs=0.3)
    with pytest.warns(UserWarning, match="none for 'x0', 'x1'"):
        exceedance_probability(model, 4.5)
    X[:, 1] += 3 * X[:, 0]
    with pytest.warns(UserWarning, match="take them as independent"):
        output_quantiles(PCERegressor().fit(X, X.sum(axis=1)), 0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: exceedance_probability(m, np.nan), "threshold must be a finite"),
        (lambda m: exceedance_probability(m, [1, 2]), "threshold must be a finite"),
        (lambda m: exceedance_probability(m, 1, tail="both"), "tail must be one of"),
        (lambda m: output_quantiles(m, 95), "q must be a probability"),
        (lambda m: output_quantiles(m, [0.5, 1.0]), "q must be a probability"),
        (lambda m: output_quantiles(m, []), "q must be a probability"),
        (lambda m: output_quantiles(m, "median"), "q must be a probability"),
        (lambda m: output_quantiles(PCERegressor(), 0.5), "not fitted"),
    ],
)
def test_bad_arguments(plane, call, message):
    with pytest.raises(ValueError, match=message):
        call(plane)


def test_display_draws_the_distribution_function(plane):
    display = OutputDistributionDisplay.from_estimator(plane, threshold=5)
    x, q = display.line_.get_data()
    np.testing.assert_allclose(x, PLANE.ppf(q), atol=0.05)
    assert (q[0], q[-1]) == pytest.approx((1e-3, 0.999))
    plt.close(display.figure_)
