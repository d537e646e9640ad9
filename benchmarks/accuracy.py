"""Error and fit time of the default estimators beside their peers, on one thread.

The error is the relative MSE, 1 - R². On a function it is measured on 20,000 new
points without noise, and is the median over seeds. On a table it is that of the
pooled predictions of one shuffled 3-fold cross-validation. No model is given a mesh
or the input laws.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import gmean
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

import sktreepce
from sktreepce.datasets import borehole, oscillatory

from .peers import PEERS, make_peer
from .problems import CASES, TARGET_CASES, WIDER_CASES, Split, make_data, table_folds

OURS = {"TreePCE": "TreePCERegressor", "TreePCESum": "TreePCESumRegressor"}
MODELS = [*OURS, *PEERS]
OPENTURNS_CASES = ("ishigami", "borehole")
QUICK_CASES = ("oscillatory_d4_k1", "otl_circuit", "pipe_friction", "normal_kink")
# A fit's time depends on the function, so both a smooth one and jumps are timed.
TIMED_PROBLEMS = (borehole(), oscillatory(d=8))


class Score(NamedTuple):
    """Relative MSE, and seconds for one fit."""

    error: float
    seconds: float


Results = dict[str, dict[str, Score]]


def make_model(name: str) -> Any:
    """Return one of `MODELS`, unfitted."""
    if name in OURS:
        return getattr(sktreepce, OURS[name])(random_state=0)
    return make_peer(name)


def evaluate(model_name: str, splits: Iterable[Split]) -> Score:
    """Fit a model on each split; pool the test errors and average the fit times."""
    observed, predicted, seconds = [], [], []
    for X, y, X_test, y_test in splits:
        # Built first, so that the limit also reaches the libraries that it loads.
        model = make_model(model_name)
        with threadpool_limits(1), warnings.catch_warnings():
            if model_name in PEERS:
                warnings.simplefilter("ignore", ConvergenceWarning)
            start = time.perf_counter()
            model.fit(X, y)
            seconds.append(time.perf_counter() - start)
            predicted.append(model.predict(X_test))
        observed.append(y_test)
    truth = np.concatenate(observed)
    error = float(np.mean((np.concatenate(predicted) - truth) ** 2) / truth.var())
    return Score(error, float(np.mean(seconds)))


def models_for(name: str, models: Sequence[str]) -> list[str]:
    """Keep the models that run on a problem or table."""
    return [m for m in models if m != "OpenTURNS" or name in OPENTURNS_CASES]


def _measure(
    name: str, models: Sequence[str], repeats: list[list[Split]]
) -> dict[str, Score]:
    """Score each model by its median over the repeats, and report progress."""
    row = {}
    for model in models_for(name, models):
        scores = [evaluate(model, splits) for splits in repeats]
        row[model] = score = Score(*np.median(scores, axis=0))
        print(
            f"{name}, {model}: {score.error:.1e}, {score.seconds:.2f} s",
            file=sys.stderr,
        )
    return row


def _fit_times(models: Sequence[str], n_seeds: int) -> Results:
    """Time our estimators and LightGBM on 2000 rows of 8 inputs."""
    ours = [model for model in models if model in OURS]
    if not ours or "LightGBM" not in models:
        return {}
    results = {}
    for problem in TIMED_PROBLEMS:
        name = f"2000 x 8, {problem.name}"
        samples = [problem.sample(2000, seed) for seed in range(n_seeds)]
        repeats = [[(X, y, X, y)] for X, y in samples]
        results[name] = _measure(name, [*ours, "LightGBM"], repeats)
    return results


def rst_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Format a reStructuredText table with a caption."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    rule = ["=" * width for width in widths]
    lines = [
        "   " + "  ".join(map(str.ljust, row, widths)).rstrip()
        for row in (rule, header, rule, *rows, rule)
    ]
    return "\n".join([f".. table:: {title}", "", *lines, ""])


def _error_cell(name: str, model: str, row: dict[str, Score]) -> str:
    error = row[model].error
    is_best = error == min(score.error for score in row.values())
    cell = f"**{error:.1e}**" if is_best else f"{error:.1e}"
    if case := TARGET_CASES.get(name):
        target = {"TreePCE": case.tree_target, "TreePCESum": case.sum_target}.get(model)
        if target is not None:
            cell += f" ({'meets' if error <= target else 'misses'} {target:.1e})"
    return cell


def _error_ratios(results: Results, model: str, peers: Iterable[str]) -> list[float]:
    """Divide a model's error by the least of the peers', wherever one of them ran."""
    return [
        row[model].error / min(errors)
        for row in results.values()
        if (errors := [row[peer].error for peer in peers if peer in row])
    ]


def _ratio_rows(
    functions: Results, tables: Results, timings: Results, ours: Sequence[str]
) -> list[list[str]]:
    wider = {name: row for name, row in functions.items() if name in WIDER_CASES}
    comparisons = [
        ("wider set, to the best peer of each", wider, PEERS, gmean),
        ("tables, to SparsePCE", tables, ["SparsePCE"], gmean),
        ("tables, to SparsePCE, worst", tables, ["SparsePCE"], np.max),
        ("tables, to LightGBM", tables, ["LightGBM"], gmean),
        ("tables, to the best peer of each", tables, PEERS, gmean),
    ]
    rows = []
    for label, results, peers, summarise in comparisons:
        ratios = [_error_ratios(results, model, peers) for model in ours]
        if any(ratios):
            cells = [f"{summarise(values):.2f}" for values in ratios]
            rows.append([f"Error, {label} ({len(ratios[0])})", *cells])
    for name, row in timings.items():
        cells = [f"{row[m].seconds / row['LightGBM'].seconds:.2f}" for m in ours]
        rows.append([f"Fit time, {name}, to LightGBM", *cells])
    return rows


def report(functions: Results, tables: Results, timings: Results) -> str:
    """Format the errors, the fit times and the ratios to peers."""
    results = functions | tables
    models = [m for m in MODELS if any(m in row for row in results.values())]
    errors, seconds = [], []
    for name, row in results.items():
        cells = [_error_cell(name, m, row) if m in row else "n/a" for m in models]
        errors.append([name, *cells])
        cells = [f"{row[m].seconds:.2f}" if m in row else "n/a" for m in models]
        seconds.append([name, *cells])
    header = ["Problem", *models]
    parts = [
        rst_table("Relative MSE; the least of each row is bold", header, errors),
        rst_table("Fit time in seconds, on one thread", header, seconds),
    ]
    ours = [model for model in models if model in OURS]
    if ratios := _ratio_rows(functions, tables, timings, ours):
        title = "Ratios to peers; errors in geometric mean over (n) problems"
        parts.append(rst_table(title, ["Ratio", *ours], ratios))
    return "\n".join(parts)


def _parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.accuracy", description=__doc__
    )
    add = parser.add_argument
    add("--tables", type=Path, metavar="FOLDER", help="CSVs: a header, the target last")
    add(
        "--problems",
        nargs="+",
        metavar="NAME",
        help="run only these, and no 2000 x 8 timing: a table's name, the groups "
        f"'targets', 'wider' and 'tables', or any of {', '.join(CASES)}",
    )
    add("--models", nargs="+", choices=MODELS, default=MODELS)
    add("--seeds", type=int, help="samples of each function (default: 5)")
    add("--quick", action="store_true", help="default to four problems and one seed")
    add("--output", type=Path, metavar="FILE", help="also write the report there")
    args = parser.parse_args(argv)

    if args.seeds is None:
        args.seeds = 1 if args.quick else 5
    if args.seeds < 1:
        parser.error("--seeds must be at least 1")
    paths = sorted(args.tables.glob("*.csv")) if args.tables else []
    if args.tables and not paths:
        parser.error(f"no CSV file in {args.tables}")
    tables = {path.stem: path for path in paths}
    if clashes := tables.keys() & CASES.keys():
        parser.error(f"tables named as built-in problems: {', '.join(sorted(clashes))}")
    groups = {"targets": TARGET_CASES, "wider": WIDER_CASES, "tables": tables}
    chosen = args.problems or [*(QUICK_CASES if args.quick else CASES), *tables]
    names = {name for item in chosen for name in groups.get(item) or [item]}
    if unknown := names - CASES.keys() - tables.keys():
        parser.error(f"unknown problems: {', '.join(sorted(unknown))}")
    args.functions = [name for name in CASES if name in names]
    args.tables = {name: path for name, path in tables.items() if name in names}
    return args


def main(argv: Sequence[str] | None = None) -> None:
    """Run the benchmark and print its report."""
    args = _parse_arguments(argv)
    # Read first, so that a bad file stops the run before the long part.
    folds = {name: list(table_folds(path)) for name, path in args.tables.items()}
    functions = {}
    for name in args.functions:
        repeats = [[make_data(name, seed)] for seed in range(args.seeds)]
        functions[name] = _measure(name, args.models, repeats)
    tables = {name: _measure(name, args.models, [folds[name]]) for name in folds}
    timings = {} if args.problems or args.quick else _fit_times(args.models, args.seeds)
    text = report(functions, tables, timings)
    print(text)
    if args.output:
        args.output.parent.mkdir(parents=True, exist_ok=True)
        args.output.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
