"""Intervals by refitting: their coverage, their width and their manners."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktreepce import PCERegressor, TreePCERegressor, sobol_intervals

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SLOPES = np.array([1, 2, 0.5])
TRUTH = SLOPES**2 / (SLOPES @ SLOPES)
CUBE = [(0, 1)] * 3


def linear_sample(n, noise, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((n, 3))
    return X, X @ SLOPES + rng.normal(0, noise, n)


def half_width(result):
    return np.diff(result.first_order_interval, axis=0)[0] / 2


@pytest.mark.parametrize(
    ("marginals", "noise"),
    [(CUBE, 0.3), (None, 0.0)],
    ids=["noise", "empirical distributions"],
)
def test_intervals_cover_the_truth_and_are_not_much_too_wide(marginals, noise):
    errors, widths = [], []
    for seed in range(20):
        X, y = linear_sample(200, noise, seed)
        model = PCERegressor(1, solver="lstsq", distributions=marginals).fit(X, y)
        result = sobol_intervals(model, X, y, n_resamples=8, random_state=seed)
        errors.append(result.first_order - TRUTH)
        widths.append(half_width(result))
    assert np.mean(np.abs(errors) <= widths) >= 0.88
    assert (np.mean(widths, axis=0) < 4 * np.std(errors, axis=0)).all()


def test_an_exact_fit_under_declared_distributions_leaves_no_uncertainty():
    X, y = linear_sample(40, 0.0)
    result = sobol_intervals(TreePCERegressor(distributions=CUBE).fit(X, y), X, y)
    assert_allclose(result.total_order_interval, [TRUTH, TRUTH], atol=1e-9)


def test_an_effect_too_weak_to_be_fitted_is_still_covered():
    X, y = linear_sample(200, 0.3)
    y -= 0.47 * X[:, 2]
    model = PCERegressor(1, solver="lars", distributions=CUBE).fit(X, y)
    result = sobol_intervals(model, X, y, n_resamples=5)
    assert result.first_order[2] == 0
    assert 0.03**2 / 5 < result.first_order_interval.high[2] < 0.05


@pytest.mark.slow
def test_frames_and_distributions_by_name_work_and_nothing_is_changed(make):
    X, y = linear_sample(60, 0.1)
    frame = pd.DataFrame(
        X, columns=["Q [m3/s]", "a,b", "débit"], index=range(60, 0, -1)
    )
    model = make(2, distributions={"a,b": (0, 1)}).fit(frame, y)
    before, predictions = frame.copy(), model.predict(frame)
    result = sobol_intervals(model, frame, pd.Series(y), n_resamples=3)
    plain = make(2, distributions=[None, (0, 1), None]).fit(X, y)
    assert_array_equal(
        result.to_frame(), sobol_intervals(plain, X, y, n_resamples=3).to_frame()
    )
    assert result.feature_names == tuple(frame.columns)
    assert_array_equal(result.first_order, model.sobol_indices_.first_order)
    assert_array_equal(result.total_order, model.sobol_indices_.total_order)
    assert_array_equal(model.predict(frame), predictions)
    assert model.distributions == {"a,b": (0, 1)} and frame.equals(before)


def test_the_seed_and_the_level_decide_the_result_and_the_workers_do_not():
    X, y = linear_sample(60, 0.2)
    model = TreePCERegressor(2).fit(X, y)

    def widths(**options):
        return half_width(sobol_intervals(model, X, y, n_resamples=4, **options))

    serial = widths(random_state=1)
    assert_array_equal(widths(random_state=1, n_jobs=2), serial)
    assert (widths(random_state=2) != serial).all()
    assert (widths(random_state=1, confidence_level=0.5) < serial).all()


def test_refits_are_silent(capsys):
    X, y = linear_sample(30, 0.1)
    model = TreePCERegressor(1, verbose=1).fit(X, y)
    capsys.readouterr()
    sobol_intervals(model, X, y, n_resamples=2)
    assert capsys.readouterr().out == ""


def test_offset_and_scale_of_the_output_do_not_matter():
    X, y = linear_sample(60, 0.2)
    widths = [
        half_width(sobol_intervals(PCERegressor(1).fit(X, z), X, z, n_resamples=3))
        for z in (y, 1e9 + y, 1e-170 * y, 1e170 * y)
    ]
    assert_allclose(widths, [widths[0]] * 4, atol=1e-6)


def test_a_constant_output_gives_zeros_and_one_warning():
    X, y = linear_sample(20, 0.0)[0], np.full(20, 192.53)
    with pytest.warns(UserWarning, match="constant") as record:
        result = sobol_intervals(TreePCERegressor().fit(X, y), X, y)
    assert len(record) == 1
    assert not result.to_frame().to_numpy().any()


def test_bad_arguments_are_named():
    X, y = linear_sample(20, 0.1)
    model = TreePCERegressor(1).fit(X, y)
    for changed, message in [
        ({"n_resamples": 1}, "n_resamples"),
        ({"confidence_level": 95}, "confidence_level"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"X": X[:, :2]}, "expecting 3"),
        ({"y": y[:-1]}, "inconsistent"),
        ({"y": np.full(20, np.nan)}, "20 in y"),
        ({"X": X[:9], "y": y[:9]}, "at least 10"),
    ]:
        with pytest.raises(ValueError, match=message):
            sobol_intervals(model, **{"X": X, "y": y, **changed})


def test_runs_that_the_model_was_not_fitted_to_are_refused():
    X, y = linear_sample(100, 0.1)
    model = PCERegressor().fit(X, y)
    for other in 2 * y, y + 1, y[::-1], linear_sample(100, 0.1, seed=1)[1]:
        with pytest.raises(ValueError, match="not the runs that this model was fitted"):
            sobol_intervals(model, X, other)
    # The same runs pass in another order, and in single precision.
    found = sobol_intervals(model, X[::-1], np.float32(y[::-1]), n_resamples=2)
    assert_array_equal(found.first_order, model.sobol_indices_.first_order)
