"""``truncated`` gives what a new fit with stricter rules would."""

import pickle
from dataclasses import fields

import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import PAPER
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from sktreepce import TreePCERegressor, datasets

X, y = datasets.oscillatory(d=2, k=2).sample(200, random_state=0)


@given(
    st.sampled_from(["lstsq", "lars"]),
    st.none() | st.integers(1, 12),
    st.none() | st.floats(0, 1),
)
def test_truncated_tree_is_a_new_fit(solver, max_classes, epsilon):
    grown = TreePCERegressor(1, max_classes=12, **PAPER | {"solver": solver}).fit(X, y)
    before = grown.predict(X), grown.sobol_indices_, grown.get_params()
    cut = pickle.loads(pickle.dumps(grown.truncated(max_classes, epsilon)))
    refit = clone(cut).fit(X, y)
    for name in {field.name for field in fields(cut.tree_)} - {"expansions"}:
        assert_array_equal(getattr(cut.tree_, name), getattr(refit.tree_, name))
    for name in ("tse_path_", "tree_pce_indices_", "n_coefficients_"):
        assert_array_equal(getattr(cut, name), getattr(refit, name))
    assert_array_equal(cut.predict(X), refit.predict(X))
    assert_allclose(cut.sobol_indices_.total_order, refit.sobol_indices_.total_order)
    assert cut.held_out_error_ == pytest.approx(refit.held_out_error_, rel=0.5)
    sizes = [model.predict(X, return_std=True)[1].mean() for model in (cut, refit)]
    assert sizes[0] == pytest.approx(sizes[1], rel=0.6)
    assert_array_equal(grown.predict(X), before[0])
    assert (grown.sobol_indices_, grown.get_params()) == before[1:]


@pytest.mark.parametrize(
    ("setting", "rules", "message"),
    [
        ({}, {"max_classes": 2}, 'needs criterion="tse"'),
        (PAPER | {"max_classes": 4}, {"max_classes": 5}, "grown with max_classes=4"),
        (PAPER | {"epsilon": 0.1}, {"epsilon": 0.01}, "looser rules need a new fit"),
        (PAPER, {"max_classes": 0}, "max_classes"),
        (PAPER, {"epsilon": -1}, "epsilon"),
    ],
)
def test_what_the_tree_cannot_tell_is_refused(setting, rules, message):
    with pytest.raises(ValueError, match=message):
        TreePCERegressor(1, **setting).fit(X, y).truncated(**rules)


def test_unfitted_tree_is_refused():
    with pytest.raises(NotFittedError):
        TreePCERegressor(**PAPER).truncated(2)
