"""On a Dask cluster, the workers do the work, and the results are the serial ones."""

import os
import re
import runpy
from contextlib import contextmanager
from pathlib import Path

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_array_equal
from oracles import PAPER, splits_of
from scipy import stats
from sklearn.model_selection import GridSearchCV, cross_validate

from sktreepce import (
    PCERegressor,
    TreePCERegressor,
    TreePCESumRegressor,
    datasets,
    initial_runs,
    sobol_intervals,
)

# One process runs all these tests, so that one cluster is started.
pytestmark = pytest.mark.xdist_group("dask")

X, Y = datasets.oscillatory(d=2).sample(150, random_state=0)
# What Dask calls the work that this package hands to joblib.
TASK = "_run_task"
EXAMPLES = Path(__file__).parents[1] / "examples"
MARGINALS = [(0, 1), stats.beta(1, 1)]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # Even without a dashboard, the scheduler would claim port 8787.
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path_factory.mktemp("dask"),
    )
    with cluster, Client(cluster) as client:
        yield client


@contextmanager
def on_cluster(client):
    """Send joblib's work to the cluster; then list the calls that its workers ran."""
    calls = []
    with get_task_stream(client) as stream, joblib.parallel_config(backend="dask"):
        yield calls
    for task in stream.data:
        name, count = re.match(r"batch_of_(\w+)_(\d+)_calls", task["key"]).groups()
        calls += [name] * int(count)


def test_search(client):
    def search(n_jobs):
        return GridSearchCV(
            TreePCERegressor(distributions=MARGINALS),
            {"p_loc": [1, 2], "max_classes": [2, 4]},
            scoring={"r2": "r2", "process": lambda *_: os.getpid()},
            refit="r2",
            cv=2,
            n_jobs=n_jobs,
        ).fit(X, Y)

    with on_cluster(client):
        remote = search(-1)
    serial = search(1)
    workers = set(client.run(os.getpid).values()) - {os.getpid()}
    for fold in ("split0", "split1"):
        assert set(remote.cv_results_[f"{fold}_test_process"]) <= workers
        key = f"{fold}_test_r2"
        assert_array_equal(remote.cv_results_[key], serial.cv_results_[key])
    assert_array_equal(remote.predict(X), serial.predict(X))


def test_ensemble_members(client):
    with on_cluster(client) as calls:
        remote = TreePCESumRegressor(4, distributions=MARGINALS, n_jobs=-1).fit(X, Y)
    serial = TreePCESumRegressor(4, distributions=MARGINALS).fit(X, Y)
    # The first member is grown alone, to see whether the others are needed.
    assert calls == [TASK] * 3
    assert_array_equal(*(m.predict(X, return_std=True) for m in (remote, serial)))
    assert_array_equal(*(m.sobol_indices_.total_order for m in (remote, serial)))


def test_members_inside_a_cross_validation(client):
    def predictions(n_jobs):
        model = TreePCESumRegressor(3, n_jobs=n_jobs)
        found = cross_validate(model, X, Y, cv=2, n_jobs=n_jobs, return_estimator=True)
        return np.array([fitted.predict(X) for fitted in found["estimator"]])

    # Both workers wait for tasks of their own, which must not be a deadlock.
    with on_cluster(client) as calls:
        remote = predictions(-1)
    assert calls.count(TASK) == 4
    assert_array_equal(remote, predictions(1))


def test_intervals(client):
    model = PCERegressor(4, distributions=MARGINALS).fit(X, Y)
    with on_cluster(client) as calls:
        remote = sobol_intervals(model, X, Y, n_resamples=6, n_jobs=-1)
    serial = sobol_intervals(model, X, Y, n_resamples=6)
    assert calls == [TASK] * 6
    assert_array_equal(remote.to_frame(), serial.to_frame())


def test_table_of_runs(client, tmp_path):
    # Unlike an imported module, this reaches workers that cannot see the examples.
    table_class = runpy.run_path(EXAMPLES / "run_table.py")["RunTable"]
    table = table_class(tmp_path / "runs.csv", ["a"], "y")
    table.plan(initial_runs({"a": (0, 1)}, 6))
    with on_cluster(client) as calls:
        table.run_planned(lambda run: 2 * run["a"], -1)
    assert calls == ["_attempt"] * 6
    assert_array_equal(table.runs["y"], 2 * table.runs["a"])


@pytest.mark.filterwarnings("error:Sending large graph")
def test_split_scoring(client):
    # Large enough to be dispatched.
    data = datasets.oscillatory(d=8).sample(20_000, random_state=0)
    with on_cluster(client) as calls:
        remote = TreePCERegressor(2, max_classes=2, n_jobs=-1, **PAPER).fit(*data)
    serial = TreePCERegressor(2, max_classes=2, **PAPER).fit(*data)
    assert calls.count(TASK) >= 8
    assert splits_of(remote) == splits_of(serial)
    assert_array_equal(remote.tse_path_, serial.tse_path_)
    assert_array_equal(remote.predict(data[0]), serial.predict(data[0]))


def test_small_scoring_stays_in_the_caller(client):
    with on_cluster(client) as calls:
        model = TreePCERegressor(2, max_classes=3, n_jobs=-1, **PAPER).fit(X, Y)
    assert model.get_n_leaves() == 3
    assert not calls
