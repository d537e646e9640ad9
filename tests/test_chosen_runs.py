"""First designs, suggested batches, and what a model makes of chosen runs."""

from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from conftest import QUICK_SUM
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist, pdist

from sktreepce import (
    PCERegressor,
    RegimePCERegressor,
    TreePCERegressor,
    exceedance_probability,
    initial_runs,
    suggest_runs,
)
from sktreepce._uncertainty.crowding import crowded_rows

pytestmark = pytest.mark.filterwarnings("error")
SQUARE = [(0, 1)] * 2


def study(model, function, n_first, n_batches, size, **options):
    X = initial_runs(model.distributions, n_first)
    for _ in range(n_batches):
        batch = suggest_runs(model.fit(X, function(X)), X, size, **options)
        X = np.vstack([X, batch])
    return model.fit(X, function(X)), X


def step(X):
    return np.sin(3 * X[:, 1]) + 2 * (X[:, 0] > 0.37)


@given(st.integers(1, 40), st.integers(0, 1000))
def test_first_design_is_a_latin_hypercube_of_the_distributions(n_runs, seed):
    marginals = [stats.lognorm(1), stats.uniform(2, 3), stats.beta(2, 5)]
    X = initial_runs(marginals, n_runs, random_state=seed)
    for marginal, column in zip(marginals, X.T, strict=True):
        assert np.sort(n_runs * marginal.cdf(column) // 1).tolist() == list(
            range(n_runs)
        )


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_named_distributions_give_a_frame_with_integer_counts(form):
    marginals = form({"depth": (1, 2), "gates": stats.poisson(2), "g": (9.81, 9.81)})
    runs = initial_runs(marginals, 10)
    assert runs.dtypes.to_dict() == {"depth": float, "gates": np.int64, "g": float}
    assert runs.equals(initial_runs(marginals, 10))
    assert not runs.equals(initial_runs(marginals, 10, random_state=1))


@pytest.mark.parametrize(
    ("marginals", "n_runs", "message"),
    [
        ([(0, 1), None], 5, "'x1' is unusable: None"),
        (None, 5, "must be a list"),
        (stats.norm(), 5, "must be a list"),
        ([], 5, "empty"),
        ({"a": (2, 1)}, 5, "'a' is unusable"),
        (SQUARE, 0, "n_runs must be"),
        ([stats.bernoulli(0.5)] * 2, 5, "only 4 combinations"),
    ],
)
def test_first_design_refuses(marginals, n_runs, message):
    with pytest.raises(ValueError, match=message):
        initial_runs(marginals, n_runs)


@pytest.mark.parametrize("threshold", [None, 2.5])
def test_batch_is_new_spread_out_and_repeatable(make, threshold):
    X = initial_runs(SQUARE, 40)
    model, before = make(distributions=SQUARE).fit(X, step(X)), X.copy()
    batch = suggest_runs(model, X, 8, threshold=threshold)
    assert batch.shape == (8, 2)
    assert np.all((batch >= 0) & (batch <= 1))
    assert min(pdist(batch).min(), cdist(batch, X).min()) > 1e-3
    np.testing.assert_array_equal(batch, suggest_runs(model, X, 8, threshold=threshold))
    np.testing.assert_array_equal(X, before)


def test_batch_keeps_away_from_runs_that_failed():
    X = initial_runs(SQUARE, 60)
    worked = X[X[:, 0] < 0.8]
    model = PCERegressor(distributions=SQUARE).fit(worked, np.exp(worked.prod(axis=1)))
    told, untold = (suggest_runs(model, runs, 20)[:, 0] > 0.8 for runs in (X, worked))
    assert told.sum() < untold.sum()


def test_discrete_space_is_used_up_with_no_repeat():
    marginals = [stats.randint(0, 4), stats.binom(4, 0.2)]
    X = initial_runs(marginals, 12)
    model = PCERegressor(distributions=marginals).fit(X, X.sum(axis=1))
    everything = np.vstack([X, suggest_runs(model, X + 1e-9, 8)])
    assert sorted(map(tuple, everything)) == list(product(range(4), range(5)))
    with pytest.raises(ValueError, match="only 0 combinations"):
        suggest_runs(model, everything, 1)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_batch_has_the_form_of_the_runs(frame):
    marginals = {"a": (0, 1), "n": stats.poisson(3)}
    runs = initial_runs(marginals, 20)
    X = frame(runs.to_dict("list"))
    # Older scikit-learn versions read no names from a recent Polars frame.
    model = PCERegressor(distributions=[*marginals.values()]).fit(
        X, runs["a"] * runs["n"]
    )
    batch = suggest_runs(model, X, 3)
    assert (type(batch), list(batch.columns)) == (frame, ["a", "n"])
    assert list(batch.dtypes) == list(X.dtypes)


def test_suggesting_needs_every_distribution(rng):
    X = rng.random((20, 2))
    model = PCERegressor(distributions=[(0, 1), None]).fit(X, X[:, 0])
    with pytest.raises(
        ValueError, match=r"declared distribution for every input.*for 'x1'"
    ):
        suggest_runs(model, X, 3)


def test_chosen_runs_close_in_on_a_jump_and_the_error_stays_honest(rng):
    model, X = study(TreePCERegressor(distributions=SQUARE), step, 30, 3, 10)
    assert abs(model.tree_.threshold[0] - 0.37) < 5e-4
    new = rng.random((200_000, 2))
    error = np.mean((model.predict(new) - step(new)) ** 2) / step(X).var()
    assert error / 3 < model.held_out_error_ < 1e-3


def test_runs_along_an_oblique_jump_are_not_called_dependent(rng):
    def function(X):
        return X[:, 0] + 2 * (X[:, 0] + 0.9 * X[:, 1] > 0.93)

    model = RegimePCERegressor(QUICK_SUM, distributions=SQUARE)
    model, X = study(model, function, 40, 3, 30)
    assert np.corrcoef(X.T)[0, 1] < -0.3
    new = rng.random((100_000, 2))
    mean, std = model.predict(new, return_std=True)
    error = np.mean((mean - function(new)) ** 2) / function(new).var()
    assert error < 1e-3
    assert error / 3 < model.held_out_error_ < 2e-3
    assert np.mean(np.abs(mean - function(new)) <= 1.96 * std + 1e-9) > 0.95
    assert model.sobol_indices_.variance == pytest.approx(function(new).var(), 0.02)


def test_samples_of_the_distributions_have_no_crowd(rng):
    marginals = [stats.norm(), stats.poisson(30), stats.lognorm(1)]
    for n_runs in 20, 100, 1500:
        X = np.column_stack(
            [marginal.rvs(n_runs, random_state=rng) for marginal in marginals]
        )
        model = PCERegressor(2, distributions=marginals).fit(X, X[:, 0] * X[:, 2])
        assert not crowded_rows(model._fitted.model, X).any()


def test_search_finds_a_failure_that_no_first_run_meets():
    def function(X):
        return np.tanh(X[:, 1]) + 5 * (X[:, 0] < -3.7)

    model = TreePCERegressor(distributions=[stats.norm()] * 3)
    model, X = study(model, function, 20, 6, 10, threshold=2.5)
    assert function(X[:20]).max() < 2.5
    result, truth = exceedance_probability(model, 2.5), stats.norm.cdf(-3.7)
    assert result.probability == pytest.approx(truth, rel=0.1)
    assert (
        truth / 1.5 < result.interval.low < truth < result.interval.high < 1.5 * truth
    )
