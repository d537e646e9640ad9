"""Sampled indices, against closed forms and the exact ones."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sktreepce import PCERegressor, TreePCERegressor, datasets, pick_freeze_indices

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def diagonal():
    problem = datasets.diagonal()
    X, y = problem.sample(300, 0)
    model = TreePCERegressor(1, max_classes=4, distributions=problem.distributions)
    return model.fit(pd.DataFrame(X, columns=["Q [m3/s]", "débit"]), y)


def test_agrees_with_the_exact_indices_for_every_kind_of_distribution(make):
    rng = np.random.default_rng(0)
    marginals = [stats.norm(), stats.binom(2, 0.5), stats.uniform(), stats.lognorm(0.3)]
    X = np.column_stack([marginal.rvs(300, random_state=rng) for marginal in marginals])
    y = X[:, 0] * X[:, 1] + 3 * (X[:, 2] > 0.6) * X[:, 3]
    model = make(2, distributions=[*marginals[:3], None]).fit(X, y)
    sampled = pick_freeze_indices(model, confidence_level=0.999)
    for order in ("first_order", "total_order"):
        low, high = getattr(sampled, f"{order}_interval")
        exact = getattr(model.sobol_indices_, order)
        assert ((low <= exact) & (exact <= high) & (high - low < 0.1)).all()


def test_intervals_cover_the_exact_indices_at_their_level(diagonal):
    exact, covered = diagonal.sobol_indices_, []
    for seed in range(25):
        sampled = pick_freeze_indices(
            diagonal, 1024, confidence_level=0.8, random_state=seed
        )
        for order in ("first_order", "total_order"):
            low, high = getattr(sampled, f"{order}_interval")
            assert (low <= getattr(sampled, order)).all()
            assert (getattr(sampled, order) <= high).all()
            covered += list(
                (low <= getattr(exact, order)) & (getattr(exact, order) <= high)
            )
    assert 0.68 < np.mean(covered) < 0.92


def test_one_input():
    model = TreePCERegressor().fit(*datasets.step().sample(100, 0))
    sampled = pick_freeze_indices(model)
    assert_allclose([sampled.first_order, sampled.total_order], [[1], [1]], atol=0.02)


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-170), (0, 1e170)])
def test_offset_and_scale_of_the_output_do_not_matter(offset, scale):
    X = np.random.default_rng(0).random((50, 3))
    model = PCERegressor(1, distributions=[(0, 1)] * 3)
    sampled = pick_freeze_indices(model.fit(X, offset + scale * (X @ [1, 2, 0])))
    assert_allclose(sampled.first_order, [0.2, 0.8, 0], atol=1e-3)
    assert_allclose(sampled.total_order, [0.2, 0.8, 0], atol=1e-3)


def test_a_constant_model_gives_zeros_and_says_why():
    model = TreePCERegressor().fit(np.eye(3), [192.53] * 3)
    with pytest.warns(UserWarning, match="constant"):
        assert not pick_freeze_indices(model).to_frame().to_numpy().any()


def test_the_seed_decides_the_result(diagonal):
    first, again, other = (
        pick_freeze_indices(diagonal, 256, random_state=seed).total_order
        for seed in (1, 1, 2)
    )
    assert_array_equal(first, again)
    assert (first != other).any()


def test_the_result_is_named_and_frozen(diagonal):
    result = pick_freeze_indices(diagonal, 256, confidence_level=0.9)
    frame = pickle.loads(pickle.dumps(result)).to_frame()
    assert tuple(frame.index) == result.feature_names == ("Q [m3/s]", "débit")
    assert_array_equal(frame["first_order"], result.first_order)
    assert_array_equal(frame["first_order_low"], result.first_order_interval.low)
    assert_array_equal(frame["total_order_high"], result.total_order_interval.high)
    assert "90%" in repr(result) and "Q [m3/s]" in repr(result)
    with pytest.raises(ValueError, match="read-only"):
        result.total_order_interval.low[0] = 0
    with pytest.raises(AttributeError):
        result.confidence_level = 0.5


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("n_samples", n) for n in (1000, 128, -256, 1024.0, None)],
        *[("confidence_level", level) for level in (95, 0, 1, np.nan, "0.9")],
    ],
)
def test_bad_arguments_are_named(diagonal, name, value):
    with pytest.raises(ValueError, match=name):
        pick_freeze_indices(diagonal, **{name: value})
