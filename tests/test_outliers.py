"""Codes for failed runs are named; real jumps and heavy tails are not."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sktreepce._diagnostics.outliers import (
    describe_outliers,
    find_failed_outputs,
    find_outliers,
)

LARGEST = np.finfo(np.float64).max


def smooth(X):
    return X[:, 0] + np.sin(3 * X[:, 1])


def normal(X):
    return np.random.default_rng(int(1e9 * X[0, 0])).standard_normal(len(X))


CLEAN = {
    "smooth": smooth,
    "lognormal": lambda X: np.exp(3 * normal(X)),
    "cauchy": lambda X: np.tan(np.pi * (X[:, 0] - 0.5)),
    "pole": lambda X: 1 / X[:, 0],
    "steep": lambda X: np.exp(60 * X[:, 0] * X[:, 1]),
    "counts through 999": lambda X: np.round(1000 + 30 * normal(X)),
    "floor": lambda X: np.maximum(smooth(X) - 1.8, 0),
    "floor at -1": lambda X: np.maximum(3 * smooth(X) - 4, -1),
    "saturation at -1": lambda X: np.tanh(20 * (smooth(X) - 1)).round(4),
    "counts down to -1": lambda X: np.maximum(np.round(20 * smooth(X) - 15), -1),
    "signs": lambda X: np.sign(X[:, 0] - 0.5),
    "scattered zeros": lambda X: (300 + smooth(X)) * (normal(X) < 2),
    "rare ones": lambda X: 1.0 * (normal(X) > 2),
    "constant": lambda X: np.full(len(X), -999.0),
    "jump": lambda X: smooth(X) + 1e6 * (X[:, 0] > 0.985),
    "jump to a constant": lambda X: np.where(X[:, 0] > 0.985, 1000, smooth(X)),
    "corner": lambda X: np.where((X[:, :2] > 0.87).all(axis=1), -500, smooth(X)),
    "sloping corner": lambda X: np.where(X[:, :2].sum(axis=1) > 1.8, 1e6, smooth(X)),
    "both ends": lambda X: np.where(abs(X[:, 0] - 0.5) > 0.49, 500, smooth(X)),
    "largest floats": lambda X: LARGEST * (2 * X[:, 0] - 1),
    "smallest floats": lambda X: 1e-320 * np.round(100 * X[:, 0]),
}


@pytest.mark.parametrize("name", CLEAN)
def test_real_outputs_are_not_reported(name, rng):
    for shape in [(1, 2), (2, 2), (30, 2), (200, 2), (200, 8), (2000, 3)]:
        for X in rng.random((15, *shape)):
            y = CLEAN[name](X)
            with np.errstate(all="raise"):
                assert describe_outliers(X, y, np.arange(len(y))) is None


@pytest.mark.parametrize("name", ["smooth", "floor", "rare ones", "jump to a constant"])
@pytest.mark.parametrize(
    "code", [-999, 9999, 1e30, -1e30, -9999.9, 9.97e36, -32768, 7.7e25, -LARGEST]
)
def test_code_is_named_with_its_rows(name, code, rng):
    for count in range(1, 6):
        X = rng.random((200, 3))
        y, rows = CLEAN[name](X), np.sort(rng.choice(200, count, replace=False))
        y[rows] = code
        text = describe_outliers(X, y, np.arange(len(y)))
        assert text.startswith(f"y is {code:.10g} in row")
        assert f" {', '.join(map(str, rows))} (counting" in text


@pytest.mark.parametrize("code", [-9999.9, 1e30, 9.969209968386869e36])
def test_code_in_single_precision_is_found(code, rng):
    X = rng.random((200, 2))
    y = smooth(X)
    y[7] = np.float32(code)
    assert "in row 7 " in describe_outliers(X, y, np.arange(len(y)))


def test_code_is_reported_where_failures_cluster_or_abound(rng):
    X = rng.random((200, 2))
    for edge in (0.97, 0.4):
        y = np.where(X[:, 0] > edge, -999, smooth(X))
        assert "y is -999 in rows" in describe_outliers(X, y, np.arange(len(y)))


def test_several_codes_are_all_named(rng):
    X = rng.random((200, 2))
    y = smooth(X)
    y[[3, 50, 51]] = -999, LARGEST, LARGEST
    assert "-999 in row 3; 1.797693135e+308 in rows 50, 51" in describe_outliers(
        X, y, np.arange(len(y))
    )


def test_any_far_value_is_reported_if_its_rows_are_scattered(rng):
    X = rng.random((1000, 2))
    y = 300 + smooth(X)
    y[:12] = -1
    text = describe_outliers(X, y, np.arange(len(y)))
    assert "y is -1 in rows 0, 1, 2, 3, 4, 5, 6, 7, 8, 9 and 2 more" in text


@pytest.mark.parametrize("code", [-999, 1e30])
def test_fit_and_indices_both_warn(make, code, rng):
    X = rng.random((200, 2))
    y = smooth(X)
    y[[17, 150]] = code
    with pytest.warns(UserWarning, match="rows 17, 150"):
        model = make().fit(X, y)
    with pytest.warns(UserWarning, match="rows 17, 150"):
        assert model.sobol_indices_.variance >= 0


@pytest.mark.parametrize(
    "result",
    [smooth, lambda X: 1e4 * X[:, 0] * X[:, 1], lambda X: np.round(200 * X[:, 0])],
    ids=["small", "large", "counts"],
)
@pytest.mark.parametrize("edge", [0.5, 0.95])
def test_minus_one_among_positive_results_is_a_code(result, edge, rng):
    X = rng.random((200, 3))
    failed = X[:, 2] > edge
    assert_array_equal(find_outliers(X, np.where(failed, -1, result(X))), failed)


def test_minus_one_in_every_output_is_a_code_among_any_results(rng):
    X = rng.random((100, 3))
    failed, Y = X[:, 2] > 0.8, 10 * X[:, :2] - 5
    Y[failed] = -1
    flags, codes = find_failed_outputs(X, Y)
    assert (flags.tolist(), codes.tolist()) == (failed.tolist(), [-1])
    assert not find_failed_outputs(X, np.maximum(Y, -1))[0].any()
