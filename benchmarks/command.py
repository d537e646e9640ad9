"""The time of ``sktreepce analyse`` on 500 runs of 10 inputs, beside a peer's.

The command writes its report, its JSON and its model. The peer is the Gaussian process,
fitted to the same five folds and to all the runs, on as many cores. ``--help`` is
compared with importing scikit-learn.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from sktreepce import DesignKFold

from .accuracy import make_model, rst_table

SLOPES = np.linspace(0.3, 1.2, 10)
STUDIES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "axis jump": lambda X: np.sin(3 * X[:, 0] * X[:, 1]) + X[:, 2] + (X[:, 3] > 0.6),
    "oblique jump": lambda X: (X[:, 0] + X[:, 1] > 1) * (1 + X[:, 2]) + np.sin(X[:, 3]),
    "floor": lambda X: np.maximum(X @ SLOPES - 3.6, 0) ** 1.5 * (1 + X[:, 0] * X[:, 1]),
    "skewed": lambda X: np.exp(X @ SLOPES) * (1 + 0.3 * np.sin(5 * X[:, 0] * X[:, 9])),
}


def _seconds(*arguments: str, folder: str | None = None) -> float:
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], cwd=folder, check=True, capture_output=True
    )
    return time.perf_counter() - start


def _time_study(X: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "runs.npy"), np.column_stack([X, y]))
        files = ["--html", "a.html", "--json", "a.json", "--save", "a.skops"]
        ours = _seconds("-m", "sktreepce", "analyse", "runs.npy", *files, folder=folder)
    start = time.perf_counter()
    subsets = [slice(None), *(train for train, _ in DesignKFold().split(X))]
    Parallel(-1)(delayed(make_model("GP").fit)(X[rows], y[rows]) for rows in subsets)
    return ours, time.perf_counter() - start


def main(argv: Sequence[str] | None = None) -> None:
    """Run the benchmark and print its report."""
    parser = argparse.ArgumentParser(
        "python -m benchmarks.command", description=__doc__
    )
    parser.parse_args(argv)
    X = np.random.default_rng(0).random((500, 10))
    times = {name: _time_study(X, function(X)) for name, function in STUDIES.items()}
    times["help"] = (
        _seconds("-m", "sktreepce", "--help"),
        _seconds("-c", "import sklearn"),
    )
    rows = [
        [name, f"{ours:.2g}", f"{peer:.2g}", f"{ours / peer:.2g}"]
        for name, (ours, peer) in times.items()
    ]
    header = ["Study", "Command", "Peer", "Ratio"]
    print(rst_table("Seconds for the whole command", header, rows))


if __name__ == "__main__":
    main()
