"""Bad hyperparameters get an error that names them; odd spellings of good ones work."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from oracles import PAPER

from sktreepce import TreePCERegressor

X = pd.DataFrame(np.random.default_rng(0).random((60, 2)), columns=["a", "b"])
Y = (X["a"] > 0.5) + X["b"] ** 3

BAD = {
    "p_loc": [-1, 2.0, "2", None, True, [1, 2], 101],
    "degree": [-1, 2.5, "best", None, 101],
    "epsilon": [-0.1, np.nan, "0", None, True],
    "max_classes": [0, 2.5, np.inf, "auto"],
    "max_depth": [-1, 1.0],
    "n_min": [0, 0.5],
    "min_samples_leaf": [0, 0.1, False],
    "thresholds": [-1, 2.5, None, "auto", [3], [0.2, 0.5], [[np.nan], 3], {"c": 3}],
    "refine_thresholds": ["yes", None, 2],
    "shrinkage": ["auto", None, 0.5],
    "criterion": ["mse", None, ["loo"]],
    "solver": ["ols", None, np.array(["lars", "lstsq"])],
    "q_norm": [0, -1, np.nan, "inf", None],
    "max_interaction": [0, 1.5],
    "anisotropy": [2, [1], [1, 0], [1, np.inf], [1, "2"], {1, 2}, np.array(1.0)],
    "distributions": ["uniform", 3, [None], {2: None}, {"a": None, 0: (0, 1)}, X],
    "categorical_features": ["a", 0, [2], ["c"], [True], [0.5]],
    "n_estimators": [0, 1.5, None],
    "max_regimes": [0, 1.5, None],
    "estimator": ["sum", 3, dict],
    "n_jobs": [0, 1.5, "all"],
    "verbose": [-1, "yes"],
    "random_state": ["seed", -1, 0.5],
}


def test_bad_values_are_named(make):
    names = sorted(BAD.keys() & make().get_params().keys())
    assert len(names) >= 5
    for name in names:
        for value in BAD[name]:
            with pytest.raises(ValueError, match=name):
                make().set_params(**{name: value}).fit(X, Y)


def test_every_parameter_of_the_tree_has_bad_values():
    assert TreePCERegressor().get_params().keys() <= BAD.keys()


@pytest.mark.parametrize(
    ("name", "plain", "other"),
    [
        ("p_loc", 1, np.int8(1)),
        ("epsilon", 1.0, 1),
        ("max_classes", 2, np.uint8(2)),
        ("refine_thresholds", True, np.True_),
        ("thresholds", 3, np.int64(3)),
        ("thresholds", [3, 3], np.array([3, 3])),
        ("thresholds", [[0.3, 0.5], [0.7]], {"b": (0.7, 9), "a": [0.5, 0.3, 0.5]}),
        ("anisotropy", [1, 2], [0.5, 1.0]),
        ("anisotropy", [1, 2], {"b": 2}),
        ("anisotropy", [1, 2], pd.Series({"b": 2, "a": 1})),
        ("distributions", [(0, 1), (-1, 2)], np.array([[0, 1], [-1, 2]])),
        ("distributions", None, {}),
        ("max_interaction", None, 99),
    ],
)
def test_spellings_of_one_setting_agree(name, plain, other):
    first, second = (
        TreePCERegressor(**{"p_loc": 2, **PAPER, name: value}).fit(X, Y)
        for value in (plain, other)
    )
    assert_array_equal(first.predict(X), second.predict(X))
    assert first.sobol_indices_.mean == second.sobol_indices_.mean


def test_design_matrix_too_large_for_memory_is_refused(rng):
    inputs = rng.random((60_000, 8))
    with pytest.raises(ValueError, match=r"12,870 terms.*60,000 rows within 2 GB"):
        TreePCERegressor(8, solver="lars").fit(inputs, inputs[:, 0])
