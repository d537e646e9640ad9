"""The user's threads, settings and tools neither break a fit nor are changed by one."""

import contextlib
import copy
import inspect
import io
import pickle
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields

import joblib
import numpy as np
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_array_equal
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import sktreepce
from sktreepce import (
    NatafTransformer,
    PCERegressor,
    SSERegressor,
    TreePCERegressor,
    TreePCESumRegressor,
    export_text,
    group_indices,
    pick_freeze_indices,
    second_order_indices,
    shapley_effects,
    sobol_intervals,
)
from sktreepce._runtime.parallel import single_threaded_blas
from sktreepce._runtime.quiet import holding_filters

X = np.random.default_rng(0).random((60, 2))
Y = np.sin(3 * X[:, 1]) + 2 * (X[:, 0] > 0.4)
CLASSES = [c for c in vars(sktreepce).values() if isinstance(c, type)]
ANALYSES = [
    lambda model: model.sobol_indices_.total_order,
    second_order_indices,
    shapley_effects,
    lambda model: group_indices(model, [0]).total,
    lambda model: pick_freeze_indices(model, 256).total_order,
]


def limits(api):
    return {p["num_threads"] for p in threadpool_info() if p["user_api"] == api}


@pytest.mark.parametrize("first_to_end", [0, 1])
def test_overlapping_fits_restore_the_thread_limits(first_to_end):
    with threadpool_limits(limits=None), contextlib.ExitStack() as stack:
        pools = [stack.enter_context(ThreadPoolExecutor(1)) for _ in range(2)]

        def run(k, function, *arguments):
            return pools[k].submit(function, *arguments).result()

        def everything():
            return [run(k, limits, api) for k in (0, 1) for api in ("blas", "openmp")]

        # From a thread that then ends, so that none is left in charge of the limit.
        setter = threading.Thread(target=threadpool_limits, args=(2, "blas"))
        setter.start()
        setter.join()
        run(0, threadpool_limits, 3, "openmp")
        before, fits = everything(), [single_threaded_blas() for _ in pools]
        for k in (0, 1):
            run(k, fits[k].__enter__)
        for k in (first_to_end, 1 - first_to_end):
            during = run(k, limits, "blas")
            run(k, fits[k].__exit__, None, None, None)
            assert during <= {1}
        assert everything() == before


def test_limit_of_the_user_outlives_a_fit_that_ends_before_another():
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        before, other = limits("blas"), single_threaded_blas()
        with single_threaded_blas():
            pool.submit(other.__enter__).result()
        pool.submit(other.__exit__, None, None, None).result()
        assert limits("blas") == before


@pytest.mark.parametrize("solver", ["forward", "lars", "lasso_lars_cv"])
def test_overlapping_fits_restore_the_warning_filters(solver):
    def work(_):
        model = PCERegressor(3, solver=solver, distributions=[stats.beta(2, 2)] * 2)
        return model.fit(X, Y).predict(X), model.sobol_indices_

    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, range(12)))
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before


def test_filters_are_only_swapped_in_turn(make, monkeypatch):
    """Whatever a dependency does with the filters, it does while we hold them."""
    enter, unguarded = warnings.catch_warnings.__enter__, []

    def watched(self):
        if not sktreepce._runtime.quiet._lock._is_owned():
            unguarded.append([frame.function for frame in inspect.stack(0)[1:6]])
        return enter(self)

    frame = pd.DataFrame(X, columns=["a", "b"])
    with monkeypatch.context() as patch:
        patch.setattr(warnings.catch_warnings, "__enter__", watched)
        model = make(distributions=[stats.beta(2, 2), None]).fit(frame, pd.Series(Y))
        model.predict(frame)
        for analysis in ANALYSES:
            analysis(model)
    assert not unguarded


def test_ignored_category_is_not_kept_by_the_users_own_catch_warnings():
    before, users = list(warnings.filters), warnings.catch_warnings()
    with holding_filters(RuntimeWarning):
        users.__enter__()
    users.__exit__(None, None, None)
    assert warnings.filters == before


def test_shared_memory_may_be_required():
    def results(n_jobs):
        model = TreePCESumRegressor(n_estimators=2, n_jobs=n_jobs).fit(X, Y)
        small = PCERegressor(2).fit(X, Y)
        intervals = sobol_intervals(small, X, Y, n_resamples=2, n_jobs=n_jobs)
        return np.append(model.predict(X), intervals.total_order_interval)

    expected = results(1)
    for n_jobs in (None, 2):
        with joblib.parallel_config(require="sharedmem"):
            assert_array_equal(results(n_jobs), expected)


def test_floating_point_errors_may_be_set_to_raise(make, monkeypatch):
    monkeypatch.setattr("sktreepce._runtime.parallel._MIN_PARALLEL_FLOPS", 0)
    marginals = [stats.norm(), stats.lognorm(1)]
    inputs = np.column_stack(
        [marginal.ppf(x) for marginal, x in zip(marginals, X.T, strict=True)]
    )
    new, y = np.vstack([inputs, [1e-310, 1e-310]]), 1e-170 * Y

    def results():
        model = make(distributions=marginals)
        if hasattr(model, "n_jobs"):
            model.set_params(n_jobs=2)
        found = [model.fit(inputs, y).predict(new)]
        found += [analysis(model) for analysis in ANALYSES]
        found += sobol_intervals(model, inputs, y, n_resamples=2).total_order_interval
        if hasattr(model, "tree_"):
            found += model.staged_predict(new)
        if isinstance(model, TreePCERegressor):
            found.append(export_text(model))
        if isinstance(model, TreePCESumRegressor):
            found += model.predict(new, return_std=True)
        nataf = NatafTransformer(marginals).fit(inputs)
        return [*found, nataf.inverse_transform(nataf.transform(new))]

    with joblib.parallel_config(backend="threading"):
        expected = results()
        with np.errstate(all="raise"):
            np.testing.assert_equal(results(), expected)


def test_users_error_setting_holds_between_stages():
    with np.errstate(all="raise"):
        for _ in TreePCERegressor().fit(X, Y).staged_predict(X):
            assert np.geterr()["under"] == "raise"


@pytest.mark.parametrize("analysis", ANALYSES)
def test_warning_points_at_the_callers_line(analysis):
    with pytest.warns(UserWarning, match="constant") as caught:
        analysis(PCERegressor().fit(X, 0 * Y))
    assert caught[0].filename == __file__


@pytest.mark.parametrize("kind", ["tree", "sum", "sse"])
def test_progress_prints_on_an_ascii_stream(make):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    with contextlib.redirect_stdout(stream):
        make(verbose=1).fit(X, Y)
    assert stream.buffer.getvalue()


@pytest.mark.parametrize(
    "given",
    [
        {"distributions": {"b": stats.uniform(), "a": (0, 1)}},
        {"anisotropy": {"b": 1.0, "a": 2.0}},
        {"thresholds": {"b": [0.5], "a": [0.2, 0.4]}},
    ],
)
def test_intervals_take_parameters_given_as_a_series(given):
    frame = pd.DataFrame(X, columns=["a", "b"])

    def intervals(form):
        model = TreePCERegressor(2, **{key: form(given[key]) for key in given})
        return sobol_intervals(model.fit(frame, Y), frame, Y, n_resamples=2).to_frame()

    assert_array_equal(intervals(pd.Series), intervals(dict))


def by_joblib(model):
    file = io.BytesIO()
    joblib.dump(model, file)
    file.seek(0)
    return joblib.load(file)


def by_skops(model):
    trusted = [f"sktreepce.{type(model).__name__}"]
    return skops.io.loads(skops.io.dumps(model), trusted=trusted)


@pytest.mark.parametrize("cls", [TreePCERegressor, SSERegressor])
def test_tree_cannot_be_written_to(cls):
    model = cls().fit(X, Y)
    copies = [pickle.loads(pickle.dumps(model)), copy.deepcopy(model)]
    for twin in (model, *copies, by_joblib(model), by_skops(model)):
        tree = twin.tree_
        arrays = [getattr(tree, field.name) for field in fields(tree)]
        arrays = [array for array in arrays if isinstance(array, np.ndarray)]
        for expansion in tree.expansions:
            arrays += [expansion.coef, expansion.alphas]
            for basis in expansion.bases:
                arrays += [basis.recurrence.a, basis.recurrence.b]
        for array in arrays:
            with pytest.raises(ValueError, match="read-only"):
                array[...] = 0
        with pytest.raises(AttributeError):
            tree.threshold = tree.threshold + 0.1
        assert_array_equal(twin.predict(X), model.predict(X))


@pytest.mark.parametrize("cls", CLASSES)
def test_source_of_a_public_class_is_found(cls):
    source = inspect.getsource(cls)
    assert source.startswith(f"class {cls.__name__}(")
    assert inspect.getsource(cls.__init__) in source
    assert cls.__module__ == "sktreepce"
    assert pickle.loads(pickle.dumps(cls)) is cls
