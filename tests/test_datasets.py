import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from sktreepce import datasets

FACTORIES = [getattr(datasets, name) for name in datasets.__all__ if name.islower()]


@pytest.mark.parametrize(
    "problem",
    [
        datasets.step(),
        datasets.diagonal(),
        datasets.oscillatory(),
        datasets.oscillatory(d=3, k=4, c=-0.5),
        datasets.ishigami(),
        datasets.ishigami(a=2, b=0.3),
    ],
    ids=lambda problem: problem.name,
)
def test_closed_forms_match_quasi_monte_carlo(problem):
    laws = problem.distributions
    points = stats.qmc.Sobol(len(laws), rng=0).random(2**16)
    y = problem(
        np.transpose([law.ppf(u) for law, u in zip(laws, points.T, strict=True)])
    )
    assert y.mean() == pytest.approx(problem.mean, abs=1e-3)
    assert y.var() == pytest.approx(problem.variance, rel=1e-3)
    # SciPy's estimator fails on a single input, so an inert one is appended.
    indices = stats.sobol_indices(
        func=lambda x: problem(x[:-1].T), n=2**15, dists=[*laws, stats.uniform()], rng=0
    )
    assert_allclose(indices.first_order[:-1], problem.first_order, atol=3e-3)
    assert_allclose(indices.total_order[:-1], problem.total_order, atol=3e-3)


@pytest.mark.parametrize(("k", "c"), [(1, 1), (4, 1), (2.5, -3)])
def test_oscillatory_moments_match_quadrature(k, c):
    problem = datasets.oscillatory(d=1, k=k, c=c)
    moments, _ = integrate.quad_vec(
        lambda x: problem([[x]]) ** [1, 2], 0, 1, points=[1 / 3]
    )
    assert problem.mean == pytest.approx(moments[0], rel=1e-10)
    assert problem.variance == pytest.approx(moments[1] - moments[0] ** 2, rel=1e-10)


def test_values_at_known_points():
    assert_array_equal(datasets.step()([[0.5], [0.51]]), [0, 1])
    corners = [[0.49, 0], [0.5, 0.1], [0.75, 0.5], [0.75, 0.51]]
    assert_array_equal(datasets.diagonal()(corners), [0, 1, 2, 1])
    assert_allclose(datasets.oscillatory(d=2)([[1 / 3, 5 / 6], [0.5, 0]]), [4, 1.5])


def test_borehole_matches_its_textbook_form():
    X, y = datasets.borehole().sample(20, random_state=0)
    rw, r, Tu, Hu, Tl, Hl, L, Kw = X.T
    log = np.log(r / rw)
    denominator = log * (1 + 2 * L * Tu / (log * rw**2 * Kw) + Tu / Tl)
    assert_allclose(y, 2 * np.pi * Tu * (Hu - Hl) / denominator)


@pytest.mark.parametrize("factory", FACTORIES)
def test_sample_follows_the_laws_and_the_seed(factory):
    problem = factory()
    X, y = problem.sample(300, random_state=0)
    assert X.shape == (300, len(problem.feature_names))
    for column, law in zip(X.T, problem.distributions, strict=True):
        assert stats.kstest(column, law.cdf).pvalue > 1e-3
    assert_array_equal(problem.sample(300, random_state=0)[0], X)
    assert not np.array_equal(problem.sample(300, random_state=1)[0], X)
    X.setflags(write=False)
    assert_array_equal(pickle.loads(pickle.dumps(problem))(X), y)


def test_problem_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        datasets.step().mean = 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: datasets.ishigami()([[0, 0]]), "2 columns.*takes 3: x1, x2, x3"),
        (lambda: datasets.step()([[np.nan]]), "NaN"),
        (lambda: datasets.step()([0.1, 0.2]), "2D"),
        (lambda: datasets.step().sample(0), "n_samples"),
        (lambda: datasets.oscillatory(d=0), "d == 0"),
        (lambda: datasets.oscillatory(k=0), "k == 0"),
        (lambda: datasets.ishigami(b=np.inf), "b must be finite"),
    ],
)
def test_bad_input_names_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
