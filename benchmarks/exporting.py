"""Exported code: its agreement with ``predict``, and its speed beside it.

Run as ``python -m benchmarks.exporting``. It needs gcc.
"""

import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from threadpoolctl import threadpool_limits

import sktreepce

from .accuracy import rst_table
from .compiled import run_c
from .designs import Array
from .problems.fields import solute_front

_N_POINTS, _N_IN_PYTHON = 400, 12


def as_module(model: Any) -> dict[str, Any]:
    """Return the names that a model's Python file defines."""
    module: dict[str, Any] = {}
    exec(sktreepce.export_code(model, "python"), module)
    return module


def hard_points(estimator: Any) -> Array:
    """Return points among the runs, beyond them, and on the edges of boxes.

    A category has the rank of its label.
    """
    model, rng = estimator._fitted.trained, np.random.default_rng(0)
    inside = model.distribution.spread_points(_N_POINTS)
    middle, is_number = np.median(inside, axis=0), ~estimator.is_categorical_
    stretch = rng.choice([1, 1.3, 10, 1e4], inside.shape, p=[0.6, 0.2, 0.15, 0.05])
    beyond = np.where(is_number, middle + stretch * (inside - middle), inside)
    edges = {
        (j, end)
        for part in model.parts
        for expansion in part.expansions
        for j, interval in enumerate(expansion.box[: len(middle)])
        for end in interval
        if np.isfinite(end) and is_number[j]
    }
    on_edges = inside[rng.integers(_N_POINTS, size=(2, len(edges)))]
    for k, (j, end) in enumerate(sorted(edges)):
        on_edges[:, k, j] = end, np.nextafter(end, -np.inf)
    return np.vstack([inside, beyond, *on_edges])


def mismatches(estimator: Any, folder: Path, flags: Sequence[str]) -> list[float]:
    """Return the largest gap from ``predict`` in C and in Python, at the hard points.

    It is over the output's spread, or over a prediction's distance from the mean if
    that is larger, as it is for a polynomial far beyond the runs.
    """
    X, module, fitted = hard_points(estimator), as_module(estimator), estimator._fitted
    table = np.column_stack(fitted.categories.columns(X))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        predict = (
            estimator.predict_proba if is_classifier(estimator) else estimator.predict
        )
        Y = predict(table).reshape(len(X), -1)[:, is_classifier(estimator) :]
    for j, codes in module["CODES"].items():
        X[:, j] = [codes[label] for label in table[:, j]]
    spreads = 0.5 if is_classifier(estimator) else fitted.model.units
    sizes = np.maximum(spreads, np.abs(Y - np.median(Y, axis=0)))
    in_c = run_c(sktreepce.export_code(estimator, "c"), X, Y.shape[1], folder, flags).y
    rows = slice(None, None, len(X) // _N_IN_PYTHON)
    in_python = np.reshape([*map(module["surrogate"], table[rows])], Y[rows].shape)
    gaps = np.abs(in_c - Y) / sizes, np.abs(in_python - Y[rows]) / sizes[rows]
    return [float(np.nan_to_num(own, nan=np.inf).max()) for own in gaps]


def _smooth(X: Array) -> Array:
    return (
        np.sin(3 * X[:, 0] * X[:, 1])
        + np.exp(X[:, 2:6] @ [1, -0.5, 0.3, 0.2]) * X[:, 6]
    )


def _jump(X: Array) -> Array:
    return _smooth(X) + (X[:, 7] + X[:, 8] > 1.2) * (1 + X[:, 9])


def _peak(X: Array) -> Array:
    return 1 / (0.1 + np.linalg.norm(X[:, :3] - X[:, 3:4] / 2 - 0.2, axis=1)) + X[:, 4]


CASES: dict[str, tuple[str, Callable[[Array], Array]]] = {
    "Tree": ("TreePCERegressor", _jump),
    "Sum": ("TreePCESumRegressor", _jump),
    "Regime model, smooth": ("RegimePCERegressor", _smooth),
    "Regime model, jump": ("RegimePCERegressor", _jump),
    "Regime model, peak": ("RegimePCERegressor", _peak),
    "Field of 200": ("FieldPCERegressor", lambda X: solute_front(X[:, :5])),
}


def _seconds(function: Callable[[], Any]) -> float:
    times = []
    for _ in range(5):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def _row(name: str, folder: Path) -> list[str]:
    (kind, simulate), rng = CASES[name], np.random.default_rng(0)
    X, new = rng.random((500, 10)), rng.random((20_000, 10))
    model = getattr(sktreepce, kind)(distributions=[(0, 1)] * 10).fit(X, simulate(X))
    source, width = sktreepce.export_code(model, "c"), model.predict(X[:1]).size
    runs = [run_c(source, new, width, folder, ["-O2"]) for _ in range(3)]
    own = min(run.seconds for run in runs) / len(new)
    one = _seconds(lambda: [model.predict(x[None]) for x in new[:20]]) / 20
    many = _seconds(lambda: model.predict(new)) / len(new)
    return [
        name,
        f"{1e6 * own:.1f}",
        f"{one / own:.0f}",
        f"{many / own:.1f}",
        f"{runs[0].seconds_to_compile:.1f}",
        f"{len(source) / 1e6:.2f}",
        f"{max(mismatches(model, folder, ['-O2'])):.0e}",
    ]


def main() -> None:
    """Print a row for each default model of 500 runs and 10 inputs."""
    header = ["Model", "µs a row", "Speed-up, one row", "Many rows", "Compiling, s"]
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        rows = [_row(name, Path(folder)) for name in CASES]
    print(rst_table("Exported C beside predict", [*header, "MB", "Largest gap"], rows))


if __name__ == "__main__":
    main()
