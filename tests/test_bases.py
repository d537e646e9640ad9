"""Orthonormality of the polynomials, by a quadrature that the package does not use."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import quantile_rule
from scipy import special, stats

from sktreepce._distributions.marginals import AtomicMarginal, marginal_from_scipy
from sktreepce._distributions.scipy_adapter import ScipyDistribution
from sktreepce._polynomials import recurrences
from sktreepce._polynomials.warps import sample_warp

DEGREE = 10
WHOLE_LINE = (-np.inf, np.inf)
HISTOGRAM = stats.rv_histogram(([1, 4, 2], [0, 0.37, 1.1, 3]), density=False)

# Each distribution, with the points where its density is not smooth.
CONTINUOUS = {
    "uniform": (stats.uniform(-3, 5), ()),
    "normal": (stats.norm(), ()),
    "narrow normal": (stats.norm(10, 0.1), ()),
    "tiny normal": (stats.norm(0, 1e-9), ()),
    "truncated normal": (stats.truncnorm(-1.5, 1.5), ()),
    "beta": (stats.beta(2, 5, 1, 3), ()),
    "arcsine": (stats.beta(0.5, 0.5), ()),
    "beta with poles": (stats.beta(0.3, 0.6, 2, 3), ()),
    "gamma": (stats.gamma(3, scale=2), ()),
    "gamma with a pole": (stats.gamma(0.5), ()),
    "exponential": (stats.expon(1, 2), ()),
    "chi2": (stats.chi2(4), ()),
    "weibull": (stats.weibull_min(1.7), ()),
    "gumbel": (stats.gumbel_r(1013, 558), ()),
    "loguniform": (stats.loguniform(1e-3, 10), ()),
    "triangular": (stats.triang(0.3, 49, 2), (49.6,)),
    "trapezoid": (stats.trapezoid(0.2, 0.7), (0.2, 0.7)),
    "laplace": (stats.laplace(1, 2), (1,)),
    "histogram": (HISTOGRAM, (0.37, 1.1)),
    "lognormal": (stats.lognorm(1), ()),
    "student": (stats.t(3), ()),
    "cauchy": (stats.cauchy(), ()),
    "pareto": (stats.pareto(1.5), ()),
    "Normal": (stats.Normal(mu=2, sigma=3), ()),
    "Uniform": (stats.Uniform(a=1, b=4), ()),
    "shifted Normal": (2 * stats.Normal() + 1, ()),
    "exp of Normal": (stats.exp(stats.Normal()), ()),
    "truncate": (stats.truncate(stats.Normal(), -1, 2), ()),
    "Mixture": (
        stats.Mixture([stats.Normal(mu=-1), stats.Normal(mu=1)], weights=[0.3, 0.7]),
        (),
    ),
}
DISCRETE = {
    "binomial": stats.binom(30, 0.3),
    "three values": stats.binom(2, 0.5),
    "poisson": stats.poisson(4, loc=-2),
    "geometric": stats.geom(0.2),
    "integers": stats.randint(-5, 40),
}
if hasattr(stats, "Binomial"):
    DISCRETE["Binomial"] = stats.Binomial(n=25, p=0.4)


def assert_orthonormal(marginal, interval, nodes, weights, degree=DEGREE):
    recurrence = marginal.recurrence(*interval, DEGREE)
    assert recurrence.degree == degree
    values = recurrence.evaluate(marginal.warp.forward(nodes))
    gram = (values * weights) @ values.T / weights.sum()
    assert_allclose(gram, np.eye(degree + 1), rtol=0, atol=1e-10, err_msg=str(interval))
    assert marginal.probability(*interval) == pytest.approx(
        weights.sum(), rel=1e-9, abs=0
    )


@pytest.mark.parametrize("name", CONTINUOUS)
def test_continuous_distributions_on_random_intervals(name, rng):
    source, kinks = CONTINUOUS[name]
    marginal = marginal_from_scipy(ScipyDistribution(source))
    a, b, c, d = marginal.ppf(np.sort(rng.uniform(0.02, 0.98, 4)))
    for interval in [WHOLE_LINE, (-np.inf, b), (c, np.inf), (a, d), (b, c)]:
        assert_orthonormal(marginal, interval, *quantile_rule(source, *interval, kinks))


@pytest.mark.parametrize(
    ("name", "interval"),
    [
        ("normal", (6, np.inf)),
        ("normal", (-np.inf, -12)),
        ("normal", (8, 8.01)),
        ("Normal", (20, np.inf)),
        ("truncated normal", (1.49, np.inf)),
        ("gamma", (80, np.inf)),
        ("gamma with a pole", (-np.inf, 1e-8)),
        ("arcsine", (0.99, np.inf)),
        ("laplace", (-np.inf, -60)),
        ("gumbel", (-np.inf, -500)),
        ("lognormal", (1e3, np.inf)),
        ("lognormal", (-np.inf, 1e-2)),
        ("student", (1e3, np.inf)),
        ("cauchy", (-np.inf, -1e6)),
    ],
)
def test_far_tails(name, interval):
    source, kinks = CONTINUOUS[name]
    marginal = marginal_from_scipy(ScipyDistribution(source))
    assert_orthonormal(marginal, interval, *quantile_rule(source, *interval, kinks))


@pytest.mark.parametrize(
    "source", [stats.truncnorm(6, 9), stats.truncate(stats.Normal(), 6, 9)]
)
def test_normal_truncated_to_its_tail(source):
    # SciPy's quantiles of the truncated distribution are too coarse to serve as the
    # reference.
    marginal = marginal_from_scipy(ScipyDistribution(source))
    for low, high in [(6, 9), (6, 6.1), (7.5, 9)]:
        nodes, weights = quantile_rule(stats.norm(), low, high)
        weights /= stats.norm.sf(6) - stats.norm.sf(9)
        assert_orthonormal(marginal, (low, high), nodes, weights)


@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_distributions(name):
    source = DISCRETE[name]
    marginal = marginal_from_scipy(ScipyDistribution(source))
    values = np.arange(-10.0, 1000)
    masses = source.pmf(values)
    for low, high in [WHOLE_LINE, (-np.inf, 1.5), (1, 9), (1.5, np.inf)]:
        inside = (values >= low) & (values < high) & (masses > 0)
        degree = min(DEGREE, inside.sum() - 1)
        assert_orthonormal(
            marginal, (low, high), values[inside], masses[inside], degree
        )


@pytest.mark.parametrize(
    "sampler",
    [
        lambda rng: rng.random(300),
        lambda rng: 1e6 + rng.standard_normal(300),
        lambda rng: 1e-150 * rng.random(300),
        lambda rng: 1e160 * rng.random(300),
        lambda rng: rng.lognormal(size=300),
        lambda rng: rng.standard_t(2, 300),
        lambda rng: rng.integers(0, 6, 300).astype(float),
    ],
)
def test_empirical_distributions(sampler, rng):
    column = sampler(rng)
    marginal = AtomicMarginal.from_sample(column).warped(sample_warp(column))
    a, b = np.quantile(column, [rng.uniform(0.1, 0.4), rng.uniform(0.6, 0.9)])
    for low, high in [WHOLE_LINE, (-np.inf, b), (a, b), (a, np.inf)]:
        nodes = column[(column >= low) & (column < high)]
        degree = min(DEGREE, len(set(nodes)) - 1)
        weights = np.full(len(nodes), 1 / len(column))
        assert_orthonormal(marginal, (low, high), nodes, weights, degree)


@pytest.mark.parametrize(
    ("recurrence", "rule"),
    [
        (recurrences.legendre(-1, 1, 12), special.roots_legendre(12)),
        (recurrences.hermite(0, 1, 40), special.roots_hermitenorm(40)),
        (recurrences.laguerre(2.5, 0, 1, 30), special.roots_genlaguerre(30, 1.5)),
        (recurrences.jacobi(2, 5, -1, 1, 12), special.roots_jacobi(12, 4, 1)),
        (recurrences.jacobi(0.5, 0.5, -1, 1, 12), special.roots_chebyt(12)),
    ],
)
def test_classical_gauss_rules_match_scipy(recurrence, rule):
    nodes, weights = recurrence.gauss_rule()
    assert_allclose(nodes, rule[0], rtol=1e-11)
    assert_allclose(weights, rule[1] / rule[1].sum(), rtol=1e-9)
