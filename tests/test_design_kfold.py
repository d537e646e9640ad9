"""DesignKFold, and the held-out errors that the fits compute for themselves."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsRegressor

from benchmarks.designs import DESIGNS
from sktreepce import DesignKFold
from sktreepce._data.design import with_exact_levels
from sktreepce._solvers.held_out import held_out_scheme

pytestmark = pytest.mark.filterwarnings("error")

GRID = np.mgrid[0:1:9j, 0:1:7j, 0:1:6j].reshape(3, -1).T


def assert_same_folds(folds, reference):
    for fold, other in zip(folds, reference, strict=True):
        assert_array_equal(fold[0], other[0])
        assert_array_equal(fold[1], other[1])


@pytest.mark.parametrize(
    "draw",
    [
        lambda r: r.random((200, 4)),
        lambda r: r.random((200, 1)),
        lambda r: DESIGNS["latin_hypercube"](200, 4, r),
        lambda r: stats.qmc.Sobol(4, scramble=False).random(128),
        lambda r: r.random((200, 5)).round(2),
        lambda r: np.column_stack([r.random(200), r.poisson(3, (200, 3))]),
        lambda r: r.random((200, 2)) * np.where(r.random((200, 2)) < 0.8, 1e-10, 1),
        lambda r: r.random((200, 1)) ** [1, 2],
        lambda r: np.column_stack([r.lognormal(0, 6, 60), r.integers(0, 2, (60, 3))]),
    ],
    ids=[
        *("random", "one input", "hypercube", "sobol", "rounded", "counts", "scales"),
        *("on a curve", "skewed beside flags"),
    ],
)
def test_random_design_gets_shuffled_kfold(draw, rng):
    X, plain = draw(rng), KFold(4, shuffle=True, random_state=3)
    assert_same_folds(DesignKFold(4, random_state=3).split(X), plain.split(X))


@given(
    st.sampled_from(list(DESIGNS)),
    st.integers(100, 400),
    st.integers(2, 6),
    st.integers(2, 7),
    st.integers(0, 1000),
)
def test_each_row_is_tested_once_and_never_fitted_then(design, n, d, n_splits, seed):
    X = DESIGNS[design](n, d, np.random.default_rng(seed))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*cross-validation shows")
        folds = list(DesignKFold(n_splits, random_state=seed).split(X))
    assert len(folds) == n_splits
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(len(X)))
    for train, test in folds:
        assert min(len(train), len(test)) > 0
        assert not set(map(bytes, X[train])) & set(map(bytes, X[test]))


@pytest.mark.parametrize(
    "design, size",
    [("long_table", 10), ("saltelli", 12), ("morris", 11), ("replicates", 5)],
)
def test_blocks_stay_whole_in_any_row_order(design, size, rng):
    X = DESIGNS[design](380, 10, rng)
    order = rng.permutation(len(X))
    for train, test in DesignKFold().split(X[order]):
        assert not set(order[train] // size) & set(order[test] // size)


@given(
    size=st.integers(2, 12),
    apart=st.sampled_from([1e-7, 1e-5, 1e-4]),
    d=st.integers(3, 8),
    unit=st.sampled_from([1e-200, 1.0, 1e200]),
    seed=st.integers(0, 99),
)
def test_runs_that_almost_repeat_stay_together(size, apart, d, unit, seed):
    rng = np.random.default_rng(seed)
    X = np.repeat(rng.lognormal(size=(30, d)), size, axis=0)
    X *= unit * rng.normal(1, apart, X.shape)
    order = rng.permutation(len(X))
    for train, test in DesignKFold().split(X[order]):
        assert not set(order[train] // size) & set(order[test] // size)


def test_runs_saved_at_two_precisions_stay_together(rng):
    X = np.column_stack([rng.random((50, 3)), rng.integers(0, 3, 50)])
    for train, test in DesignKFold().split(np.vstack([X, X.round(4)])):
        assert not set(train % 50) & set(test % 50)


def test_inner_rows_of_a_grid_are_tested_on_a_new_level():
    for train, test in DesignKFold().split(GRID):
        is_new = [~np.isin(x[test], x[train]) for x in GRID.T]
        is_corner = np.isin(GRID[test], [0, 1]).all(axis=1)
        assert np.any(is_new, axis=0)[~is_corner].all()
        # Fresh runs fall inside the ranges, so no fold has to extrapolate.
        assert_array_equal(np.ptp(GRID[train], axis=0), 1)


def test_search_no_longer_rewards_memorising_the_levels():
    y = np.sin(9 * GRID[:, 0])
    # With this scale, a row's neighbours are those on its own level.
    X = GRID * [100, 1, 1]
    search = GridSearchCV(KNeighborsRegressor(), {"n_neighbors": [1, 3]})
    plain, honest = (
        search.set_params(cv=cv).fit(X, y).best_score_
        for cv in (KFold(shuffle=True, random_state=0), DesignKFold())
    )
    assert plain == pytest.approx(1)
    assert honest < 0.9


@pytest.mark.parametrize(
    "X, message",
    [
        (DESIGNS["sweeps"](41, 4, None), "cannot show interactions"),
        (np.mgrid[0:1:9j, 0:1:2j, 0:1:6j].reshape(3, -1).T, "two levels of 'x1'"),
        (GRID + [0, 0, 5] * (GRID == 1), "range of 'x2' lies in one gap"),
    ],
    ids=["sweeps", "two levels", "wide gap"],
)
def test_blind_spot_is_named(X, message):
    with pytest.warns(UserWarning, match=message):
        list(DesignKFold().split(X))


@pytest.mark.parametrize(
    "convert", [pd.DataFrame, pl.DataFrame, sparse.csr_array, np.ndarray.tolist]
)
def test_form_of_the_table_does_not_matter(convert):
    assert_same_folds(DesignKFold().split(convert(GRID)), DesignKFold().split(GRID))


@pytest.mark.parametrize("noise", [1e-16, 1e-9])
def test_rounding_does_not_hide_the_levels(noise, rng):
    X = GRID + noise * rng.standard_normal(GRID.shape)
    assert_same_folds(DesignKFold().split(X), DesignKFold().split(GRID))


@pytest.mark.parametrize(
    "levels", [[0, 1e-9, 1], [1e-15, 1e-14, 1e-8, 1e-7], 1e9 + np.array([0, 1e-3, 1])]
)
def test_close_levels_are_not_taken_for_rounding(levels):
    X = np.repeat(levels, 10)[:, None]
    assert_array_equal(with_exact_levels(X), X)


@pytest.mark.parametrize(("n_levels", "n_runs", "n_held"), [(7, 30, 1), (17, 16, 3)])
def test_input_swept_over_random_runs_has_its_levels_withheld(
    n_levels, n_runs, n_held, rng
):
    swept = np.repeat(np.linspace(0, 1, n_levels), n_runs)
    X = np.column_stack([swept, rng.random((len(swept), 3))])
    for train, _ in DesignKFold().split(X):
        assert len(np.unique(X[train, 0])) == n_levels - n_held


def test_categories_are_never_withheld():
    frame = pd.DataFrame(GRID, columns=["a", "soil", "c"])
    frame["soil"] = frame["soil"].map("soil {:.2f}".format)
    for train, _ in DesignKFold().split(frame):
        assert frame["soil"].iloc[train].nunique() == 7
        assert frame["a"].iloc[train].nunique() < 9


def test_folds_depend_on_the_seed_alone():
    X, cv = GRID.copy(), DesignKFold(3, random_state=1)
    assert_same_folds(cv.split(X), pickle.loads(pickle.dumps(cv)).split(X))
    assert_same_folds(DesignKFold().split(X), DesignKFold().split(X))
    assert set(next(cv.split(X))[1]) != set(next(DesignKFold(3).split(X))[1])
    assert_array_equal(X, GRID)
    assert repr(cv) == "DesignKFold(n_splits=3, random_state=1)"


def test_bad_arguments_are_named(rng):
    with pytest.raises(ValueError, match="n_splits"):
        DesignKFold(1)
    with pytest.raises(ValueError, match="5 folds of 4 blocks"):
        next(DesignKFold().split(DESIGNS["long_table"](40, 4, rng)))
    with pytest.raises(ValueError, match="5 folds of 3 distinct rows"):
        next(DesignKFold().split(np.repeat(rng.random((3, 2)), 9, axis=0)))
    with pytest.raises(ValueError, match="inconsistent numbers"):
        next(DesignKFold().split(GRID, np.zeros(3)))
    with pytest.warns(UserWarning, match="ignores groups"):
        next(DesignKFold().split(GRID, groups=np.arange(len(GRID))))


@given(st.integers(0, 1000), st.integers(1, 6))
def test_block_errors_equal_refits_without_the_block(seed, n_terms):
    rng = np.random.default_rng(seed)
    design, y = rng.standard_normal((50, n_terms)), rng.standard_normal(50)
    blocks, expected = 3 * rng.integers(12, size=50), np.empty(50)
    for out in (blocks == block for block in np.unique(blocks)):
        coef = np.linalg.lstsq(design[~out], y[~out], rcond=None)[0]
        expected[out] = y[out] - design[out] @ coef

    q, scheme = np.linalg.qr(design)[0].T, held_out_scheme(y, blocks)
    for fitted in scheme.of_span(q), scheme.of_span(q[:-1]).extended(q[-1]):
        assert_allclose(fitted.errors(y - y @ q.T @ q), expected, atol=1e-7)
