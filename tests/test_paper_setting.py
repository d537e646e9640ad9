"""The paper's own findings, with its algorithm, mesh and sample size."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import PAPER, gauss_legendre, grid_indices, relative_mse, splits_of
from scipy import stats

from sktreepce import TreePCERegressor, datasets

MESH = np.arange(1, 9) / 9


def fit_oscillatory(k, p_loc, **parameters):
    X, y = datasets.oscillatory(d=4, k=k).sample(2000, random_state=0)
    marginals = {"thresholds": [MESH] * 4, "distributions": [(0, 1)] * 4}
    return TreePCERegressor(p_loc, **PAPER, **marginals, **parameters).fit(X, y)


def share_at_the_jump(model):
    return np.mean([np.isclose(t, 1 / 3) for _, t in splits_of(model)])


def test_mild_oscillations_are_split_at_every_jump():
    model = fit_oscillatory(1, 2, max_classes=16)
    assert model.get_n_leaves() == 16
    assert share_at_the_jump(model) == 1
    assert model.tree_.feature[0] == 3
    new = datasets.oscillatory(d=4, k=1).sample(20_000, random_state=1)
    assert relative_mse(model, *new) < 1e-3
    exact = np.arange(1, 5) ** 2 / 30
    assert_allclose(model.sobol_indices_.first_order, exact, atol=0.003)
    assert_allclose(model.sobol_indices_.total_order, exact, atol=0.003)


def test_degree_five_finds_the_jump_among_fast_oscillations():
    model = fit_oscillatory(4, 5)
    assert splits_of(model)[0] == (3, pytest.approx(1 / 3))
    assert share_at_the_jump(model) > 0.5
    assert 7 <= model.get_n_leaves() <= 11


def test_degree_three_misses_it():
    model = fit_oscillatory(4, 3)
    assert model.tree_.threshold[0] != pytest.approx(1 / 3)
    assert share_at_the_jump(model) < 0.5


def test_degree_two_leaves_a_few_percent_and_ranks_the_inputs():
    model = fit_oscillatory(4, 2)
    assert 58 <= model.get_n_leaves() <= 72
    assert 0.01 < model.tse_path_[-1] / model.tse_path_[0] < 0.06
    assert (np.diff(model.tree_pce_indices_) > 0).all()


def test_tree_pce_indices_see_only_what_a_polynomial_cannot_fit(rng):
    X = rng.random((2000, 2))
    y = (X[:, 0] > 0.5) * (X**2).sum(axis=1)
    model = TreePCERegressor(2, thresholds=7, distributions=[(0, 1)] * 2, **PAPER)
    assert_allclose(model.fit(X, y).tree_pce_indices_, [1, 0], atol=1e-12)
    assert splits_of(model) == [(0, 0.5)]
    assert model.n_coefficients_ <= 12


def density_rule(marginal, model, feature):
    """Integrate a bounded input between the points where `predict` is not smooth."""
    edges = [*marginal.support(), *(t for j, t in splits_of(model) if j == feature)]
    for expansion in model.tree_.expansions:
        edges += expansion.bases[feature].trusted
    nodes, weights = gauss_legendre(np.clip(edges, *marginal.support()), 24)
    return nodes, weights * marginal.pdf(nodes)


@pytest.mark.parametrize(
    "parameters", [{"p_loc": 3, **PAPER}, {}], ids=["paper", "defaults"]
)
@pytest.mark.parametrize(
    "marginals",
    [
        [stats.truncnorm(-1.5, 1.5), stats.truncnorm(-1, 3, scale=0.5)],
        [stats.beta(2, 5, -1, 3), stats.beta(3, 1, -1, 2)],
        [None, None, None],
        [None, stats.truncnorm(-2, 1)],
    ],
    ids=["truncated normal", "beta", "empirical", "mixed"],
)
def test_indices_match_quadrature_of_predict(marginals, parameters, rng):
    levels = rng.lognormal(size=40) - 1
    X = np.column_stack(
        [
            marginal.rvs(500, random_state=rng) if marginal else rng.choice(levels, 500)
            for marginal in marginals
        ]
    )
    y = (X[:, 0] > 0) * (2 + np.sin(X[:, 1])) + (X[:, 1] > 0.3) * np.tanh(X[:, -1])
    y += 0.02 * rng.standard_normal(500)
    model = TreePCERegressor(max_classes=6, distributions=marginals, **parameters).fit(
        X, y
    )
    assert model.get_n_leaves() > 2
    rules = [
        density_rule(marginal, model, j)
        if marginal
        else np.unique(X[:, j], return_counts=True)
        for j, marginal in enumerate(marginals)
    ]
    mean, variance, first, total = grid_indices(model.predict, rules)
    indices = model.sobol_indices_
    assert_allclose([indices.mean, indices.variance], [mean, variance], rtol=1e-9)
    assert_allclose(indices.first_order, first, atol=1e-9)
    assert_allclose(indices.total_order, total, atol=1e-9)
