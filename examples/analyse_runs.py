"""Fit a surrogate to a table of simulator runs, and say which inputs matter.

Prints the cross-validated error, the Sobol' indices and the thresholds found.
Without a file, it analyses a built-in function that jumps where an input crosses 1/3.
"""

import argparse
import io
import re
import sys
import textwrap
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from read_table import Table, TableError, find_column, read_table
from sklearn.metrics import r2_score, root_mean_squared_error
from sklearn.model_selection import cross_val_predict

from sktreepce import DesignKFold, TreePCERegressor, TreePCESumRegressor, datasets

MODELS: dict[str, Any] = {"tree": TreePCERegressor, "sum": TreePCESumRegressor}
N_FOLDS = 5
MIN_RUNS = 2 * N_FOLDS
MAX_THRESHOLDS = 10
NEGLIGIBLE_SHARE = 0.01
POOR_R2 = 0.8


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("file", nargs="?", type=Path, help="CSV file: a row of names, a row per run")
    add("--target", metavar="NAME", help="the output column (default: the last one)")
    add(
        "--drop",
        metavar="NAME",
        action="append",
        default=[],
        help="leave a column out; repeat the option for several",
    )
    add("--model", choices=MODELS, default="tree", help="one tree, or a sum of trees")
    add = parser.add_argument_group(
        "format of the file (default: detected)"
    ).add_argument
    add("--encoding", metavar="NAME", help="such as cp1250, mac-roman or shift-jis")
    add("--delimiter", metavar="CHAR", type=delimiter, help="a character, or 'tab'")
    add("--decimal", metavar="MARK", choices=[".", ","], help="'.' or ','")
    add("--header-line", metavar="N", type=int, help="the line with the column names")
    return parser.parse_args(argv)


def delimiter(text: str) -> str:
    """Convert the value of ``--delimiter``."""
    character = "\t" if text in ("tab", r"\t") else text
    if len(character) != 1 or character in '"\r\n':
        raise argparse.ArgumentTypeError(f"give one character or 'tab', not {text!r}")
    return character


def load(options: argparse.Namespace) -> Table:
    """Return the user's table, or the built-in one."""
    if options.file is not None:
        return read_table(
            options.file,
            drop=options.drop,
            encoding=options.encoding,
            delimiter=options.delimiter,
            decimal=options.decimal,
            header_line=options.header_line,
        )
    problem = datasets.oscillatory(d=3)
    names = [*problem.feature_names, "y"]
    dropped = [find_column(name, names) for name in options.drop]
    values = np.delete(np.column_stack(problem.sample(600, 0)), dropped, axis=1)
    return Table([name for j, name in enumerate(names) if j not in dropped], values, [])


def analyse(table: Table, target: str | None, model_name: str) -> None:
    """Print the report, each part as soon as it is known."""
    if len(table.names) < 2:
        raise TableError("two columns are needed at least: an input and the output.")
    names = list(table.names)
    column = len(names) - 1 if target is None else find_column(target, names)
    output = names.pop(column)
    X, y = np.delete(table.values, column, axis=1), table.values[:, column]
    n_distinct = len(np.unique(X, axis=0))
    if n_distinct < MIN_RUNS:
        raise TableError(f"{MIN_RUNS} distinct runs are needed; found {n_distinct}.")
    if np.ptp(y) == 0:
        raise TableError(f"'{output}' is {y[0]:g} in every run. Give another --target.")

    model = MODELS[model_name]()
    default = " (the last column; --target picks another)" if target is None else ""
    print(f"Runs:   {len(y)}\nInputs: {len(names)}\nOutput: {output}{default}")
    print(f"Model:  {type(model).__name__}", flush=True)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        folds = make_folds(X)
        is_blind = bool(caught)
        with warnings.catch_warnings():
            # The indices repeat what the fits have to say, for all the runs.
            warnings.simplefilter("ignore", UserWarning)
            predicted = cross_val_predict(model, X, y, cv=folds)
            model.fit(X, y)
        r2 = r2_score(y, predicted)
        print(f"\nError on unseen runs ({len(folds)}-fold cross-validation)")
        print(f"  R2    {r2:.4f}  (relative MSE {1 - r2:.2g})")
        rmse = root_mean_squared_error(y, predicted)
        print(f"  RMSE  {rmse:.3g}  (the output's standard deviation is {y.std():.3g})")
        if is_blind:
            print("  These runs cannot reveal all of the error: see the caveats.")
        sys.stdout.flush()
        print_indices(model.sobol_indices_, names)
        print_thresholds(model, X, names)

    caveats = [in_plain_words(str(warning.message), names) for warning in caught]
    caveats += [
        f"'{name}' counts the rows. If it is not an input, leave it out with --drop."
        for name, values in zip(names, X.T, strict=True)
        if (np.diff(values) == 1).all()
    ]
    if r2 < POOR_R2:
        caveats.append(
            "The surrogate misses much of the output's variation, and the indices and "
            "thresholds describe only the part that it captures."
        )
    if caveats:
        print("\nCaveats")
        for caveat in dict.fromkeys(caveats):
            print_paragraph(caveat, "  - ")


def make_folds(X: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Hold out what is new: whole runs, blocks or levels. Few blocks give few folds."""
    for n_folds in range(N_FOLDS, 2, -1):
        with suppress(ValueError):
            return list(DesignKFold(n_folds).split(X))
    return list(DesignKFold(2).split(X))


def print_indices(indices: Any, names: Sequence[str]) -> None:
    """Rank the inputs by their total Sobol' index."""
    first, total = indices.first_order, indices.total_order
    order = np.argsort(-total, kind="stable")
    print("\nInputs that matter (Sobol' indices: shares of the output's variance)")
    print_table(
        ("input", "alone", "with interactions"),
        (
            (names[j], f"{first[j]:.3f}", f"{total[j]:.3f}")
            for j in order
            if total[j] >= NEGLIGIBLE_SHARE
        ),
    )
    if minor := [f"'{names[j]}'" for j in order if total[j] < NEGLIGIBLE_SHARE]:
        print_paragraph(f"Below {NEGLIGIBLE_SHARE} each: {', '.join(minor)}.")


def print_thresholds(model: Any, X: np.ndarray, names: Sequence[str]) -> None:
    """List the values at which the model changes from one polynomial to another."""
    shares: defaultdict[tuple[int, float], float] = defaultdict(float)
    if isinstance(model, TreePCERegressor):
        measure, tree = "share of one polynomial's error removed", model.tree_
        for node in np.flatnonzero(tree.children_left >= 0):
            split = tree.feature[node], tree.threshold[node]
            shares[split] += tree.gain[node] / tree.tse[0]
    else:
        measure, found = "share of the variance lost without it", model.thresholds_
        for k, share in enumerate(found.importance):
            shares[found.feature[k], found.threshold[k]] = share
    if not shares:
        print("\nThresholds: none found.")
        return
    ranked = sorted(shares, key=shares.__getitem__, reverse=True)
    print("\nThresholds (where the model changes from one polynomial to another)")
    print_table(
        ("input", "threshold", measure),
        (
            (names[j], format_threshold(value, X[:, j]), f"{shares[j, value]:.3f}")
            for j, value in ranked[:MAX_THRESHOLDS]
        ),
    )
    if len(shares) > MAX_THRESHOLDS:
        print(f"  and {len(shares) - MAX_THRESHOLDS} lesser ones")


def format_threshold(value: float, column: np.ndarray) -> str:
    """Write three digits, or as many more as keep the same runs on each side."""
    n_below = np.count_nonzero(column < value)
    for digits in range(3, 18):
        rounded = float(f"{value:.{digits}g}")
        is_close = abs(rounded - value) < 0.01 * column.std()
        if is_close and np.count_nonzero(column < rounded) == n_below:
            break
    return f"{rounded:.{max(digits, 6)}g}"


def in_plain_words(message: str, names: Sequence[str]) -> str:
    """Put the file's names in a message of the model, which knows them as x0, x1..."""
    # The advice on dependent inputs is for those who call the library.
    message = re.sub(
        r" (Use tree_pce_indices_|Put NatafTransformer)[^.]*\.", "", message
    )
    message = message.replace(
        "The training inputs are dependent", "Some inputs vary together"
    )
    message = message.replace("indices and Shapley effects", "indices")
    return re.sub(r"'x(\d+)'", lambda match: f"'{names[int(match[1])]}'", message)


def print_table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print names on the left and numbers on the right, unless there are no rows."""
    lines = [titles, *rows]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    for name, *cells in lines if lines[1:] else []:
        print("", name.ljust(first), *map(str.rjust, cells, widths), sep="  ")


def print_paragraph(text: str, lead: str = "  ") -> None:
    """Print wrapped text."""
    indent = " " * len(lead)
    print(textwrap.fill(text, 80, initial_indent=lead, subsequent_indent=indent))


def main(argv: Sequence[str] | None = None) -> int:
    """Run the analysis, and return the exit status."""
    options = parse_arguments(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A column's name may have letters that the terminal's encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        table = load(options)
        for note in table.notes:
            print(f"note: {note}", file=sys.stderr)
        if options.file is None:
            print("No file given: analysing sktreepce.datasets.oscillatory(d=3),")
            print("which jumps where any input crosses 1/3. See --help.\n")
        analyse(table, options.target, options.model)
    except ValueError as error:
        print(f"error: {options.file or 'built-in table'}: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
