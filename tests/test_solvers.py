import numpy as np
import pytest
from numpy.polynomial.legendre import legvander
from numpy.testing import assert_allclose, assert_array_equal
from oracles import relative_mse
from sklearn.linear_model import LassoLarsCV
from sklearn.model_selection import KFold
from sklearn.preprocessing import scale

from sktreepce import TreePCERegressor
from sktreepce._solvers.linear import hybrid_lars, lasso_lars_cv, least_squares

pytestmark = pytest.mark.filterwarnings("error")

SPARSE = {
    "lars": lambda design, y: hybrid_lars(design, y, 1e-22 * y.var()),
    "lasso_lars_cv": lambda design, y: lasso_lars_cv(design, y, 0),
}


def random_design(rng, n_rows, n_terms):
    return np.column_stack([np.ones(n_rows), rng.normal(size=(n_rows, n_terms - 1))])


def refitted_press(design, y):
    total = 0.0
    for row in range(len(y)):
        coef = np.linalg.lstsq(np.delete(design, row, 0), np.delete(y, row), 1e-12)[0]
        total += (y[row] - design[row] @ coef) ** 2
    return total


@pytest.mark.parametrize("case", ["plain", "ill-conditioned", "dependent"])
def test_least_squares_matches_numpy_and_refitting(case, rng):
    design = random_design(rng, 40, 7)
    if case == "ill-conditioned":
        design = legvander(rng.uniform(0.6, 1, 40), 6)
    elif case == "dependent":
        design[:, 3] = design[:, 1] - design[:, 2]
    y = rng.standard_normal(40)
    solution = least_squares(design, y)
    coef = np.linalg.lstsq(design, y, rcond=1e-12)[0]
    assert_allclose(solution.coef, coef, rtol=1e-6)
    assert solution.tse == pytest.approx(np.sum((y - design @ coef) ** 2), rel=1e-8)
    assert solution.press == pytest.approx(refitted_press(design, y), rel=1e-6)


def test_interpolation_claims_no_accuracy(rng):
    assert least_squares(random_design(rng, 5, 5), rng.random(5)).risk == np.inf


def test_lars_is_least_squares_on_its_terms(rng):
    design = random_design(rng, 50, 20)
    y = design[:, [3, 11]] @ [2, -1] + 0.1 * rng.standard_normal(50)
    solution = SPARSE["lars"](design, y)
    chosen = design[:, solution.columns]
    assert_array_equal(solution.columns[:3], [0, 3, 11])
    assert_allclose(solution.coef, np.linalg.lstsq(chosen, y, rcond=None)[0])
    assert solution.press == pytest.approx(refitted_press(chosen, y))
    trace = np.trace(np.linalg.inv(chosen.T @ chosen))
    correction = 50 / (50 - chosen.shape[1]) * (1 + trace)
    assert solution.risk == pytest.approx(solution.press * correction)


def test_lasso_matches_scikit_learn(rng):
    design = random_design(rng, 60, 15)
    y = 4 + design[:, [3, 11]] @ [2, -1] + 0.3 * rng.standard_normal(60)
    solution = lasso_lars_cv(design, y, 7)
    scores = scale(design[:, 1:])
    peer = LassoLarsCV(cv=KFold(5, shuffle=True, random_state=7)).fit(scores, y)
    assert_allclose(design[:, solution.columns] @ solution.coef, peer.predict(scores))


@pytest.mark.parametrize("solver", SPARSE)
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e12])
def test_sparse_recovery_with_more_terms_than_rows(solver, unit, rng):
    design, truth = random_design(rng, 60, 150), np.zeros(150)
    truth[[0, 5, 70, 149]] = 1, 3, -2, 0.01
    before = design.copy()
    solution = SPARSE[solver](design, unit * design @ truth)
    coef = np.bincount(solution.columns, solution.coef, 150)
    assert_allclose(coef / unit, truth, atol=1e-4)
    assert_array_equal(design, before)


@pytest.mark.parametrize("solver", SPARSE)
@pytest.mark.parametrize("n_rows", [3, 4, 6, 7, 30])
def test_sparse_solvers_survive_degenerate_data(solver, n_rows, rng):
    design = random_design(rng, n_rows, 6)
    design[:, 2], design[:, 3], design[:, 4] = design[:, 1], 0, 2
    for y in (design[:, 1].copy(), np.eye(n_rows)[0]):
        solution = SPARSE[solver](design, y)
        residual = y - design[:, solution.columns] @ solution.coef
        assert solution.tse == pytest.approx(residual @ residual, abs=1e-12)
        assert solution.tse <= n_rows * y.var() + 1e-12
        assert np.isfinite(solution.risk)


@pytest.mark.parametrize("solver", ["forward", "lstsq", "lars", "lasso_lars_cv"])
@pytest.mark.parametrize("p_loc", [3, "auto"])
def test_each_solver_fits_a_piecewise_polynomial(solver, p_loc, rng):
    X = rng.random((700, 2))
    X[:, 0] += 0.1 * (X[:, 0] > 0.4)
    y = np.where(X[:, 0] > 0.45, 3 + X[:, 1] ** 3, X[:, 0] * X[:, 1])
    model = TreePCERegressor(p_loc, solver=solver, max_classes=2).fit(X[:200], y[:200])
    assert relative_mse(model, X[200:], y[200:]) < 1e-8
