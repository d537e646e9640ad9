"""The sum of trees: what each part is for, its thresholds and its error bars."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.exceptions import NotFittedError

from sktreepce import PCERegressor, TreePCESumRegressor, datasets
from sktreepce._data.folds import Fold
from sktreepce._ensemble.stacking import Part, weigh
from sktreepce._gaussian_process import expansion as dense
from sktreepce._gaussian_process.posterior import Posterior, in_weight_space
from sktreepce._gaussian_process.prior import Features, Prior


def error(model, function, X):
    return 1 - model.score(X, function(X))


def jumps_and_a_kink(X):
    X = np.asarray(X)
    steps = 3.0 * (X[:, 2] > 0.3) + 1.5 * (X[:, 0] > 0.7)
    return steps + 2 * np.abs(X[:, 3] - 0.45) + X[:, 0] * X[:, 3]


@pytest.fixture(scope="module")
def runs():
    X = np.random.default_rng(0).random((400, 4))
    return pd.DataFrame(X, columns=["a", "inert", "c", "d"])


@pytest.fixture(scope="module")
def fitted(runs):
    return TreePCESumRegressor(4).fit(runs, jumps_and_a_kink(runs))


def test_thresholds_are_found_named_and_ranked(fitted):
    table = fitted.thresholds_.to_frame()
    assert list(table.index[:3]) == ["c", "a", "d"]
    assert_allclose(table["threshold"][:3], [0.3, 0.7, 0.45], atol=0.01)
    assert_array_equal(table["agreement"][:3], 1.0)
    assert (table["importance"][3:] < 1e-3).all()
    assert "importance" in repr(fitted.thresholds_)


def test_importance_of_a_jump_is_its_share_of_the_variance(fitted, runs):
    step = 3.0 * (runs["c"] > 0.3)
    share = np.var(step) / np.var(jumps_and_a_kink(runs))
    assert fitted.thresholds_.importance[0] == pytest.approx(share, rel=0.02)


def test_fit_is_exact_away_from_the_gaps(fitted, runs, rng):
    X = pd.DataFrame(rng.random((2000, 4)), columns=runs.columns)
    X = X[(np.abs(X[["c", "a", "d"]] - [0.3, 0.7, 0.45]) > 0.02).all(axis=1)]
    assert_allclose(fitted.predict(X), jumps_and_a_kink(X), atol=1e-3)
    assert fitted.sobol_indices_.total_order[1] < 1e-6


def test_a_polynomial_has_no_thresholds(rng):
    X = rng.random((100, 2))
    model = TreePCESumRegressor(4).fit(X, X[:, 0] * X[:, 1] ** 2)
    assert len(model.thresholds_) == 0
    assert model.thresholds_.to_frame().empty
    with pytest.raises(NotFittedError):
        _ = TreePCESumRegressor().thresholds_


def test_a_jump_is_spread_over_its_gap():
    x = np.r_[np.linspace(0, 0.4, 30), np.linspace(0.6, 1, 30)][:, None]
    model = TreePCESumRegressor().fit(x, x[:, 0] > 0.5)
    inside = np.array([0.41, 0.45, 0.5, 0.55, 0.59])
    mean, std = model.predict(np.r_[inside, 0.2][:, None], return_std=True)
    assert_allclose(mean[:-1], (inside - 0.4) / 0.2, atol=1 / 8)
    assert std[2] > 0.1 > std[-1]


def test_separate_jumps_need_no_product_of_boxes(rng):
    problem = datasets.oscillatory(d=8)
    X, y = problem.sample(600, 0)
    model = TreePCESumRegressor(4, distributions=problem.distributions).fit(X, y)
    assert error(model, problem, rng.random((5000, 8))) < 5e-3
    assert_allclose(model.sobol_indices_.total_order, problem.total_order, atol=0.005)


def test_shrinkage_beats_selection_on_a_dense_smooth_output(rng):
    def bump(X):
        return np.exp(-4 * np.sum((X[:, :3] - 0.4) ** 2, axis=1))

    X, new = rng.random((150, 5)), rng.random((3000, 5))
    ours = error(TreePCESumRegressor(2).fit(X, bump(X)), bump, new)
    assert ours < error(PCERegressor().fit(X, bump(X)), bump, new) / 10


def test_oblique_jump_beats_extra_trees_and_keeps_exact_moments(rng):
    def wedge(X):
        return 1.0 * (X[:, 1] > 0.2 + 0.7 * X[:, 0]) + 0.5 * X[:, 0]

    levels = np.linspace(0, 1, 200)
    X = np.column_stack([rng.permutation(np.tile(levels, 3)) for _ in range(2)])
    grid = np.stack(np.meshgrid(levels, levels), axis=-1).reshape(-1, 2)
    model = TreePCESumRegressor(4).fit(X, wedge(X))
    peer = ExtraTreesRegressor(50, random_state=0).fit(X, wedge(X))
    assert error(model, wedge, grid) < error(peer, wedge, grid)
    # The grid is the whole product of the empirical distributions.
    values = model.predict(grid).reshape(200, 200)
    first = np.array([values.mean(axis=0).var(), values.mean(axis=1).var()])
    assert model.sobol_indices_.variance == pytest.approx(values.var(), rel=1e-9)
    assert_allclose(model.sobol_indices_.first_order, first / values.var(), atol=1e-9)


def test_a_bend_near_the_edge_is_not_continued_far():
    X = np.random.RandomState(0).standard_t(3, (300, 1))
    model = TreePCESumRegressor(4).fit(X, np.arctan(X[:, 0]))
    far = np.array([-30.0, -12.0, 12.0, 30.0])
    assert_allclose(model.predict(far[:, None]), np.arctan(far), atol=0.5)


def test_std_includes_the_noise_and_covers_new_runs(rng):
    X = rng.random((3400, 3))
    y = 50 * (np.sin(4 * X[:, 0]) + (X[:, 1] > 0.5) + 0.2 * rng.standard_normal(3400))
    model = TreePCESumRegressor(4).fit(X[:400], y[:400])
    mean, std = model.predict(X[400:], return_std=True)
    assert_array_equal(mean, model.predict(X[400:]))
    assert 0.9 < np.mean(np.abs(y[400:] - mean) < 1.96 * std) < 0.995
    assert 8 < np.median(std) < 15


@pytest.mark.parametrize("n_rows", [1, 5, 50])
def test_std_of_a_constant_is_finite(rng, n_rows):
    X = rng.random((n_rows, 2))
    mean, std = TreePCESumRegressor().fit(X, np.full(n_rows, 7.0)).predict(X, True)
    assert_array_equal(mean, 7.0)
    assert np.isfinite(std).all() and (std >= 0).all()


def test_many_rows_are_solved_over_the_terms(rng, monkeypatch):
    monkeypatch.setattr(dense, "_MAX_DUAL_ROWS", 100)
    monkeypatch.setattr(dense, "MAX_TERMS", 400)

    def wave(X):
        return np.cos(X @ [3.0, 2.0, 2.0, 1.0])

    X = rng.random((250, 4))
    model = TreePCESumRegressor(1).fit(X, wave(X))
    assert error(model, wave, rng.random((2000, 4))) < 1e-3


def test_posterior_over_rows_or_terms_matches_refitting_each_fold(rng):
    features, y, noise = rng.normal(size=(25, 40)), rng.normal(size=40), 0.3
    tests = np.array_split(rng.permutation(40), 4)
    # As on a grid, some rows are in neither part of a fold.
    folds = [Fold(np.delete(np.arange(40), [*t, k]), t) for k, t in enumerate(tests)]
    features[0], nothing = 1.0, np.empty((0, 3))
    prior = Prior(np.diag([0.0, *[1] * 24])[None], nothing[:, :2], noise, None, nothing)
    posterior = Posterior(prior, Features.of(features[None]), y)
    weights, dual_errors = posterior.on_folds(folds)
    coef, errors = in_weight_space(lambda rows: features[:, rows], y, noise, folds)
    for fitted, (train, test) in zip(coef, [(np.arange(40), []), *folds], strict=True):
        kept, target = features[:, train], y[train]
        expected = np.linalg.solve(kept @ kept.T + noise * np.eye(25), kept @ target)
        assert_allclose(fitted, expected, atol=1e-10)
        assert_allclose(
            errors[test], y[test] - expected @ features[:, test], atol=1e-10
        )
    assert_allclose(weights @ features.T, coef, atol=1e-10)
    assert_allclose(dual_errors, errors, atol=1e-10)

    new = np.vstack([np.ones(5), rng.normal(size=(24, 5))])
    points = Features.of(new[None])
    mean, variance = posterior.mean(points), posterior.variance(points)
    covariance = np.linalg.inv(features @ features.T / noise + np.eye(25))
    assert_allclose(mean, coef[0] @ new)
    expected = np.diag(new.T @ covariance @ new) + noise
    assert_allclose(variance, expected)


@pytest.mark.parametrize(("jump", "n_members"), [(0, 1), (1, 8)])
def test_members_are_grown_only_where_they_can_count(jump, n_members, capsys):
    X = np.random.default_rng(0).random((80, 3))
    y = np.exp(X[:, 0] * X[:, 1]) / (1 + X[:, 2]) * (1 - jump) + jump * (X[:, 0] > 0.5)
    TreePCESumRegressor(verbose=1).fit(X, y)
    assert capsys.readouterr().out.count("member ") == n_members


def test_stacking_weights_match_a_general_optimiser(rng):
    shared = rng.normal(size=500)
    errors = np.array(
        [k * shared + s * rng.normal(size=500) for k, s in [(1, 1), (0.5, 1.5), (4, 1)]]
    )
    weights, least = weigh(
        [Part([], np.empty(0), e) for e in errors], np.ones(500, bool)
    )
    best = minimize(
        lambda w: np.mean((w @ errors) ** 2),
        np.full(3, 1 / 3),
        bounds=[(0, 1)] * 3,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    )
    assert_allclose(weights, best.x, atol=1e-4)
    assert least == pytest.approx(best.fun)


def test_detail_of_single_levels_is_fitted_and_harms_nothing_between_them():
    rng, levels = np.random.default_rng(0), np.linspace(0, 1, 7)
    grid = np.stack(np.meshgrid(levels, levels, levels), axis=-1).reshape(-1, 3)
    detail = 0.1 * rng.standard_normal((7, 7))

    def smooth(X):
        return np.sin(3 * X[:, 0]) + X[:, 1] * X[:, 2] + (X[:, 2] > 0.4)

    y = smooth(grid) + detail[*np.rint(6 * grid[:, :2]).astype(int).T]
    train, test = np.split(rng.permutation(len(y)), [260])
    model = TreePCESumRegressor(4).fit(grid[train], y[train])
    assert np.mean((model.predict(grid[test]) - y[test]) ** 2) < detail.var() / 10
    X = np.column_stack([rng.random((2000, 2)), rng.choice(levels, 2000)])
    assert np.mean((model.predict(X) - smooth(X)) ** 2) < 1.5 * detail.var()
