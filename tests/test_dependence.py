"""The warning that indices assume independent inputs."""

import warnings
from itertools import product

import numpy as np
import pytest
from scipy import stats

from sktreepce import (
    NatafTransformer,
    TreePCERegressor,
    group_indices,
    pick_freeze_indices,
    second_order_indices,
    shapley_effects,
    sobol_intervals,
)
from sktreepce._diagnostics.dependence import describe_dependence


def describe(X):
    return describe_dependence(X, [f"x{j}" for j in range(X.shape[1])])


def correlated(rng, n, rho=0.8):
    return rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], n)


def ring(rng, n):
    angle = rng.uniform(0, 2 * np.pi, n)
    return np.column_stack([np.cos(angle), np.sin(angle)]) + rng.normal(0, 0.1, (n, 2))


DEPENDENT = {
    "correlated": correlated,
    "negative, skewed": lambda rng, n: np.exp(2 * correlated(rng, n, -0.7)),
    "few levels": lambda rng, n: np.digitize(correlated(rng, n), [-0.5, 0.5]),
    "duplicate": lambda rng, n: np.tile(rng.random((n, 1)), 2),
    "parabola": lambda rng, n: rng.normal(size=(n, 1)) ** [1, 2],
    "triangle": lambda rng, n: np.sort(rng.random((n, 2))),
    "ring": ring,
}

INDEPENDENT = {
    "uniform": lambda rng, n, d: rng.random((n, d)),
    "heavy tails": lambda rng, n, d: rng.standard_cauchy((n, d)),
    "few levels": lambda rng, n, d: rng.integers(3, size=(n, d)),
    "rare levels": lambda rng, n, d: rng.random((n, d)) < 0.03,
    "one rare level": lambda rng, n, d: rng.random((n, d)) < 1 / n,
    "mostly zero": lambda rng, n, d: rng.random((n, d)) * (rng.random((n, d)) < 0.1),
    "repeated rows": lambda rng, n, d: np.tile(rng.random((n // 5 + 1, d)), (5, 1)),
    "latin hypercube": lambda rng, n, d: stats.qmc.LatinHypercube(d, rng=rng).random(n),
    "sobol": lambda rng, n, d: stats.qmc.Sobol(d, rng=rng).random_base2(
        int(np.log2(n)) + 1
    )[:n],
}


@pytest.mark.parametrize("n", [300, 5000])
@pytest.mark.parametrize("kind", DEPENDENT)
def test_clear_dependence_is_found_and_named(kind, n):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.random(n), DEPENDENT[kind](rng, n), rng.random(n)])
    assert "'x1' and 'x2'" in describe(X)


@pytest.mark.parametrize("kind", INDEPENDENT)
def test_independent_samples_of_any_size_pass(kind):
    rng = np.random.default_rng(0)
    sizes = list(product([1, 2, 5, 10, 16, 30, 100, 400, 3000], [1, 2, 6, 20]))
    alarms = [s for s in sizes if describe(INDEPENDENT[kind](rng, *s).astype(float))]
    assert alarms == []


@pytest.mark.parametrize("cuts", [[0], [-1, -0.3, 0.3, 1]])
def test_dependence_among_few_level_inputs_alone_is_found(cuts):
    X = np.digitize(correlated(np.random.default_rng(0), 2000, 0.9), cuts)
    assert describe(X.astype(float))


@pytest.mark.parametrize("levels", [(2, 2, 2, 2), (3, 4, 5), (2, 50), (9, 9, 9, 9)])
def test_factorial_grids_pass(levels):
    grid = np.array(list(product(*map(range, levels))), dtype=float)
    assert describe(grid) is None
    assert describe(np.repeat(grid**2, 3, axis=0)) is None


@pytest.mark.parametrize("n", [50, 300, 5000])
def test_nataf_removes_the_dependence_of_a_gaussian_copula(n):
    X = np.exp(correlated(np.random.default_rng(0), n, 0.9))
    assert describe(X)
    assert describe(NatafTransformer().fit_transform(X)) is None


@pytest.mark.parametrize(
    "analyse",
    [
        lambda model, X, y: second_order_indices(model),
        lambda model, X, y: group_indices(model, [0]),
        lambda model, X, y: shapley_effects(model),
        lambda model, X, y: pick_freeze_indices(model, 256),
        lambda model, X, y: sobol_intervals(model, X, y, n_resamples=2),
    ],
)
def test_each_call_warns_once_at_the_callers_line(analyse):
    X = correlated(np.random.default_rng(0), 100)
    y = X.sum(axis=1)
    model = TreePCERegressor(1).fit(X, y)
    for _ in range(2):
        with pytest.warns(UserWarning, match="assume independence") as record:
            analyse(model, X, y)
        assert [warning.filename for warning in record] == [__file__]


def test_only_the_indices_that_assume_independence_warn():
    X = correlated(np.random.default_rng(0), 300)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = TreePCERegressor(0).fit(X, X[:, 0] > 0)
        assert model.tree_pce_indices_ == pytest.approx([1, 0])
    with pytest.warns(UserWarning, match="tree_pce_indices_.*InputDistribution"):
        assert "dependent" in repr(model.sobol_indices_)


@pytest.mark.parametrize("n_parts", [5, 10, 20])
def test_fractions_that_sum_to_one_are_dependent(n_parts, rng):
    X = rng.dirichlet(np.ones(n_parts), 300)
    with pytest.warns(UserWarning, match="inputs are dependent"):
        assert TreePCERegressor(1).fit(X, X[:, 0]).sobol_indices_.variance > 0


def test_warning_gives_both_variances_and_advice_that_the_model_can_take(make, kind):
    X = correlated(np.random.default_rng(0), 200)
    y = X.sum(axis=1)
    model = make().fit(X, y)
    # A notebook reads the indices to display the model, and hides what they say.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        variance = model.sobol_indices_.variance
    with pytest.warns(UserWarning, match=f"{variance:.3g}, .* {y.var():.3g}") as record:
        assert model.sobol_indices_.variance == variance
    is_tree = kind in ("tree", "paper")
    assert ("tree_pce_indices_" in str(record[0].message)) == is_tree
