"""Time of the exact indices beside SciPy's pick-freeze on the same model.

The models are trees of degree 2 in the paper's setting, fitted to its oscillatory
function. Times are the least CPU time of a few runs on one thread, each on a model
that has computed nothing yet. Memory is the peak of what the analysis allocates.
"""

import argparse
import copy
import time
import tracemalloc
from collections.abc import Callable, Sequence
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

from scipy import stats
from threadpoolctl import threadpool_limits

from sktreepce import TreePCERegressor, shapley_effects
from sktreepce.datasets import oscillatory

from .accuracy import rst_table

ANALYSES: dict[str, Callable[[Any], Any]] = {
    "first and total": attrgetter("sobol_indices_"),
    "Shapley": shapley_effects,
}


class Case(NamedTuple):
    """An analysis, the model's size, and log2 of pick-freeze's base points."""

    analysis: str
    d: int
    n_leaves: int
    n_rows: int
    log_points: int


CASES = (
    Case("first and total", 10, 32, 5000, 14),
    Case("first and total", 10, 1000, 150_000, 18),
    Case("Shapley", 10, 32, 5000, 18),
    Case("Shapley", 20, 32, 20_000, 14),
)


def _fit(case: Case) -> TreePCERegressor:
    problem = oscillatory(case.d)
    return TreePCERegressor(
        2,
        max_classes=case.n_leaves,
        thresholds=8,
        refine_thresholds=False,
        criterion="tse",
        solver="lstsq",
        distributions=problem.distributions,
    ).fit(*problem.sample(case.n_rows, 0))


def _pick_freeze(model: TreePCERegressor, n: int) -> Any:
    return stats.sobol_indices(
        func=lambda x: model.predict(x.T), n=n, dists=model.distributions, rng=0
    )


def _seconds(analyse: Callable[[Any], Any], model: Any, repeats: int) -> float:
    times = []
    for _ in range(repeats):
        fresh = copy.deepcopy(model)
        start = time.process_time()
        analyse(fresh)
        times.append(time.process_time() - start)
    return min(times)


def _peak_megabytes(analyse: Callable[[Any], Any], model: Any) -> float:
    fresh = copy.deepcopy(model)
    tracemalloc.start()
    analyse(fresh)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _row(case: Case, repeats: int) -> list[str]:
    model, analyse = _fit(case), ANALYSES[case.analysis]
    exact = _seconds(analyse, model, repeats)
    sampled = _seconds(partial(_pick_freeze, n=2**case.log_points), model, repeats)
    return [
        case.analysis,
        str(case.d),
        str(model.get_n_leaves()),
        f"{exact:.3f}",
        f"{_peak_megabytes(analyse, model):.0f}",
        f"2^{case.log_points}",
        f"{sampled:.3f}",
        f"{sampled / exact:.3g}",
    ]


def main(argv: Sequence[str] | None = None) -> None:
    """Run the benchmark and print its report."""
    parser = argparse.ArgumentParser(
        "python -m benchmarks.sensitivity_speed", description=__doc__
    )
    parser.add_argument("--quick", action="store_true", help="the first case, once")
    quick = parser.parse_args(argv).quick
    with threadpool_limits(1):
        rows = [_row(CASES[0], 1)] if quick else [_row(case, 3) for case in CASES]
    header = ["Indices", "Inputs", "Leaves", "Exact, s", "Exact, MB"]
    header += ["Base points", "Pick-freeze, s", "Speed-up"]
    print(rst_table("Exact indices beside SciPy's pick-freeze", header, rows))


if __name__ == "__main__":
    main()
