"""Distributions that are circular, shifted, binned, invalid or far from the runs."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats
from scipy.stats import qmc

from sktreepce import NatafTransformer, PCERegressor
from sktreepce._diagnostics.coverage import describe_unvisited
from sktreepce._validation.distributions import resolve_marginals


def resolved(entry, column):
    (marginal,), X = resolve_marginals(
        [entry], np.array(column, float)[:, None], ["flow"]
    )
    return marginal, X[:, 0]


def assert_moments_of_a_plane(make, marginal, x, mean, variance, rng, rtol=1e-8):
    X = np.column_stack([x, rng.random(len(x))])
    model = make(distributions=[marginal, (0, 1)]).fit(X, X @ [1, 3])
    total = variance + 0.75
    for fitted in (model, pickle.loads(pickle.dumps(model))):
        found = fitted.sobol_indices_
        assert_allclose([found.mean, found.variance], [mean + 1.5, total], rtol)
        assert_allclose(found.first_order, [variance / total, 0.75 / total], rtol)


def von_mises_moments(loc, scale, start):
    def moment(k):
        def integrand(x):
            return x**k * np.exp(2 * np.cos((x - loc) / scale))

        area = integrate.quad(integrand, start, start + 2 * np.pi * scale)[0]
        return area / (2 * np.pi * scale * special.i0(2))

    return moment(1), moment(2) - moment(1) ** 2


def test_von_mises_distribution_is_one_turn(make, rng):
    marginal = stats.vonmises(2)
    moments = von_mises_moments(0, 1, -np.pi)
    assert_moments_of_a_plane(make, marginal, marginal.rvs(100, rng), *moments, rng)


@pytest.mark.parametrize(
    ("loc", "scale", "start"),
    [(2.5, 1, -np.pi), (2.5, 1, 2.5 - np.pi), (0.5, 1, 0), (90, 180 / np.pi, -90)],
    ids=["as rvs wraps it", "around the mode", "from 0", "degrees"],
)
def test_turn_is_the_one_that_holds_the_angles(loc, scale, start, rng):
    marginal = stats.vonmises(2, loc, scale)
    x = (loc + scale * rng.vonmises(0, 2, 200) - start) % (2 * np.pi * scale) + start
    moments = von_mises_moments(loc, scale, start)
    assert_moments_of_a_plane(PCERegressor, marginal, x, *moments, rng)
    fitted, levels = resolved(marginal, x)[0], np.array([0, 0.1, 0.5, 0.9, 1])
    masses = [fitted.probability(-np.inf, q) for q in fitted.ppf(levels)]
    assert_allclose(masses, levels, atol=1e-8)
    nataf = NatafTransformer([marginal]).fit(x[:20, None])
    assert_allclose(
        nataf.inverse_transform(nataf.transform(x[:20, None]))[:, 0], x[:20]
    )


@pytest.mark.parametrize("kappa", [0.01, 49, 51, 1e4])
def test_von_mises_distribution_of_any_concentration(kappa, rng):
    marginal = stats.vonmises(kappa=kappa, loc=3)
    nodes, weights = resolved(marginal, marginal.rvs(200, rng))[0].measure(
        -np.inf, np.inf
    )
    expected = special.i1e(kappa) / special.i0e(kappa)
    assert weights @ np.cos(nodes - 3) == pytest.approx(expected, rel=1e-9)


def test_angles_that_fit_no_turn_are_refused(rng):
    with pytest.raises(ValueError, match="'flow' lie outside"):
        resolved(stats.vonmises(2), [-3, 0, 5])
    marginal = stats.vonmises(2, scale=3)
    with pytest.raises(ValueError, match=r"'flow'.*vonmises\.rvs wraps"):
        resolved(marginal, marginal.rvs(100, rng))


def ramp(height, cdf=None):
    methods = {"_pdf": lambda self, x: 2 * height * x}
    if cdf:
        methods["_cdf"] = lambda self, x: cdf(x)
    return type("Ramp", (stats.rv_continuous,), methods)(a=0, b=1)


def flat(height):
    methods = {"_pmf": lambda self, k: np.full(np.shape(k), height)}
    return type("Flat", (stats.rv_discrete,), methods)(a=0, b=3)


@pytest.mark.parametrize(
    ("marginal", "message"),
    [
        (ramp(2), "integrates to 2, not 1"),
        (ramp(0.999), "integrates to 0.999, not 1"),
        (ramp(0.5), "integrates to"),
        (ramp(3, np.square), "integrates to 3, not 1"),
        (ramp(1, lambda x: x), "its distribution function gives"),
        (flat(0.5), "sum to 2, not 1"),
        (flat(0.2), "sum to 0.8, not 1"),
    ],
)
def test_distribution_whose_mass_is_wrong_is_refused(marginal, message):
    with pytest.raises(ValueError, match=f"'flow' is unusable.*{message}"):
        resolved(marginal, [1.0])


def test_shifted_discrete_distribution(make, rng):
    x = rng.poisson(3, 100) + 0.1
    assert_moments_of_a_plane(make, stats.poisson(3, loc=0.1), x, 3.1, 3, rng)


@pytest.mark.parametrize("loc", [0.1, -1 / 3, 1e6 + 0.7])
@pytest.mark.parametrize(
    ("family", "shapes"),
    [
        (stats.binom, (50, 0.3)),
        (stats.dlaplace, (0.8,)),
        (stats.poisson_binom, ([0.1, 0.6, 0.7],)),
        (stats.rv_discrete(values=([0.3, 1, 7], [0.5, 0.2, 0.3])), ()),
    ],
)
def test_shift_moves_the_atoms_and_keeps_their_mass(family, shapes, loc):
    plain = resolved(family(*shapes), [1])[0]
    assert_allclose(plain.weights, family(*shapes).pmf(plain.atoms))
    for source in (family(*shapes, loc), family(*shapes, loc=loc)):
        marginal = resolved(source, [1 + loc])[0]
        assert_array_equal(marginal.atoms, plain.atoms + loc)
        assert_array_equal(marginal.weights, plain.weights)


def test_draws_that_lost_their_shift_are_explained():
    with pytest.raises(ValueError, match="rvs drops the fraction"):
        resolved(stats.poisson(3, loc=0.1), [1, 2, 5])


def histogram(n_bins, rng):
    counts = rng.integers(0, 4, n_bins) * rng.integers(1, 50, n_bins)
    edges = np.append(0, np.cumsum(rng.uniform(0.5, 1.5, n_bins))) * 3 / n_bins
    return stats.rv_histogram((counts, edges), density=False), counts, edges


def test_histogram_of_many_bins(make, rng):
    marginal = histogram(1000, rng)[0]
    x = marginal.rvs(size=100, random_state=rng)
    assert_moments_of_a_plane(make, marginal, x, marginal.mean(), marginal.var(), rng)


@pytest.mark.parametrize("n_bins", [3, 600, 50_000])
def test_histogram_integrates_high_degrees_on_any_interval(n_bins, rng):
    source, counts, edges = histogram(n_bins, rng)
    marginal = resolved(source(-2, 0.5), [source(-2, 0.5).median()])[0]
    edges = edges * 0.5 - 2
    density = counts / counts.sum() / np.diff(edges)
    for low, high in [(-2, -0.4), (-1.7, -0.9)]:
        nodes, weights = marginal.measure(low, high)
        for degree in (0, 2, 24):
            power = np.polynomial.Legendre.basis(degree, (low, high))
            exact = density @ np.diff(power.integ()(np.clip(edges, low, high)))
            assert weights @ power(nodes) == pytest.approx(exact, abs=1e-12)


def test_mixture_of_many_parts_is_exact():
    parts = [stats.Uniform(a=k, b=k + 0.3) for k in np.arange(60.0)]
    nodes, weights = resolved(stats.Mixture(parts), [0.1])[0].measure(-np.inf, np.inf)
    variance = (60**2 - 1 + 0.3**2) / 12
    assert weights @ (nodes - 29.65) ** 2 == pytest.approx(variance, rel=1e-11)


GAPPED = {
    "mixture": stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=2, b=3)]),
    "histogram": stats.rv_histogram(([5, 0, 0, 5], [0, 1, 1.5, 2, 3]), density=False),
}


@pytest.mark.parametrize("name", GAPPED)
def test_value_in_a_gap_is_refused_but_rounding_is_not(name, make, rng):
    x = rng.random(60) + 2 * rng.integers(0, 2, 60)
    x[:2] = 1 + 1e-6, 2 - 1e-6
    assert_allclose(resolved(GAPPED[name], x)[1][:2], [1, 2], rtol=1e-12)
    assert_moments_of_a_plane(make, GAPPED[name], x, 1.5, 13 / 12, rng, rtol=1e-6)
    x[5] = 1.25
    with pytest.raises(ValueError, match=r"'x0'.*between 1 and 2.*such as 1\.25"):
        make(distributions=[GAPPED[name]]).fit(x[:, None], x)


def unvisited(entry, X):
    X = np.array(X, float).reshape(len(X), -1)
    marginal = resolved(entry, X[:, 0])[0]
    return describe_unvisited(
        [marginal] * X.shape[1], X, [f"x{j}" for j in range(X.shape[1])]
    )


def grid(levels, n_inputs=3):
    return np.array([*itertools.product(levels, repeat=n_inputs)])


def test_uniform_distribution_that_ends_at_the_sum_is_explained(rng):
    for X in (rng.uniform(10, 12, 200), grid([10, 12]), grid([10, 11, 12])):
        text = unvisited(stats.uniform(10, 12), X)
        assert "'x0', 83% of the mass" in text
        assert "ends at a + b, here 22" in text
    assert "a + b" not in unvisited((0, 1), rng.uniform(0, 0.5, 100))


@pytest.mark.parametrize("n_rows", [100, 200, 500])
def test_plain_bounds_for_a_log_uniform_sample(n_rows, rng):
    assert "'x0'" in unvisited((1e-4, 1), 10 ** rng.uniform(-4, 0, n_rows))
    assert "loguniform" in unvisited((1e-4, 1), np.geomspace(1e-4, 1, n_rows))


LEVELS = (np.arange(200) + 0.5) / 200
NORMAL = stats.norm.ppf(LEVELS)


@pytest.mark.parametrize(
    ("entry", "X", "share"),
    [
        (stats.norm(0, 3), NORMAL, 2 * stats.norm.cdf(NORMAL[0] / 3)),
        (stats.norm(0, 2), NORMAL, 2 * stats.norm.cdf(NORMAL[2] / 2)),
        (stats.norm(3, 1), NORMAL, stats.norm.sf(NORMAL[-1] - 3)),
        (stats.norm(), np.linspace(-1, 1, 100), 0.317),
        (stats.norm(), grid(np.linspace(-1, 1, 12), 2), 0.317),
        ((0, 1), np.r_[np.linspace(0, 0.3, 40), np.linspace(0.7, 1, 40)], 0.4),
        ((0, 1), grid([0, 0.1, 0.2, 0.8, 0.9, 1]), 0.6),
        (stats.loguniform(1e-4, 1), np.linspace(0.01, 1, 100), 0.5),
        (stats.binom(2, 0.5), np.tile([0, 2], 30), 0.5),
        (stats.randint(0, 20), np.tile(np.arange(10), 20), 0.5),
    ],
)
def test_unvisited_mass_is_reported_with_its_share(entry, X, share):
    assert f"'x0', {share:.0%} of the mass" in unvisited(entry, X)


def one_at_a_time(n_levels):
    steps = np.linspace(-0.5, 0.5, n_levels)
    return 0.5 + np.vstack([np.outer(steps, axis) for axis in np.eye(4)])


def test_designs_that_cover_the_bounds_are_not_reported(rng):
    designs = [
        one_at_a_time(3),
        one_at_a_time(11),
        rng.integers(0, 4, (50, 4)) / 3,
        grid([0, 0.1, 1]),
    ]
    for m in (2, 3, 4, 5, 12):
        designs += [grid(np.linspace(0, 1, m)), grid((np.arange(m) + 0.5) / m)]
        designs.append(grid(np.arange(1, m + 1) / (m + 1)))
    for m in (3, 5, 9, 17):
        designs.append(grid((1 - np.cos(np.linspace(0, np.pi, m))) / 2))
    for n in (5, 12, 50, 200, 2000):
        designs += [qmc.LatinHypercube(4, rng=rng).random(n), rng.beta(2, 2, (n, 4))]
        designs += [rng.beta(0.5, 0.5, (n, 4)), np.repeat(rng.random((n, 4)), 9, 0)]
    designs.append(np.r_[rng.random(50), rng.uniform(0.3, 0.32, 500)])
    for X in designs:
        assert unvisited((0, 1), X) is None
        assert unvisited((10, 12), 10 + 2 * X) is None
        assert unvisited(stats.norm(), 6 * X - 3) is None
        assert unvisited(None, X[..., :1] if X.ndim > 1 else X) is None
    assert unvisited(stats.randint(0, 101), grid([0, 50, 100])) is None
    assert unvisited(stats.randint(0, 101), grid([0, 100])) is None


@pytest.mark.parametrize(
    "source",
    [stats.uniform(), stats.lognorm(2), stats.poisson(3), stats.randint(0, 1000)],
)
def test_random_samples_of_the_distribution_are_not_reported(source, rng):
    marginals, names = [resolved(source, [source.median()])[0]] * 30, ["x"] * 30
    for n_rows in (5, 8, 20, 100, 1000):
        for X in source.rvs(size=(4, n_rows, 30), random_state=rng).astype(float):
            assert describe_unvisited(marginals, X, names) is None


self_tuning = pytest.mark.parametrize("kind", ["tree", "sum", "pce", "sse"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", [3, 4, 5])
def test_variance_is_that_of_predict_on_an_exponential_input(make, seed):
    r = np.random.default_rng(seed)
    X = np.column_stack([r.exponential(size=200), r.random(200)])
    model = make().fit(X, np.log(X[:, 0]) + X[:, 1])
    grid = np.stack(np.meshgrid(*X.T), axis=-1).reshape(-1, 2)
    assert_allclose(model.sobol_indices_.variance, model.predict(grid).var(), 1e-6)


@self_tuning
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "marginal",
    [stats.chi2(1), stats.weibull_min(0.7), stats.gamma(0.5), stats.beta(0.5, 4)],
    ids=lambda marginal: marginal.dist.name,
)
def test_prediction_stays_tame_between_far_rows(make, marginal):
    for r in map(np.random.default_rng, range(3)):
        X = np.column_stack([marginal.rvs(200, random_state=r), r.random(200)])
        y = 2 * marginal.cdf(X[:, 0]) + X[:, 1]
        model = make(distributions=[marginal, (0, 1)]).fit(X, y)
        x = np.linspace(X[:, 0].min(), X[:, 0].max(), 500)
        predicted = model.predict(np.column_stack([x, r.random(500)]))
        assert -0.3 < predicted.min() < predicted.max() < 3.3
        assert_allclose(model.sobol_indices_.variance, 5 / 12, 0.05)


@self_tuning
@pytest.mark.parametrize("low", [1e-4, 1e-8])
def test_declaring_a_log_uniform_distribution_costs_no_accuracy(make, low, rng):
    marginal = stats.loguniform(low, 1)
    X, new = marginal.rvs((2, 200, 2), random_state=rng)
    model = make(distributions=[marginal] * 2).fit(X, np.log(X) @ [1, 2])
    new = new.clip(X.min(axis=0), X.max(axis=0))
    assert 1 - model.score(new, np.log(new) @ [1, 2]) < 1e-7
    assert_allclose(model.sobol_indices_.first_order, [0.2, 0.8], atol=2e-3)


def test_unvisited_mass_reaches_whoever_reads_the_indices(make, rng):
    X = 10 + 2 * rng.random((100, 2))
    model = make(distributions=[stats.uniform(10, 12), (10, 12)]).fit(X, X.sum(axis=1))
    with pytest.warns(UserWarning, match="unvisited.*'x0'"):
        assert model.sobol_indices_.variance > 0
