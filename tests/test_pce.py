"""PCERegressor against monomial least squares, closed forms and OpenTURNS."""

from itertools import product
from math import factorial

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermeval
from numpy.polynomial.legendre import legval
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from sktreepce import PCERegressor
from sktreepce.datasets import ishigami

MARGINALS = [
    stats.uniform(-1, 2),
    stats.norm(),
    stats.beta(2, 5),
    stats.gamma(3, scale=0.5),
]
SOLVERS = ["forward", "lstsq", "lars", "lasso_lars_cv"]


def draw(n_rows, marginals=MARGINALS, seed=0):
    rng = np.random.default_rng(seed)
    X = np.column_stack(
        [marginal.rvs(n_rows, random_state=rng) for marginal in marginals]
    )
    return X, 3 + np.sin(X.sum(axis=1)) + X[:, 0] * np.abs(X[:, 1])


def monomials(degree):
    return make_pipeline(PolynomialFeatures(degree), LinearRegression())


def test_textbook_expansion_is_polynomial_least_squares():
    (X, y), (new, _) = draw(400), draw(200, seed=1)
    model = PCERegressor(3, solver="lstsq", distributions=MARGINALS).fit(X, y)
    oracle = monomials(3).fit(X, y)
    assert_allclose(model.predict(new), oracle.predict(new), atol=1e-8)
    assert (model.degree_, model.n_coefficients_) == (3, 35)

    # SciPy's Gauss rules integrate the oracle exactly.
    jacobi, laguerre = special.roots_jacobi(4, 4, 1), special.roots_genlaguerre(4, 2)
    rules = [
        special.roots_legendre(4),
        special.roots_hermitenorm(4),
        ((jacobi[0] + 1) / 2, jacobi[1]),
        (laguerre[0] / 2, laguerre[1]),
    ]
    values = oracle.predict(np.array(list(product(*(x for x, _ in rules)))))
    values = values.reshape(4, 4, 4, 4)
    weights = np.einsum("a,b,c,d->abcd", *(w / w.sum() for _, w in rules))
    mean = (weights * values).sum()

    def explained(averaged):
        mass = weights.sum(axis=averaged)
        return ((weights * (values - mean)).sum(axis=averaged) ** 2 / mass).sum()

    variance, indices = explained(()), model.sobol_indices_
    first = [explained(tuple({0, 1, 2, 3} - {j})) / variance for j in range(4)]
    total = [1 - explained(j) / variance for j in range(4)]
    assert_allclose(indices.first_order, first, atol=1e-8)
    assert_allclose(indices.total_order, total, atol=1e-8)
    assert_allclose([indices.mean, indices.variance], [mean, variance], rtol=1e-8)
    assert_allclose(
        [model.coef_[0], model.coef_[1:] @ model.coef_[1:]], [mean, variance]
    )


@pytest.mark.parametrize("case", ["uniform", "normal", "beta", "gamma", "one of each"])
def test_agrees_with_openturns(case, monkeypatch, request):
    pytest.importorskip("openturns")
    monkeypatch.syspath_prepend(request.config.rootpath)
    from benchmarks.openturns_agreement import CASES, differences

    assert max(differences(CASES[case], degree=4, n_rows=400).values()) < 1e-8


@pytest.mark.parametrize("solver", SOLVERS)
def test_coefficients_rebuild_the_predictions(solver):
    X, y = draw(200, MARGINALS[:2])
    model = PCERegressor(4, solver=solver, distributions=MARGINALS[:2]).fit(X, 1e3 * y)
    rebuilt = sum(
        coef
        * legval(X[:, 0], np.eye(5)[i] * np.sqrt(2 * i + 1))
        * hermeval(X[:, 1], np.eye(5)[j] / np.sqrt(factorial(j)))
        for coef, (i, j) in zip(model.coef_, model.multi_indices_, strict=True)
    )
    assert_allclose(model.predict(X), rebuilt, atol=1e-8)
    assert not model.multi_indices_[0].any()


def test_loo_error_is_that_of_refitting():
    X, y = draw(40, MARGINALS[:2])
    held_out = cross_val_predict(monomials(2), X, y, cv=LeaveOneOut())
    model = PCERegressor(2, solver="lstsq").fit(X, y)
    assert_allclose(model.loo_error_, np.mean((y - held_out) ** 2) / y.var())


def test_repeated_rows_weigh_in_least_squares_but_do_not_fool_the_loo_error():
    X, y = draw(30, MARGINALS[:2])
    once = PCERegressor(3, solver="lstsq").fit(X, y)
    thrice = PCERegressor(3, solver="lstsq").fit(np.tile(X, (3, 1)), np.tile(y, 3))
    assert_allclose(thrice.loo_error_, once.loo_error_)

    rows = np.append(np.arange(30), [0] * 10)
    uneven = PCERegressor(3, solver="lstsq").fit(X[rows], y[rows])
    assert_allclose(uneven.predict(X), monomials(3).fit(X[rows], y[rows]).predict(X))


@pytest.mark.parametrize("solver", SOLVERS[:3])
def test_auto_finds_the_degree_of_a_polynomial(solver):
    X = np.random.default_rng(0).uniform(-1, 1, (300, 3))
    model = PCERegressor(solver=solver).fit(X, X[:, 0] ** 3 * X[:, 1] + X[:, 2])
    assert model.degree_ == 4
    assert model.loo_error_ < 1e-18


@pytest.mark.parametrize("solver", ["forward", "lars"])
def test_sparse_solvers_recover_ishigami(solver):
    problem = ishigami()
    model = PCERegressor(12, solver=solver, distributions=problem.distributions)
    indices = model.fit(*problem.sample(300, 0)).sobol_indices_
    assert model.n_coefficients_ < 200
    assert_allclose(indices.first_order, problem.first_order, atol=1e-3)
    assert_allclose(indices.total_order, problem.total_order, atol=1e-3)


@pytest.mark.parametrize(
    ("scheme", "admits"),
    [
        ({"q_norm": np.inf}, lambda i, j: True),
        ({"q_norm": 0.5}, lambda i, j: i**0.5 + j**0.5 <= 2),
        ({"max_interaction": 1}, lambda i, j: i * j == 0),
        ({"anisotropy": [1, 2]}, lambda i, j: i + 2 * j <= 4),
    ],
)
def test_truncation(scheme, admits):
    model = PCERegressor(4, solver="lstsq", **scheme).fit(*draw(100, MARGINALS[:2]))
    expected = [[i, j] for i, j in product(range(5), repeat=2) if admits(i, j)]
    assert sorted(model.multi_indices_.tolist()) == expected


def test_degree_backs_off_when_rows_are_few():
    assert PCERegressor(5, solver="lstsq").fit(*draw(20)).degree_ == 2


def test_a_bad_degree_is_named():
    with pytest.raises(ValueError, match="degree must be an integer >= 0 or 'auto'"):
        PCERegressor(-1).fit(*draw(20))
