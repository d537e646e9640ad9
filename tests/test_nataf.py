"""NatafTransformer, against the Gaussian copula that made the data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import check_estimator

from sktreepce import NatafTransformer, PCERegressor, TreePCERegressor

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CORRELATION = np.array([[1, 0.8, -0.4], [0.8, 1, -0.2], [-0.4, -0.2, 1]])
MARGINALS = [stats.lognorm(0.5), stats.uniform(2, 3), stats.beta(2, 5)]
NAMES = ["Q [m3/s]", "a,b", "débit"]


def copula_sample(n, seed=0):
    """Return independent normal draws, and the dependent inputs made from them."""
    U = np.random.default_rng(seed).normal(size=(n, 3))
    levels = stats.norm.cdf(np.linalg.cholesky(CORRELATION) @ U.T)
    columns = [marginal.ppf(q) for marginal, q in zip(MARGINALS, levels, strict=True)]
    return U, np.column_stack(columns)


def test_check_estimator():
    results = check_estimator(NatafTransformer(), on_fail=None, on_skip=None)
    assert results
    assert [r for r in results if r["status"] == "failed"] == []


def test_a_given_model_recovers_the_independent_draws():
    U, X = copula_sample(500)
    nataf = NatafTransformer([MARGINALS[0], (2, 5), MARGINALS[2]], CORRELATION).fit(X)
    assert_allclose(nataf.transform(X), U, atol=1e-9)
    assert_allclose(nataf.inverse_transform(U), X, atol=1e-12)


@pytest.mark.parametrize("marginals", [None, MARGINALS, {0: MARGINALS[0]}])
def test_estimates_converge_and_invert(marginals):
    U, X = copula_sample(20_000)
    nataf = NatafTransformer(marginals).fit(X)
    Z = nataf.transform(X)
    assert_allclose(nataf.correlation_, CORRELATION, atol=0.02)
    assert np.std(Z - U) < 0.03
    assert_allclose(nataf.inverse_transform(Z), X, atol=1e-9)
    assert_array_equal(pickle.loads(pickle.dumps(nataf)).transform(X), Z)


def test_estimated_marginals_ignore_the_units():
    X = copula_sample(300)[1]
    moved = X * [1e-9, 1e12, 1] + [0, 0, 1e6]
    expected = NatafTransformer().fit_transform(X)
    assert_allclose(NatafTransformer().fit_transform(moved), expected, atol=1e-6)


@pytest.mark.parametrize("marginals", [None, MARGINALS])
def test_both_directions_are_finite_far_beyond_the_data(marginals):
    nataf = NatafTransformer(marginals).fit(copula_sample(100)[1])
    far = np.array([[-1e6] * 3, [0, 2, 1], [1e6] * 3])
    assert np.isfinite(nataf.transform(far)).all()
    assert np.isfinite(nataf.inverse_transform(far)).all()
    if marginals is None:
        assert_allclose(nataf.inverse_transform(nataf.transform(far)), far, atol=1e-6)


def test_constant_and_redundant_columns_become_zero_and_come_back():
    X = copula_sample(200)[1]
    X = np.column_stack([X[:, 0], np.full(200, 7.0), 3 * X[:, 0] + 1, X[:, 1]])
    nataf = NatafTransformer().fit(X)
    Z = nataf.transform(X)
    assert not Z[:, 1:3].any()
    assert_allclose(np.cov(Z[:, [0, 3]].T, ddof=0), np.eye(2), atol=1e-12)
    assert_allclose(nataf.inverse_transform(Z), X, atol=1e-9)


@pytest.mark.parametrize("n_rows", [1, 2, 15])
def test_fewer_rows_than_inputs(n_rows):
    X = np.random.default_rng(0).random((n_rows, 30))
    nataf = NatafTransformer().fit(X)
    assert_allclose(nataf.inverse_transform(nataf.transform(X)), X, atol=1e-6)


def test_a_declared_discrete_distribution_comes_back_on_its_values():
    marginal, rng = stats.binom(3, 0.3), np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=300), marginal.rvs(300, random_state=rng)])
    nataf = NatafTransformer([None, marginal]).fit(X)
    assert_allclose(nataf.inverse_transform(nataf.transform(X)), X, atol=1e-12)
    drawn = nataf.inverse_transform(rng.normal(size=(20_000, 2)))[:, 1]
    values, counts = np.unique(drawn, return_counts=True)
    assert_array_equal(values, range(4))
    assert_allclose(counts / 20_000, marginal.pmf(values), atol=0.015)


def test_pipeline_gives_the_indices_of_the_independent_parts(make):
    # With y = z0 + z1 and correlation 0.8, y = 1.8 u0 + 0.6 u1.
    X = pd.DataFrame(copula_sample(300)[1], columns=NAMES)
    y = 2 * np.log(X[NAMES[0]]) + stats.norm.ppf((X[NAMES[1]] - 2) / 3)
    pipeline = make_pipeline(
        NatafTransformer(dict(zip(NAMES, MARGINALS, strict=True)), CORRELATION),
        make(distributions=[stats.norm()] * 3),
    ).set_output(transform="pandas")
    indices = pipeline.fit(X, y)[-1].sobol_indices_
    assert indices.feature_names == tuple(NAMES)
    assert_allclose(indices.first_order, [0.9, 0.1, 0], atol=1e-6)
    assert_allclose(pipeline.predict(X), y, atol=1e-6)
    assert_allclose(pipeline[0].inverse_transform(pipeline[0].transform(X)), X)


def test_estimated_marginals_keep_a_smooth_simulator_smooth():
    X, X_new = copula_sample(1000)[1], copula_sample(2000, seed=1)[1]
    pipeline = make_pipeline(NatafTransformer(), PCERegressor()).fit(X, X.sum(axis=1))
    assert pipeline.score(X_new, X_new.sum(axis=1)) > 0.995


def test_rosenblatt_transform_through_function_transformer():
    # Uniform on a triangle: x0 has density 2 x0, and x1 is uniform below it.
    U = np.random.default_rng(0).random((300, 2))
    X = np.sqrt(U[:, :1]) * np.column_stack([np.ones(300), U[:, 1]])
    pipeline = make_pipeline(
        FunctionTransformer(
            lambda X: np.column_stack([X[:, 0] ** 2, X[:, 1] / X[:, 0]])
        ),
        TreePCERegressor(distributions=[(0, 1), (0, 1)]),
    ).fit(X, X[:, 0] * X[:, 1])
    # The output is u0 u1.
    assert_allclose(pipeline[-1].sobol_indices_.first_order, 3 / 7, atol=1e-9)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"correlation": np.eye(2)}, "3 x 3"),
        ({"correlation": "spearman"}, "3 x 3"),
        ({"correlation": np.full((3, 3), np.nan)}, "finite"),
        ({"correlation": 2 * CORRELATION}, "ones on its diagonal"),
        ({"correlation": np.triu(CORRELATION)}, "symmetric"),
        ({"correlation": 1.9 * np.eye(3) - 0.9}, "positive definite"),
        ({"correlation": pd.DataFrame(np.eye(3), columns=NAMES[::-1])}, "lists the"),
        ({"distributions": MARGINALS[:2]}, "2 entries"),
        ({"distributions": {"depth": (0, 1)}}, "unknown input 'depth'"),
        ({"distributions": {"a,b": (0, 1)}}, "'a,b' lie outside"),
    ],
)
def test_bad_parameters_leave_the_transformer_as_it_was(parameters, message):
    X = copula_sample(50)[1]
    frame = pd.DataFrame(X, columns=NAMES)
    fresh = NatafTransformer(**parameters)
    with pytest.raises(ValueError, match=message):
        fresh.fit(frame)
    with pytest.raises(NotFittedError):
        fresh.transform(X)
    fitted = NatafTransformer().fit(X[:, :2])
    before = fitted.transform(X[:, :2])
    with pytest.raises(ValueError, match=message):
        fitted.set_params(**parameters).fit(frame)
    assert_array_equal(fitted.transform(X[:, :2]), before)


def test_bad_data_is_refused():
    frame = pd.DataFrame(copula_sample(50)[1], columns=NAMES)
    nataf = NatafTransformer().fit(frame)
    with pytest.raises(ValueError, match="50 in column 'débit'"):
        nataf.transform(frame.assign(débit=np.nan))
    with pytest.raises(ValueError, match="expecting 3"):
        nataf.inverse_transform(np.zeros((4, 2)))
    with pytest.raises(ValueError, match="same order"):
        nataf.inverse_transform(frame[NAMES[::-1]])
