import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from oracles import multi_indices

from sktreepce._polynomials.truncation import Truncation


@settings(max_examples=80)
@given(
    weights=st.lists(st.sampled_from([1.0, 1.5, 2.0, 7.0]), max_size=3),
    degree=st.integers(0, 5),
    q_norm=st.sampled_from([0.3, 0.5, 0.75, 1.0, 2.0, np.inf]),
    max_interaction=st.integers(1, 4),
)
def test_scheme_matches_its_definition(weights, degree, q_norm, max_interaction):
    weights = (*weights, 1.0)
    expected = multi_indices(len(weights), degree, q_norm, max_interaction, weights)
    scheme = Truncation(weights, q_norm, max_interaction)
    alphas = scheme.indices(degree)
    assert sorted(map(tuple, alphas.tolist())) == expected
    assert (np.diff(alphas.sum(axis=1)) >= 0).all()
    assert scheme.count(degree, 10**9) == len(expected)
    grid = np.array(multi_indices(len(weights), degree + 1, np.inf))
    assert_array_equal(grid[scheme.admits(grid, degree)], expected)


@pytest.mark.parametrize(
    ("q_norm", "max_interaction", "expected"),
    [
        (1.0, 30, math.comb(38, 8)),
        (1.0, 1, 1 + 30 * 8),
        (np.inf, 2, 1 + 30 * 8 + math.comb(30, 2) * 64),
    ],
)
def test_large_schemes_are_counted_without_listing(q_norm, max_interaction, expected):
    assert Truncation((1.0,) * 30, q_norm, max_interaction).count(8, 10**9) == expected


def test_count_stops_past_its_limit():
    assert 1000 < Truncation((1.0,) * 500, np.inf, 500).count(9, 1000) <= 10**500


def test_shared_list_cannot_be_modified():
    with pytest.raises(ValueError, match="read-only"):
        Truncation((1.0, 1.0), 1.0, 2).indices(2)[0, 0] = 1
