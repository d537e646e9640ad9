import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from sktreepce import datasets

FACTORIES = [getattr(datasets, name) for name in datasets.__all__ if name.islower()]
# The corner of the river's inputs where the bed responds fastest.
MOBILE = [1, 18, 0.03, 0.42, 3, 0.35, 0.75, 25]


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
    marginals = problem.distributions
    points = stats.qmc.Sobol(len(marginals), rng=0).random(2**16)
    y = problem(
        np.transpose(
            [marginal.ppf(u) for marginal, u in zip(marginals, points.T, strict=True)]
        )
    )
    assert y.mean() == pytest.approx(problem.mean, abs=1e-3)
    assert y.var() == pytest.approx(problem.variance, rel=1e-3)
    # SciPy's estimator fails on a single input, so an inert one is appended.
    indices = stats.sobol_indices(
        func=lambda x: problem(x[:-1].T),
        n=2**15,
        dists=[*marginals, stats.uniform()],
        rng=0,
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
def test_sample_follows_the_distributions_and_the_seed(factory):
    problem = factory()
    X, y = problem.sample(300, random_state=0)
    assert X.shape == (300, len(problem.feature_names))
    for column, marginal in zip(X.T, problem.distributions, strict=True):
        assert stats.kstest(column, marginal.cdf).pvalue > 1e-3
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
        (lambda: datasets.river_bend()([[1e-3, *MOBILE[1:]]]), r"d50 in \[1, 2\]"),
    ],
)
def test_bad_input_names_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def river_state(time, tilt, row):
    """Shields number, threshold and inward bedload, in the textbook's own forms."""
    d50, alpha_mpm, theta_cr, _, alpha_ks, beta_2, alpha_sc, phi = row
    d50, phi = d50 / 1000, np.radians(phi)
    discharge = np.interp(time / 60, [0, 100, 300], [0.02, 0.053, 0.02])
    manning = 0.0544 ** (5 / 3) * 0.002**0.5 / 0.02
    depth = (manning * discharge / 0.002**0.5) ** (3 / 5)
    drag = 2 * (0.4 / np.log(12 * depth / (alpha_ks * d50))) ** 2
    stress = 1000 * drag * (discharge / depth) ** 2 / 2
    theta = stress / ((2650 - 1000) * 9.81 * d50)
    dip, to_upslope = np.arctan(np.hypot(0.002, tilt)), np.arctan2(tilt, -0.002)
    root = np.sqrt(
        (np.cos(dip) * np.tan(phi)) ** 2 - (np.sin(to_upslope) * np.sin(dip)) ** 2
    )
    threshold = theta_cr * (np.cos(to_upslope) * np.sin(dip) + root) / np.tan(phi)
    bedload = (
        alpha_mpm * max(theta - threshold, 0) ** 1.5 * (1.65 * 9.81 * d50**3) ** 0.5
    )
    angle = np.arctan(7 * depth / (alpha_sc * 4) - tilt / (beta_2 * theta**0.5))
    return theta, threshold, bedload * np.sin(angle)


def river_by_adaptive_steps(row):
    solution = integrate.solve_ivp(
        lambda t, m: np.pi**2 / (1 - row[3]) * river_state(t, m[0], row)[2],
        (0, 400 * 60),
        [0.0],
        rtol=1e-9,
        atol=1e-13,
        max_step=200,
    )
    return -solution.y[0, -1] / np.pi * np.sin(np.pi / 4)


@pytest.fixture(scope="module")
def river_sample():
    return datasets.river_bend().sample(500, random_state=0)


def test_river_matches_an_adaptive_solver(river_sample):
    X = np.vstack([MOBILE, river_sample[0][:12]])
    expected = [river_by_adaptive_steps(row) for row in X]
    assert_allclose(datasets.river_bend()(X), expected, rtol=0, atol=1e-6)


def test_river_scours_only_if_the_peak_passes_the_threshold(river_sample):
    X, y = river_sample
    theta, threshold, _ = np.transpose([river_state(6000, 0, row) for row in X])
    moves = theta > threshold
    assert 0 < moves.sum() < len(X)
    assert np.all(y[~moves] == 0)
    assert np.all(y[moves] < 0)


def test_river_scour_stays_under_the_peak_flow_equilibrium(river_sample):
    X, y = river_sample
    for row, change in zip(X, y, strict=True):
        tilt = -change * np.pi / np.sin(np.pi / 4)
        assert river_state(6000, tilt, row)[2] >= 0


def test_river_depends_on_bedload_over_solid_fraction(river_sample):
    dense, loose = river_sample[0].copy(), river_sample[0].copy()
    dense[:, [1, 3]] = 10 * (1 - 0.25), 0.25
    loose[:, [1, 3]] = 10 * (1 - 0.40), 0.40
    river = datasets.river_bend()
    assert_allclose(river(dense), river(loose), rtol=1e-9)


def test_river_scour_near_the_threshold_is_inverse_to_solid_fraction():
    # So little sand moves that the tilt does not yet act back on the transport.
    row = np.array([1.5, 3, 0.05, 0.22, 2, 1, 1, 35])
    row[2] = 0.99 * river_state(6000, 0, row)[0]
    X = np.array([row, row])
    X[1, 3] = 0.42
    dense, loose = datasets.river_bend()(X)
    assert loose / dense == pytest.approx(0.78 / 0.58, rel=1e-3)
