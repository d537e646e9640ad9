"""The radial process, against scikit-learn's kernels, differences and plain refits."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

import sktreepce
from sktreepce import FieldPCERegressor, RegimePCERegressor, TreePCESumRegressor
from sktreepce._ensemble import cross_fit
from sktreepce._gaussian_process.posterior import Posterior
from sktreepce._gaussian_process.radial import RadialKernel
from sktreepce._gaussian_process.radial_tuning import _MATERN, _Likelihood

CUBE = [(0, 1)] * 3
NEW = np.random.default_rng(1).random((4000, 3))


def uneven(X):
    """Calm in most of the cube, with a curved crest that no input follows."""
    a, b, c = X.T
    return (
        np.hypot(a - 0.3, b * c + 0.02) + np.tanh(8 * (a * b - 0.3 * np.sin(3 * c))) / 2
    )


def curves(X):
    return np.outer(uneven(X), np.linspace(1, 2, 6)) + np.outer(
        X[:, 1], np.arange(6) / 9
    )


def has_process(model):
    fitted = model._fitted.model
    return bool(getattr(fitted, "processes", ())) or (
        len(fitted.parts) < len(getattr(fitted, "branches", ()))
    )


@pytest.fixture(scope="module", params=["regime", "field"])
def study(request):
    X = np.random.default_rng(0).random((150, 3))
    kind, f = {
        "regime": (RegimePCERegressor, uneven),
        "field": (FieldPCERegressor, curves),
    }[request.param]
    model = kind(distributions=CUBE).fit(X, f(X))
    assert has_process(model)
    return model, X, f


def error(model, f):
    return np.mean((model.predict(NEW) - f(NEW)) ** 2) / f(NEW).var(axis=0).mean()


@pytest.mark.parametrize(("row", "nu"), [*enumerate([0.5, 1.5, 2.5, 4.5])])
def test_plain_kernel_gives_the_posterior_of_scikit_learn(row, nu, rng):
    Z, new, lengths = rng.uniform(-1, 1, (25, 2)), rng.uniform(-1, 1, (9, 2)), [0.7, 2]
    warps = np.column_stack([[0, 0], np.sqrt(2 * nu) / np.array(lengths)])
    layer = np.empty((2, 0)), np.empty(0), np.empty((0, 2))
    kernel = RadialKernel(warps, *layer, np.zeros(4), _MATERN[row], 0.01)
    posterior = Posterior(kernel, kernel.embed(Z), y := np.sin(3 * Z).sum(axis=1))
    peer = GaussianProcessRegressor(Matern(lengths, nu=nu), alpha=0.01, optimizer=None)
    mean, std = peer.fit(Z, y).predict(new, return_std=True)
    assert_allclose(posterior.mean(kernel.embed(new)), mean, atol=1e-6)
    assert_allclose(posterior.variance(kernel.embed(new)), std**2 + 0.01, atol=1e-6)


@given(st.integers(0, 999), st.integers(1, 4), st.sampled_from([0, 6]))
def test_likelihood_has_the_slopes_of_its_differences(seed, d, n_units):
    rng = np.random.default_rng(seed)
    likelihood = _Likelihood(
        rng.uniform(-1, 1, (15, d)),
        rng.normal(size=15),
        rng.uniform(0.2, 3, 15),
        n_units,
    )
    point, step = 0.3 * rng.standard_normal((2, len(likelihood.scatter)))
    ahead, behind = (likelihood(point + h * step)[0] for h in (1e-5, -1e-5))
    slope = likelihood(point)[1] @ step
    assert slope == pytest.approx((ahead - behind) / 2e-5, rel=1e-3, abs=1e-5)


def test_process_beats_the_sum_on_an_uneven_output(study):
    model, X, f = study
    boxes = type(model)(TreePCESumRegressor(), distributions=CUBE).fit(X, f(X))
    assert not has_process(boxes)
    assert error(model, f) < 0.8 * error(boxes, f)


def test_errors_that_it_expects_are_those_that_it_makes(study):
    model, _, f = study
    assert 1 / 3 < model.held_out_error_ / error(model, f) < 3
    mean, std = model.predict(NEW, return_std=True)
    assert np.mean(np.abs(mean - f(NEW)) < 1.96 * std) > 0.9
    assert np.median(std) < 10 * np.median(np.abs(mean - f(NEW)))


def test_gradient_is_that_of_the_predictions(study):
    model, X = study[0], 0.1 + 0.8 * NEW[:20]
    steps = [model.predict(X + h) - model.predict(X - h) for h in 1e-5 * np.eye(3)]
    assert_allclose(model.predict_gradient(X), np.stack(steps, -1) / 2e-5, atol=1e-3)


def test_indices_are_those_of_the_predictions(study):
    model = study[0]
    A, B = np.random.default_rng(2).random((2, 30_000, 3))
    y = model.predict(A)
    changes = [y - model.predict(np.where(own, B, A)) for own in np.eye(3, dtype=bool)]
    expected = [np.sum(own**2) / (2 * len(y) * y.var(axis=0).sum()) for own in changes]
    assert 0 < model.sobol_indices_.sampling_error < 0.005
    assert_allclose(model.sobol_indices_.total_order, expected, atol=0.02)


def test_saved_model_is_the_same(study):
    model = study[0]
    loaded = pickle.loads(pickle.dumps(model))
    for ask in (lambda m: m.predict(NEW[:9], True), lambda m: m.sample_y(NEW[:9], 2)):
        assert_array_equal(ask(loaded), ask(model))


def test_units_change_nothing(study):
    model, X, f = study
    wide = type(model)(distributions=[(5, 1005)] * 3).fit(5 + 1000 * X, 1e-6 * f(X))
    assert_allclose(1e6 * wide.predict(5 + 1000 * NEW), model.predict(NEW), atol=1e-4)


def test_prediction_stays_near_the_outputs_however_far_it_goes(study):
    model, X, f = study
    y = model.predict(np.array([[-1e300, 0.5, 9], [3, 1e12, -3]]))
    assert np.abs(y - f(X).mean()).max() < 3 * np.ptp(f(X))


def test_model_that_predicts_from_its_runs_cannot_do_without(study):
    advice = rf"{type(study[0]).__name__}\(TreePCESumRegressor\(\)\)"
    with pytest.raises(ValueError, match=f"radial Gaussian process.*{advice}"):
        sktreepce.without_runs(study[0])


def test_process_of_some_of_the_rows_is_judged_on_those(monkeypatch):
    monkeypatch.setattr("sktreepce._regimes.experts.MAX_ROWS", 190)
    X = np.random.default_rng(0).random((200, 3))
    model = RegimePCERegressor().fit(X, uneven(X))
    assert has_process(model)
    assert 1 / 3 < model.held_out_error_ / error(model, uneven) < 3


def test_thinned_mean_misses_what_it_says(rng):
    Z = rng.uniform(-1, 1, (200, 2))
    likelihood = _Likelihood(Z, y := np.sin(2 * Z).prod(axis=1), None, 6)
    kernel = likelihood.kernel(0.3 * rng.standard_normal(len(likelihood.scatter)))[0]
    points = kernel.embed(Z)
    centres, weights, missed = cross_fit._thinned(kernel, points, y, 1e-4)
    assert len(centres) < 100
    assert np.mean(missed**2) <= 1e-4
    copy = kernel.covariance(points, points.take(centres)) @ weights
    assert_allclose(y - copy, missed, atol=1e-7)


@pytest.mark.parametrize("apart", [0, 1e-15, 1e-12, 1e-8])
def test_thinning_survives_the_rounding_among_repeated_runs(apart, rng):
    Z = rng.normal(np.repeat(rng.uniform(-1, 1, (16, 2)), 30, axis=0), apart)
    likelihood = _Likelihood(Z, y := np.sin(2 * Z).prod(axis=1), None, 6)
    kernel = likelihood.kernel(0.3 * rng.standard_normal(len(likelihood.scatter)))[0]
    # A rough kernel feels the rounding of a distance of zero.
    kernel = kernel._replace(polynomial=np.array([1.0, 0.5]))
    points = kernel.embed(Z)
    centres, weights, missed = cross_fit._thinned(kernel, points, y, 0.0)
    copy = kernel.covariance(points, points.take(centres)) @ weights
    assert np.mean((y - copy) ** 2) < 1e-8
    assert np.mean(missed**2) < 1e-8


@pytest.mark.parametrize("seed", range(4))
def test_few_runs_beside_a_clean_jump_do_not_hand_it_to_the_process(seed):
    X = np.random.default_rng(seed).random((80, 2))
    model = RegimePCERegressor().fit(X, 1 + X[:, 1] / 9 + 2 * (X @ [0.6, 0.4] > 0.47))
    assert not has_process(model)


def test_regime_model_does_not_lose_clearly_to_one_tree():
    from benchmarks.problems import make_data

    X, y, X_new, y_new = make_data("saltelli_switch", 0, 2000)
    tree, regime = (
        1 - kind().fit(X, y).score(X_new, y_new)
        for kind in (sktreepce.TreePCERegressor, RegimePCERegressor)
    )
    assert regime < 1.3 * tree
