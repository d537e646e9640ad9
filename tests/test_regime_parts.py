"""Sampled indices against exact ones, rules against formulas, and EP's posterior."""

import copy
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

from sktreepce import PCERegressor, TreePCERegressor
from sktreepce._distributions.joint import JointDistribution
from sktreepce._distributions.marginals import UniformMarginal
from sktreepce._model.boundary import Formula
from sktreepce._model.interface import Function
from sktreepce._model.mixture import Branch, Expert, Mixture
from sktreepce._regimes.axes import candidate_axes
from sktreepce._regimes.classifier import Classifier
from sktreepce._results.indices import IndexArray
from sktreepce._results.rules import Rule
from sktreepce._sensitivity.sampled import SampledShares
from sktreepce._sensitivity.shares import ExactShares
from sktreepce._solvers.ridge_regression import (
    Columns,
    Polynomials,
    fit_ridge,
    log_bayes_factor,
)


def both_engines(estimator):
    model = estimator._fitted.model
    parts = (Branch(Expert(model)),)
    mixture = Mixture(model.distribution, parts, model.offset, model.scale)
    return ExactShares(model), SampledShares(mixture)


@pytest.fixture(scope="module")
def engines():
    rng = np.random.default_rng(0)
    marginals = [stats.uniform(), stats.gamma(3), stats.binom(3, 0.4), stats.norm()]
    X = np.column_stack(
        [
            *(marginal.rvs(500, random_state=rng) for marginal in marginals),
            rng.random(500),
        ]
    )
    y = (X[:, 0] > 0.6) * (1 + X[:, 2] * X[:, 3]) + np.sqrt(X[:, 1]) * X[:, 0]
    return both_engines(TreePCERegressor(distributions=[*marginals, None]).fit(X, y))


@pytest.mark.parametrize(
    "question",
    [
        lambda engine: engine.of_inputs(),
        lambda engine: engine.of_group(np.array([1, 0, 0, 1, 0], dtype=bool)),
        lambda engine: engine.of_pairs(),
        lambda engine: engine.by_shapley(),
    ],
    ids=["inputs", "group", "pairs", "shapley"],
)
def test_sampled_indices_are_the_exact_ones_within_their_error(engines, question):
    exact, sampled = map(question, engines)
    assert exact.error == 0 < sampled.error <= 0.004
    assert_allclose(sampled.values, exact.values, atol=2 * sampled.error)


def test_sampled_moments_are_close_and_the_indices_repeatable(engines):
    exact, sampled = engines
    assert_allclose(
        [sampled.mean, sampled.variance], [exact.mean, exact.variance], 5e-3, 2e-3
    )
    first, total = sampled.of_inputs().values
    assert (first <= total).all()
    assert (sampled.of_inputs().values == [first, total]).all()
    assert sampled.by_shapley().values.sum() == pytest.approx(1)


@pytest.mark.parametrize("slope", [0, 1])
def test_one_input_has_all_the_variance_if_there_is_any(slope):
    x = np.linspace(0, 1, 20)
    _, sampled = both_engines(PCERegressor(1).fit(x[:, None], 2 + slope * x))
    assert_allclose(sampled.of_inputs().values, slope)
    assert_allclose(sampled.by_shapley().values, slope)
    assert sampled.of_pairs().values.tolist() == [[0]]


def test_an_array_keeps_and_shows_its_sampling_error():
    array = IndexArray(np.array([0.4, 0.6]), ("a", "b"), 0.002)
    for twin in (pickle.loads(pickle.dumps(array)), copy.deepcopy(array)):
        assert twin.sampling_error == 0.002
        assert repr(twin).endswith("within 0.002")


@given(
    seed=st.integers(0, 1000),
    degree=st.integers(1, 3),
    offset=st.sampled_from([-0.5, 0.1, 300.0, -1e6]),
    unit=st.sampled_from([1e-9, 1.0, 1e7]),
)
def test_a_printed_rule_sorts_the_rows_as_its_formula_does(seed, degree, offset, unit):
    rng = np.random.default_rng(seed)
    X = unit * (rng.random((300, 3)) + np.array([offset, 0.2, 0.4]))
    axes = candidate_axes(X, np.arange(3))[seed % 2]
    powers = np.unique(rng.multinomial(degree, [1 / 4] * 4, 6)[:, :3], axis=0)
    powers = np.unique([(0, 0, 0), (1, 0, 0), *powers], axis=0)
    formula = Formula(axes, powers, rng.normal(size=len(powers)))
    formula.coef[0] -= np.mean(formula(X))
    rule = Rule(formula.trimmed(), "abc", {})
    assert ((rule.values(X) > rule.threshold) == (formula(X) > 0)).all()
    for digits, least in (3, 0.96), (rule.digits_for(X), 1):
        text = re.sub(r" ?· ?", "*", " > ".join(rule.sides(digits))).replace("^", "**")
        holds = eval(text, {"log": np.log} | dict(zip("abc", X.T, strict=True)))
        assert np.mean(holds == (formula(X) > 0)) >= least
    mirrored = Rule(replace(formula, coef=-formula.coef).trimmed(), "abc", {})
    assert mirrored.is_negative != rule.is_negative


def test_the_uncertainty_about_a_boundary_is_that_of_all_the_lines_that_fit(rng):
    X, new = rng.random((20, 2)), rng.random((300, 2))
    labels, (axes, *_) = X @ [1, 0.7] > 0.8, candidate_axes(X, np.arange(2))
    powers, odds = np.eye(3, 2, -1, np.int16), np.where(labels, 20.0, -20.0)
    found = Classifier.start(axes, X, powers, odds).swept(odds, 40)
    # Draws from the prior that label every row rightly are the exact posterior.
    lines = rng.normal(size=(200_000, 3)) * np.sqrt(found.variances)
    formula = Formula(axes, powers, np.ones(3))
    lines = lines[((lines @ formula.terms(X).T > 0) == labels).all(axis=1)]
    chances = np.mean(lines @ formula.terms(new).T > 0, axis=0)
    assert len(lines) > 100
    assert_allclose(found.boundary().chance_above(new), chances, atol=0.12)


def test_ridge_regression_gives_the_errors_of_refits_without_each_row(rng):
    X = rng.random((30, 2))
    y = np.sin(4 * X[:, 0]) * X[:, 1] + rng.normal(0, 0.05, 30)
    columns = Polynomials(X).likeliest(None, 12)
    fit = fit_ridge(columns, y, 4)
    design = np.column_stack([np.ones(30), columns.design])
    ridge = np.diag(np.append(0, np.exp(-columns.log_variances(fit.theta))))
    for row, others in enumerate(~np.eye(30, dtype=bool)):
        A = design[others]
        coef = np.linalg.solve(A.T @ A + ridge, A.T @ y[others])
        assert fit.errors[row] == pytest.approx(y[row] - design[row] @ coef, abs=1e-8)


def test_bayes_factor_of_a_known_prior_is_that_of_two_normal_densities(rng):
    design, y = rng.normal(size=(25, 4)), rng.normal(size=25)
    y += design[:, 0]
    columns = Columns(design, np.ones((4, 1)), np.array([[-1.0, 1e-6]]))
    # The mean is free, so the densities are those of the contrasts.
    contrasts = linalg.null_space(np.ones((1, 25)))
    z, A = y @ contrasts, contrasts.T @ design

    def profile(shape):
        noise = z @ np.linalg.solve(shape, z) / len(z)
        return stats.multivariate_normal(cov=noise * shape).logpdf(z)

    expected = profile(np.eye(24) + np.exp(-1) * A @ A.T) - profile(np.eye(24))
    found = log_bayes_factor(columns, y, fit_ridge(columns, y, 2))
    assert found == pytest.approx(expected, abs=1e-6)


def test_sampled_variance_of_a_rare_event_is_as_precise_as_any():
    class Corner(Function):
        distribution = JointDistribution([UniformMarginal(0.0, 1.0)] * 3)
        offset, scale, n_coefficients = 0.0, 1.0, 1

        def predict(self, X):
            return 1.0 * (X.sum(axis=1) < 0.3)

    chance = 0.3**3 / 6
    variance = SampledShares(Corner()).variance
    assert variance == pytest.approx(chance * (1 - chance), rel=0.005)


class Counted(Function):
    """A jump in four uniform inputs, which counts the points that it is given."""

    distribution = JointDistribution([UniformMarginal(0.0, 1.0)] * 4)
    offset, scale, n_coefficients, n_points = 0.0, 1.0, 1, 0

    def predict(self, X):
        self.n_points += len(X)
        return (X[:, 0] + X[:, 1] > 1) * (1 + X[:, 2])


def test_rough_indices_evaluate_only_their_own_points():
    function = Counted()
    SampledShares(function).of_inputs(n_rounds=1)
    # Both points of a pair, and two blends for each input, on 16 designs of 128 pairs.
    assert function.n_points == (2 + 2 * 4) * 16 * 128


@pytest.mark.parametrize("room", [50_000, 2_000_000])
def test_kept_outputs_save_work_and_change_no_estimate(room, monkeypatch):
    monkeypatch.setattr("sktreepce._sensitivity.sampled._MAX_KEPT", room)
    # The work runs out first, so the count of it decides where the sampling ends.
    monkeypatch.setattr("sktreepce._sensitivity.sampled._MOST_WORK", 1e7)
    fresh, used = Counted(), Counted()
    expected, shares = SampledShares(fresh).of_pairs(), SampledShares(used)
    shares.of_inputs()
    used.n_points = 0
    found = shares.of_pairs()
    assert_array_equal(found.values, expected.values)
    assert found.error == expected.error
    assert used.n_points < fresh.n_points / 2
