"""The evaluator against a loop over the terms, on boxes that overlap in any way."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.legendre import legvander
from numpy.testing import assert_allclose

from sktreepce._model.evaluation import Evaluator
from sktreepce._model.expansion import Expansion
from sktreepce._polynomials.basis import Basis
from sktreepce._polynomials.recurrences import legendre
from sktreepce._polynomials.warps import IDENTITY, Warp

EDGES = [-np.inf, -np.inf, -np.inf, 0.25, 0.5, 0.75, np.inf, np.inf, np.inf]


def random_basis(rng):
    low, high = np.sort(rng.choice(EDGES, 2))
    interval = (low, high) if low < high else (-np.inf, np.inf)
    degree, mixing = int(rng.integers(5)), None
    if degree and rng.random() < 0.3:
        mixing = np.vstack([np.eye(1, degree + 1), rng.normal(size=(3, degree + 1))])
    warp = Warp(0.3, 0.8) if rng.random() < 0.3 else IDENTITY
    trusted = (rng.uniform(-0.2, 0.3), rng.uniform(0.7, 1.2))
    return Basis(interval, trusted, warp, legendre(-1.0, 1.0, degree), mixing)


def random_expansion(pools, rng):
    bases = tuple(pool[rng.integers(len(pool))] for pool in pools)
    shape = rng.integers(1, 40), len(bases)
    alphas = rng.integers([basis.n_functions for basis in bases], size=shape)
    return Expansion(
        bases, alphas * (rng.random(shape) < 0.6), rng.normal(size=shape[0])
    )


def term_values(expansion, X):
    values = np.ones((len(expansion.coef), len(X)))
    for basis, x, alphas in zip(expansion.bases, X.T, expansion.alphas.T, strict=True):
        z, degree = x.clip(*basis.trusted), basis.recurrence.degree
        if not basis.warp.is_identity:
            z = np.arcsinh((z - 0.3) / 0.8)
        functions = (legvander(z, degree) * np.sqrt(2 * np.arange(degree + 1) + 1)).T
        if basis.mixing is not None:
            functions = basis.mixing @ functions
        low, high = basis.interval
        values *= functions[alphas] * ((low <= x) & (x < high))
    return values


@settings(max_examples=100)
@given(st.integers(0, 10**6), st.integers(1, 7), st.integers(1, 30))
def test_any_sum_equals_the_loop_over_its_terms(seed, n_features, n_expansions):
    rng = np.random.default_rng(seed)
    pools = [[random_basis(rng) for _ in range(4)] for _ in range(n_features)]
    expansions = [random_expansion(pools, rng) for _ in range(n_expansions)]
    # Eighths put rows on the very edges of the boxes.
    X = rng.integers(-3, 12, (rng.choice([1, 900]), n_features)) / 8
    terms = np.vstack([term_values(expansion, X) for expansion in expansions])
    coef = np.concatenate([expansion.coef for expansion in expansions])
    weights, rounding = rng.normal(size=(3, len(coef))), 1e-11 * (1 + abs(terms).max())

    evaluator = Evaluator(expansions)
    assert_allclose(evaluator(X), coef @ terms, atol=rounding)
    assert_allclose(evaluator(X, weights), weights @ terms, atol=rounding)


def test_an_empty_box_adds_nothing():
    def constant_on(low, high):
        basis = Basis((low, high), (0.0, 1.0), IDENTITY, legendre(0.0, 1.0, 0))
        return Expansion((basis,), np.zeros((1, 1), int), np.ones(1))

    boxes = [constant_on(0.5, 0.5), constant_on(0.2, 0.5), constant_on(0.5, 0.5)]
    assert_allclose(Evaluator(boxes)(np.array([[0.1], [0.3], [0.5]])), [0, 1, 0])
