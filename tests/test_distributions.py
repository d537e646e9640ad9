"""Input distributions: masses, meshes, warps, and the detection of dependence."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.stats import qmc

from sktreepce._diagnostics.dependence import describe_dependence
from sktreepce._distributions.marginals import (
    AtomicMarginal,
    marginal_from_scipy,
    midpoint,
)
from sktreepce._distributions.scipy_adapter import ScipyDistribution
from sktreepce._polynomials.warps import sample_warp
from sktreepce._validation.distributions import resolve_marginals


def marginal_of(source):
    return marginal_from_scipy(ScipyDistribution(source))


@pytest.mark.parametrize(
    "source",
    [stats.uniform(1, 2), stats.norm(3, 2), stats.gamma(0.5), stats.triang(0.3)],
)
def test_short_gauss_rule_gives_the_moments(source):
    nodes, weights = marginal_of(source).gauss_rule(-np.inf, np.inf, 3)
    assert len(nodes) == 3
    moments = [weights @ nodes**k for k in range(6)]
    assert_allclose(moments, [source.moment(k) for k in range(6)], rtol=1e-7)


@pytest.mark.parametrize(
    "source", [stats.uniform(), stats.beta(2, 2), stats.poisson(1)]
)
def test_interval_outside_the_support_has_no_mass(source):
    marginal = marginal_of(source)
    assert marginal.probability(-3, -2) == marginal.gauss_rule(-3, -2, 4)[1].sum() == 0


def test_intervals_hold_their_lower_edge_only():
    marginal = marginal_of(stats.binom(2, 0.5))
    assert marginal.probability(0, 1) == pytest.approx(0.25)
    assert marginal.probability(1, 2) == pytest.approx(0.5)


def test_discrete_distribution_on_listed_values():
    listed = stats.rv_discrete(values=([2.5, 0.1, 7.0], [0.2, 0.5, 0.3]))
    for source, shift in [(listed, 0), (listed(loc=2), 2)]:
        marginal = marginal_of(source)
        assert_allclose(marginal.atoms, np.add([0.1, 2.5, 7.0], shift))
        assert_allclose(marginal.weights, [0.5, 0.2, 0.3])


@pytest.mark.parametrize(
    "components",
    [
        [stats.Normal(mu=0, sigma=1), stats.Normal(mu=300, sigma=0.01)],
        [stats.Normal(mu=0, sigma=1), stats.Normal(mu=0.4, sigma=1e-5)],
        [stats.Uniform(a=0, b=1), stats.Uniform(a=50, b=50.01)],
    ],
)
def test_no_mode_of_a_mixture_is_missed(components):
    source = stats.Mixture(components, weights=[0.9, 0.1])
    nodes, weights = marginal_of(source).measure(-np.inf, np.inf)
    assert weights.sum() == pytest.approx(1, abs=1e-10)
    assert weights @ nodes == pytest.approx(source.mean(), rel=1e-9)
    assert weights @ (nodes - source.mean()) ** 2 == pytest.approx(source.variance())


@pytest.mark.parametrize("source", [stats.uniform(2, 3), stats.lognorm(1)])
def test_cut_points_share_the_mass_equally(source):
    assert_allclose(source.cdf(marginal_of(source).cut_points(8)), np.arange(1, 9) / 9)


def test_empirical_cut_points_lie_between_values(rng):
    column = rng.random(90)
    cuts = AtomicMarginal.from_sample(column).cut_points(8)
    assert_array_equal((column[:, None] < cuts).sum(axis=0), np.arange(10, 90, 10))
    assert not np.isin(cuts, column).any()
    levels = AtomicMarginal.from_sample(np.array([0.0, 0, 1, 4]))
    assert_array_equal(levels.cut_points(8), [0.5, 2.5])


@given(st.floats(-1e300, 1e300), st.floats(0, 1e300))
def test_midpoint_separates_even_adjacent_floats(below, gap):
    above = np.nextafter(below + gap, np.inf)
    assert below < midpoint(below, above) <= above


@pytest.mark.parametrize(
    ("source", "heavy"),
    [(s, False) for s in (stats.norm(), stats.expon(), stats.gumbel_r())]
    + [(s, False) for s in (stats.laplace(), stats.beta(0.5, 9), stats.poisson(3))]
    + [(s, True) for s in (stats.lognorm(0.5), stats.t(10), stats.cauchy())]
    + [(s, True) for s in (stats.pareto(3), stats.weibull_min(0.5), stats.levy_l())],
)
def test_only_heavy_tails_are_warped(source, heavy):
    warp = marginal_of(source).warp
    assert warp.is_identity != heavy
    x = np.unique(source.ppf(np.linspace(0.01, 0.99, 20)))
    assert (np.diff(warp.forward(x)) > 0).all()
    assert_allclose(warp.inverse(warp.forward(x)), x, rtol=1e-9, atol=1e-12)


def test_sample_warp_evens_out_skew(rng):
    assert sample_warp(rng.random(300)).is_identity
    assert sample_warp(rng.standard_normal(300)).is_identity
    for column in (rng.lognormal(size=300), 5 - rng.lognormal(size=300)):
        assert abs(stats.skew(sample_warp(column).forward(column))) < 0.7


def test_every_spelling_of_a_uniform_distribution():
    entries = [(1, 3), [1, 3.0], np.array([1, 3]), stats.uniform(1, 2)]
    entries.append(stats.Uniform(a=1, b=3))
    marginals, _ = resolve_marginals(entries, np.full((1, 5), 2.0), list("abcde"))
    assert [marginal.probability(0, 1.5) for marginal in marginals] == [0.25] * 5


def test_inputs_left_out_of_a_dict_are_empirical(rng):
    X = rng.random((10, 3))
    marginals, _ = resolve_marginals({"c": (0, 1), 0: (-1, 1)}, X, list("abc"))
    expected = [(-1, 1), (X[:, 1].min(), X[:, 1].max()), (0, 1)]
    assert [marginal.support for marginal in marginals] == expected


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (stats.beta, "lacks its parameters"),
        (stats.norm(0, -1), "invalid"),
        (stats.norm(np.nan, 1), "invalid"),
        (stats.norm(np.inf, 1), "invalid"),
        (stats.norm([0, 1], 1), "arrays"),
        (stats.Normal, "expected a univariate"),
        (stats.multivariate_normal([0, 0]), "expected a univariate"),
        (stats.randint(0, 10**9), "more than 1,000,000 values"),
        ("normal", "expected a univariate"),
        ((0, 1, 2), "expected a univariate"),
        (np.array(1.0), "expected a univariate"),
        ((0, np.inf), "finite"),
        ((0, np.nan), "finite"),
    ],
)
def test_unusable_distribution_names_its_input(entry, message):
    with pytest.raises(ValueError, match=f"'flow'.*{message}"):
        resolve_marginals([entry], np.ones((3, 1)), ["flow"])


def test_value_in_a_hole_of_a_discrete_distribution_is_refused():
    with pytest.raises(ValueError, match=r"'n' lie outside.*1\.5"):
        resolve_marginals([stats.poisson(2)], np.array([[1.0], [1.5], [3.0]]), ["n"])


@pytest.mark.parametrize("n_rows", [5, 12, 50, 400, 5000])
def test_independent_inputs_are_not_reported(n_rows, rng):
    for _ in range(10):
        X = np.column_stack(
            [
                rng.lognormal(size=(n_rows, 3)),
                rng.random((n_rows, 4)) < [0.02, 0.02, 0.1, 0.5],
                rng.poisson(1, (n_rows, 2)),
                qmc.LatinHypercube(2, rng=rng).random(n_rows),
                np.ones(n_rows),
            ]
        )
        assert describe_dependence(X, list("abcdefghijkl")) is None


def test_repeated_runs_are_not_mistaken_for_dependence(rng):
    X = np.repeat(rng.random((15, 4)), 50, axis=0)
    assert describe_dependence(X, list("abcd")) is None


@pytest.mark.parametrize(("n_rows", "correlation"), [(40, 0.95), (500, -0.5)])
def test_dependence_names_the_pair(n_rows, correlation, rng):
    X = rng.standard_normal((n_rows, 4))
    X[:, 3] = np.exp(correlation * X[:, 1] + (1 - correlation**2) ** 0.5 * X[:, 3])
    assert "'b' and 'd'" in describe_dependence(X, list("abcd"))
