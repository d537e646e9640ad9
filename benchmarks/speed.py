"""Speed and memory, as ratios to a peer measured in the same run.

Run as ``python -m benchmarks.speed``, on an idle machine with two cores or more.
"""

import argparse
import heapq
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.preprocessing import PolynomialFeatures
from threadpoolctl import threadpool_limits

from sktreepce import TreePCERegressor, TreePCESumRegressor, datasets, suggest_runs

from .accuracy import make_model, rst_table
from .chosen_runs import least_certain

Row = list[str]


def _seconds(task: Callable[[], Any], repeats: int = 3) -> float:
    """Return the shortest wall time of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        task()
        times.append(time.perf_counter() - start)
    return min(times)


def _paper_tree(d: int, **parameters: Any) -> TreePCERegressor:
    model = TreePCERegressor(
        2,
        criterion="tse",
        refine_thresholds=False,
        solver="lstsq",
        thresholds=8,
        max_classes=32,
        distributions=[(0, 1)] * d,
    )
    return model.set_params(**parameters)


def _refit_every_candidate(X: np.ndarray, y: np.ndarray, n_thresholds: int) -> float:
    """Grow 32 leaves with one ``lstsq`` per candidate child; return the last TSE."""
    design = PolynomialFeatures(2).fit_transform(2 * X - 1)
    n_terms, ticket = design.shape[1], count()
    mesh = np.arange(1, n_thresholds + 1) / (n_thresholds + 1)
    queue: list[tuple[float, int, list[np.ndarray], list[float]]] = []

    def tse(rows: np.ndarray) -> float:
        matrix, target = design[rows], y[rows]
        errors = target - matrix @ np.linalg.lstsq(matrix, target, rcond=None)[0]
        return float(errors @ errors)

    def search(rows: np.ndarray, own: float) -> None:
        candidates = []
        for column in X[rows].T if len(rows) >= 3 * n_terms else []:
            for threshold in mesh:
                children = [rows[column < threshold], rows[column >= threshold]]
                if min(map(len, children)) > n_terms:
                    errors = [tse(child) for child in children]
                    candidates.append(
                        (sum(errors) - own, next(ticket), children, errors)
                    )
        if candidates:
            heapq.heappush(queue, min(candidates))

    everything = np.arange(len(y))
    total = tse(everything)
    search(everything, total)
    for steps_left in range(30, -1, -1):
        change, _, children, errors = heapq.heappop(queue)
        total += change
        for child, error in zip(children, errors, strict=True) if steps_left else []:
            search(child, error)
    return total


def _ratio_row(label: str, ours: float, peer: float) -> Row:
    return [label, f"{ours:.3g} s", f"{peer:.3g} s", f"{peer / ours:.1f}× faster"]


def _growth_row(label: str, large: float, small: float) -> Row:
    return [label, f"{large:.3g} s", f"{small:.3g} s", f"{large / small:.1f}× the time"]


def split_search() -> Iterator[Row]:
    """Gram scoring against a refit per candidate; both must grow the same tree."""
    X, y = datasets.oscillatory(10).sample(5000, 0)
    for n_thresholds in (8, 63):
        model = _paper_tree(10, thresholds=n_thresholds)
        ours = _seconds(lambda model=model: model.fit(X, y))
        start = time.perf_counter()
        last_tse = _refit_every_candidate(X, y, n_thresholds)
        peer = time.perf_counter() - start
        np.testing.assert_allclose(model.tse_path_[-1], last_tse, rtol=1e-8)
        yield _ratio_row(f"Fit, {n_thresholds} thresholds, against refits", ours, peer)


def prediction() -> Iterator[Row]:
    """Prediction of 200,000 rows against default gradient boosting."""
    X, y = datasets.oscillatory(10).sample(5000, 0)
    new, _ = datasets.oscillatory(10).sample(200_000, 1)
    boosting = HistGradientBoostingRegressor().fit(X, y)
    peer = _seconds(lambda: boosting.predict(new))
    for label, model in (
        ("32 leaves", _paper_tree(10)),
        ("defaults", TreePCERegressor()),
    ):
        model.fit(X, y)
        ours = _seconds(lambda model=model: model.predict(new), 5)
        yield _ratio_row(f"Predict, {label}, against boosting", ours, peer)


def sum_prediction() -> Iterator[Row]:
    """A sum of about 2000 terms against default gradient boosting."""
    problem = datasets.river_bend()
    (X, y), (new, _) = problem.sample(500, 0), problem.sample(100_000, 1)
    models = TreePCESumRegressor().fit(X, y), HistGradientBoostingRegressor().fit(X, y)
    for label, rows, repeats in (("100,000 rows", new, 5), ("one row", new[:1], 200)):
        ours, peer = (_seconds(partial(m.predict, rows), repeats) for m in models)
        size = f"sum of {models[0].n_coefficients_} terms"
        yield _ratio_row(f"Predict, {size}, {label}, against boosting", ours, peer)


def suggestion() -> Iterator[Row]:
    """A batch of 20 runs at 10 inputs, against a Gaussian process's."""
    problem = datasets.oscillatory(10)
    X, y = problem.sample(500, 0)
    ours, process = (
        make_model(name, problem.distributions).fit(X, y)
        for name in ("RegimePCE", "GP")
    )
    peer = _seconds(lambda: least_certain(process, problem, 0))
    for label, threshold in (("20 runs", None), ("20 runs at a limit", y.max())):
        seconds = _seconds(partial(suggest_runs, ours, X, 20, threshold=threshold))
        yield _growth_row(f"Suggest {label}, against a process", seconds, peer)


def scaling() -> Iterator[Row]:
    """The time of ten times the rows."""
    problem = datasets.oscillatory(8)
    for label, model, n_rows in (
        ("Tree", _paper_tree(8), 10_000),
        ("Tree", _paper_tree(8), 100_000),
        ("Sum", TreePCESumRegressor(), 1_000),
    ):
        small, large = (
            _seconds(lambda m=model, data=data: m.fit(*data), 2)
            for data in (problem.sample(n_rows, 0), problem.sample(10 * n_rows, 0))
        )
        label = f"{label}, {10 * n_rows:,} rows, against {n_rows:,}"
        yield _growth_row(label, large, small)


def deep_tree() -> Iterator[Row]:
    """Twice the leaves, rows and thresholds on one input: four times the cuts."""

    def seconds(n_leaves: int) -> float:
        X = np.random.default_rng(0).random((16 * n_leaves, 1))
        model = _paper_tree(1, p_loc=3, thresholds=4 * n_leaves, max_classes=n_leaves)
        return _seconds(lambda: model.fit(X, np.sin(3000 * X[:, 0])), 2)

    for n_leaves in (250, 500):
        small, large = seconds(n_leaves // 2), seconds(n_leaves)
        label = f"One input, {n_leaves} leaves, against {n_leaves // 2}"
        yield _growth_row(label, large, small)


def memory() -> Iterator[Row]:
    """The peak of allocations while a table is fitted and predicted."""
    for label, model, n_rows, d in (
        ("a million rows, paper's setting", _paper_tree(8), 10**6, 8),
        (
            "a million rows, other defaults",
            TreePCERegressor(2, max_classes=32),
            10**6,
            8,
        ),
        ("sum, 600 × 300", TreePCESumRegressor(), 600, 300),
        ("sum, 600 × 600", TreePCESumRegressor(), 600, 600),
        ("sum, 2400 × 300", TreePCESumRegressor(), 2400, 300),
    ):
        problem = datasets.oscillatory(8)
        X, y = problem.sample(n_rows, 0)
        X = np.hstack([X, np.random.default_rng(0).random((n_rows, d - 8))])
        tracemalloc.start()
        model.fit(X, y).predict(X)
        peak, data = tracemalloc.get_traced_memory()[1], X.nbytes + y.nbytes
        tracemalloc.stop()
        sizes = [f"{size / 1e6:.3g} MB" for size in (peak, data)]
        label = f"Memory, {label}, against the data"
        yield [label, *sizes, f"{peak / data:.1f}× the data"]


def workers() -> Iterator[Row]:
    """Two workers against one."""
    for label, model, d, n_rows in (
        ("100,000 rows", _paper_tree(10), 10, 100_000),
        ("degree 3", _paper_tree(10, p_loc=3, thresholds=31), 10, 5000),
        ("500 rows", _paper_tree(4), 4, 500),
        ("sum", TreePCESumRegressor(), 8, 2000),
    ):
        X, y = datasets.oscillatory(d).sample(n_rows, 0)
        two, one = (
            _seconds(lambda m=model, k=k, X=X, y=y: m.set_params(n_jobs=k).fit(X, y))
            for k in (2, 1)
        )
        yield _ratio_row(f"Two workers, {label}, against one", two, one)


def main() -> None:
    """Run the chosen measurements and print one table."""
    fits = (split_search, prediction, sum_prediction, suggestion, scaling, deep_tree)
    studies = {f.__name__: f for f in (*fits, memory, workers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=studies, default=list(studies))
    chosen = parser.parse_args().only
    with threadpool_limits(1):
        rows = [row for name in chosen for row in studies[name]()]
    print(rst_table("Speed and memory", ["Measurement", "Ours", "Peer", "Ratio"], rows))


if __name__ == "__main__":
    main()
