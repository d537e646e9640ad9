"""The sensitivity engine on hand-built sums of boxes, against enumeration."""

from dataclasses import replace
from itertools import combinations, pairwise, product
from math import factorial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.legendre import leggauss
from numpy.testing import assert_allclose
from scipy import stats

from sktreepce._distributions.joint import JointDistribution
from sktreepce._distributions.marginals import (
    AtomicMarginal,
    UniformMarginal,
    marginal_from_scipy,
)
from sktreepce._distributions.scipy_adapter import ScipyDistribution
from sktreepce._model.box_sum import BoxSum
from sktreepce._model.expansion import Expansion
from sktreepce._polynomials.basis import WHOLE_LINE, Basis
from sktreepce._sensitivity.box_pairs import BoxPairs, close_terms
from sktreepce._sensitivity.engine import Engine
from sktreepce._sensitivity.term_pairs import TermPairs


class Enumeration:
    """Every index from its definition, on a tensor rule for the inputs."""

    def __init__(self, predict, rules):
        self.d = len(rules)
        self.weights = [w / w.sum() for _, w in rules]
        grid = np.stack(np.meshgrid(*[x for x, _ in rules], indexing="ij"), axis=-1)
        values = predict(grid.reshape(-1, self.d)).reshape(grid.shape[:-1])
        self.mean = self._average(values, range(self.d)).item()
        self.values = values - self.mean
        self.groups = [
            group for k in range(self.d + 1) for group in combinations(range(self.d), k)
        ]
        self._closed = {}
        for group in self.groups:
            given_group = self._average(self.values, set(range(self.d)) - set(group))
            self._closed[group] = self._average(given_group**2, group).item()
        self.variance = self.closed(range(self.d))

    def _average(self, values, axes):
        for j in axes:
            values = np.average(values, j, self.weights[j], keepdims=True)
        return values

    def closed(self, group):
        return self._closed[tuple(sorted(group))]

    def total(self, group):
        residual = self.values - self._average(self.values, group)
        return self._average(residual**2, range(self.d)).item()

    def first_order(self):
        return np.array([self.closed([j]) for j in range(self.d)])

    def total_order(self):
        return np.array([self.total([j]) for j in range(self.d)])

    def second_order(self):
        pairs = np.zeros((self.d, self.d))
        for i, j in combinations(range(self.d), 2):
            pairs[i, j] = self.closed([i, j]) - self.closed([i]) - self.closed([j])
        return pairs + pairs.T

    def shapley(self):
        effects = np.zeros(self.d)
        for j, group in product(range(self.d), self.groups):
            if j not in group:
                orders = factorial(len(group)) * factorial(self.d - len(group) - 1)
                effects[j] += orders * (self.closed([*group, j]) - self.closed(group))
        return effects / factorial(self.d)


def density_rule(marginal, model, j, n_nodes=16, n_panels=1):
    """Gauss-Legendre panels times the density, cut wherever the model is not smooth."""
    low, high = marginal.support()
    low = low if np.isfinite(low) else marginal.ppf(1e-30)
    high = high if np.isfinite(high) else marginal.isf(1e-30)
    cuts = [(*e.bases[j].interval, *e.bases[j].trusted) for e in model.expansions]
    edges = np.union1d(np.clip(cuts, low, high), np.linspace(low, high, n_panels + 1))
    u, w = leggauss(n_nodes)
    nodes = np.concatenate([a + (b - a) * (u + 1) / 2 for a, b in pairwise(edges)])
    return nodes, np.outer(np.diff(edges), w).ravel() * marginal.pdf(nodes)


def few_level_marginals(rng, d):
    sizes = rng.integers(2, 6, d)
    return tuple(
        AtomicMarginal(
            np.sort(rng.normal(size=k)), rng.dirichlet(np.full(k, 4)), (-9, 9)
        )
        for k in sizes
    )


def random_box(rng, marginals, n_terms, degree, clipped):
    """An expansion on a box whose edges, and trusted ranges, are common quantiles."""
    bases = []
    for marginal in marginals:
        low, high = marginal.ppf(
            np.sort(rng.choice([0.15, 0.4, 0.6, 0.9], 2, replace=False))
        )
        intervals = [
            WHOLE_LINE,
            WHOLE_LINE,
            (low, np.inf),
            (-np.inf, high),
            (low, high),
        ]
        interval = intervals[rng.integers(5)]
        trusted = marginal.reach
        if clipped and rng.random() < 0.5:
            trusted = tuple(
                marginal.ppf(np.sort(rng.choice([0.05, 0.4, 0.7, 0.95], 2)))
            )
        recurrence = marginal.recurrence(*WHOLE_LINE, int(rng.integers(degree + 1)))
        bases.append(Basis(interval, trusted, marginal.warp, recurrence))
    alphas = rng.integers(
        [b.n_functions for b in bases], size=(n_terms, len(marginals))
    )
    return Expansion(tuple(bases), alphas, rng.normal(size=n_terms))


def mixed_expansion(rng, marginals, n_terms, degree):
    """Products of one polynomial of every input, on the whole space."""
    bases = []
    for marginal in marginals:
        recurrence = marginal.recurrence(*WHOLE_LINE, degree)
        size = recurrence.degree + 1
        mixing = rng.normal(size=(n_terms + 1, size)) * 0.5 ** np.arange(size)
        mixing[0] = np.eye(size)[0]
        trusted = tuple(marginal.ppf(np.array([0.05, 0.95])))
        bases.append(Basis(WHOLE_LINE, trusted, marginal.warp, recurrence, mixing))
    alphas = np.tile(np.arange(1, n_terms + 1)[:, None], len(marginals))
    return Expansion(tuple(bases), alphas, rng.normal(size=n_terms))


def random_model(rng, marginals, n_boxes, n_mixed=0, clipped=True):
    boxes = [
        random_box(rng, marginals, rng.integers(1, 12), 3, clipped)
        for _ in range(n_boxes)
    ]
    boxes += [mixed_expansion(rng, marginals, 40, 24) for _ in range(n_mixed)]
    return BoxSum(JointDistribution(marginals), tuple(boxes), 0.0, 1.0)


def engine_with(kernel, model):
    engine = Engine(model)
    if kernel is TermPairs:
        engine._pairs = TermPairs(model, engine._axes, engine._functions)
    else:
        alphas = close_terms(np.vstack([e.alphas for e in model.expansions]), np.inf)
        engine._pairs = BoxPairs(model, engine._axes, alphas)
    return engine


def assert_matches(engine, oracle):
    atol = 1e-10 * oracle.variance + 1e-13 * (1 + oracle.mean**2)
    assert_allclose(engine.mean, oracle.mean, rtol=1e-10, atol=1e-10)
    for name in ("first_order", "second_order", "total_order", "shapley"):
        found, expected = getattr(engine, name)(), getattr(oracle, name)()
        assert_allclose(found, expected, rtol=0, atol=atol, err_msg=name)
    for group in oracle.groups:
        found = engine.closed(np.isin(np.arange(oracle.d), group))
        assert_allclose(found, oracle.closed(group), rtol=0, atol=atol)


def enumerate_atoms(model):
    return Enumeration(
        model.predict,
        [(marginal.atoms, marginal.weights) for marginal in model.marginals],
    )


@pytest.mark.parametrize("kernel", [TermPairs, BoxPairs])
@settings(max_examples=25, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), d=st.integers(1, 5), n_boxes=st.integers(1, 20))
def test_overlapping_boxes_match_brute_force(kernel, seed, d, n_boxes):
    rng = np.random.default_rng(seed)
    model = random_model(rng, few_level_marginals(rng, d), n_boxes)
    assert_matches(engine_with(kernel, model), enumerate_atoms(model))


@pytest.mark.parametrize(
    ("d", "n_boxes", "n_mixed"), [(1, 0, 1), (3, 6, 2), (6, 90, 1)]
)
def test_mixed_bases_match_brute_force(d, n_boxes, n_mixed):
    rng = np.random.default_rng(d)
    model = random_model(rng, few_level_marginals(rng, d), n_boxes, n_mixed)
    assert_matches(Engine(model), enumerate_atoms(model))


@pytest.mark.parametrize(
    ("kernel", "n_mixed"), [(TermPairs, 0), (BoxPairs, 0), (TermPairs, 1)]
)
@pytest.mark.parametrize(
    "sources",
    [
        (stats.uniform(-1, 3), stats.beta(2, 5)),
        (stats.norm(10, 0.1), stats.truncnorm(-1.5, 1.5)),
        (stats.gamma(3), stats.triang(0.5)),
    ],
    ids=["uniform-beta", "normal-truncated", "gamma-triangular"],
)
def test_continuous_distributions_match_quadrature(sources, kernel, n_mixed):
    marginals = tuple(
        marginal_from_scipy(ScipyDistribution(source)) for source in sources
    )
    model = random_model(np.random.default_rng(1), marginals, 8, n_mixed)
    rules = [
        density_rule(marginal, model, j, 28, 8) for j, marginal in enumerate(sources)
    ]
    assert_matches(engine_with(kernel, model), Enumeration(model.predict, rules))


@pytest.mark.parametrize("kernel", [TermPairs, BoxPairs])
def test_three_continuous_inputs_match_quadrature(kernel):
    model = random_model(np.random.default_rng(2), (UniformMarginal(0, 1),) * 3, 15)
    rules = [density_rule(stats.uniform(), model, j, 4) for j in range(3)]
    assert_matches(engine_with(kernel, model), Enumeration(model.predict, rules))


def test_many_trusted_ranges_on_an_empirical_distribution_match_brute_force():
    rng = np.random.default_rng(3)
    marginals = (
        AtomicMarginal.from_sample(rng.lognormal(size=3000)),
        *few_level_marginals(rng, 1),
    )
    boxes = []
    for _ in range(300):
        box = random_box(rng, marginals, 3, 2, clipped=False)
        trusted = tuple(np.sort(rng.choice(marginals[0].atoms, 2)))
        bases = (replace(box.bases[0], trusted=trusted), box.bases[1])
        boxes.append(replace(box, bases=bases))
    model = BoxSum(JointDistribution(marginals), tuple(boxes), 0.0, 1.0)
    assert_matches(Engine(model), enumerate_atoms(model))


@pytest.mark.parametrize("kernel", [TermPairs, BoxPairs])
def test_an_input_in_no_term_gets_exactly_zero(kernel):
    rng = np.random.default_rng(4)
    marginals = few_level_marginals(rng, 3)
    inert = Basis(
        WHOLE_LINE, (-9, 9), marginals[2].warp, marginals[2].recurrence(0, 0, 0)
    )
    boxes = tuple(
        Expansion((*e.bases, inert), np.pad(e.alphas, [(0, 0), (0, 1)]), e.coef)
        for e in random_model(rng, marginals[:2], 5).expansions
    )
    engine = engine_with(kernel, BoxSum(JointDistribution(marginals), boxes, 0.0, 1.0))
    assert engine.first_order()[2] == engine.total_order()[2] == 0
    assert engine.shapley()[2] == 0
    assert not engine.second_order()[2].any()


def test_twenty_inputs_match_the_closed_form_of_a_product():
    # prod(1 + c_j p(x_j)) has the ANOVA variances prod_{j in A} c_j².
    marginal, slopes = UniformMarginal(0, 1), np.linspace(0.1, 0.9, 20)
    recurrence = marginal.recurrence(*WHOLE_LINE, 1)
    bases = tuple(
        Basis(
            WHOLE_LINE,
            marginal.reach,
            marginal.warp,
            recurrence,
            np.array([[1, 0], [1, c]]),
        )
        for c in slopes
    )
    expansion = Expansion(bases, np.ones((1, 20), dtype=int), np.ones(1))
    engine = Engine(BoxSum(JointDistribution((marginal,) * 20), (expansion,), 0.0, 1.0))
    v = slopes**2
    assert_allclose(engine.variance, np.prod(1 + v) - 1, rtol=1e-12)
    assert_allclose(engine.total_order(), v * np.prod(1 + v) / (1 + v), rtol=1e-12)
    # np.poly lists the sums over the sets of 0, 1, 2, ... other inputs.
    shapley = [
        v[j] * np.poly(-np.delete(v, j)) @ (1 / np.arange(1, 21)) for j in range(20)
    ]
    assert_allclose(engine.shapley(), shapley, rtol=1e-12)
