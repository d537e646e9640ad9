"""Workers change the speed of a fit, and nothing else."""

import signal
import subprocess
import sys
import threading

import joblib
import numpy as np
import pytest
from joblib.parallel import ThreadingBackend
from numpy.testing import assert_array_equal
from oracles import PAPER, splits_of
from threadpoolctl import threadpool_info, threadpool_limits

from sktreepce import TreePCERegressor, datasets
from sktreepce._tree.cut_costs import CutEvaluator

# Large enough for the scoring of the first splits to be dispatched.
X, Y = datasets.oscillatory(d=8).sample(20_000, random_state=0)


def fit(**parameters):
    return TreePCERegressor(2, max_classes=3, **PAPER, **parameters).fit(X, Y)


def blas_threads():
    return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}


def assert_same_tree(model, reference):
    assert splits_of(model) == splits_of(reference)
    assert_array_equal(model.tse_path_, reference.tse_path_)
    assert_array_equal(model.predict(X[:500]), reference.predict(X[:500]))


@pytest.fixture
def evaluating_threads(monkeypatch):
    """The threads that scored cuts, with the BLAS thread counts that each saw."""
    seen, score = {}, CutEvaluator.evaluate

    def watched(self, *arguments):
        if threading.get_ident() not in seen:
            seen[threading.get_ident()] = blas_threads()
        return score(self, *arguments)

    monkeypatch.setattr(CutEvaluator, "evaluate", watched)
    return seen


def test_result_does_not_depend_on_n_jobs(evaluating_threads):
    serial = fit()
    assert evaluating_threads.keys() == {threading.get_ident()}
    assert_same_tree(fit(n_jobs=2), serial)
    assert len(evaluating_threads) > 1


@pytest.mark.slow
def test_nor_does_it_with_the_defaults(evaluating_threads, monkeypatch):
    monkeypatch.setattr("sktreepce._runtime.parallel._MIN_PARALLEL_FLOPS", 0)
    serial, parallel = (
        TreePCERegressor(max_classes=4, n_jobs=n_jobs).fit(X[:600], Y[:600])
        for n_jobs in (1, 2)
    )
    assert_same_tree(parallel, serial)
    assert len(evaluating_threads) > 1


def test_small_fit_stays_in_the_callers_thread(evaluating_threads):
    TreePCERegressor(2, n_jobs=2, **PAPER).fit(X[:200], Y[:200])
    assert evaluating_threads.keys() == {threading.get_ident()}


def test_blas_is_held_to_one_thread_and_then_released(evaluating_threads):
    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        fit(n_jobs=2)
        with pytest.raises(ValueError, match="epsilon"):
            fit(epsilon=-1)
        assert blas_threads() == before
    assert all(counts <= {1} for counts in evaluating_threads.values())


@pytest.mark.parametrize("kind", ["paper", "sum"])
def test_users_backend_and_worker_count_are_respected(make, kind):
    counts = []

    class Recording(ThreadingBackend):
        def configure(self, n_jobs=1, *arguments, **keywords):
            counts.append(n_jobs)
            return super().configure(n_jobs, *arguments, **keywords)

    data = (X, Y) if kind == "paper" else (X[:200, :2], Y[:200])
    # The first member of a sum is grown alone.
    size = {"n_estimators": 3} if kind == "sum" else {}
    with joblib.parallel_config(backend=Recording(), n_jobs=2):
        model = make(**size).fit(*data)
    assert set(counts) == {2}
    assert_array_equal(model.predict(data[0]), make(**size).fit(*data).predict(data[0]))


def test_worker_processes_give_the_same_tree():
    with joblib.parallel_config(backend="loky"):
        model = fit(n_jobs=2)
    assert_same_tree(model, fit())


def test_fits_in_several_threads_do_not_interfere():
    def predictions(start):
        rows = slice(start, start + 200)
        return TreePCERegressor().fit(X[rows, :2], Y[rows]).predict(X[:50, :2])

    starts = [0, 200, 400, 600]
    parallel = joblib.Parallel(2, backend="threading")
    threaded = parallel(map(joblib.delayed(predictions), starts))
    assert_array_equal(threaded, np.array([*map(predictions, starts)]))


LONG_FIT = """
import signal, sys
import numpy as np
from sktreepce import TreePCERegressor

# A test runner started in the background passes on an ignored SIGINT.
signal.signal(signal.SIGINT, signal.default_int_handler)
rng = np.random.default_rng(0)
model = TreePCERegressor(
    2, criterion="tse", solver="lstsq", thresholds=63, n_jobs=2, verbose=1
)
try:
    model.fit(rng.random((40_000, 8)), rng.random(40_000))
except KeyboardInterrupt:
    sys.exit(3 + hasattr(model, "tree_"))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_ends_a_long_fit():
    command = [sys.executable, "-c", LONG_FIT]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert "2 leaves" in process.stdout.readline()
            process.send_signal(signal.SIGINT)
            output, _ = process.communicate(timeout=120)
        finally:
            process.kill()
    assert process.returncode == 3
    # The whole fit would make hundreds of splits.
    assert len(output.splitlines()) < 50
