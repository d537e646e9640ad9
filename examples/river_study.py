"""Study the scour in a river bend with a real solver, choosing its runs in batches.

It needs the ``river`` extra. The runs are kept in a CSV file: stop the study at any
time, and the same command goes on from there. Raise --runs to extend a finished one.
"""

import argparse
import sys
from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from flume import DISTRIBUTIONS, scour
from run_table import RunTable, Simulator

from sktreepce import (
    RegimePCERegressor,
    exceedance_probability,
    export_text,
    initial_runs,
    suggest_runs,
)


def fitted(table: RunTable, n_jobs: int, power: float = 1.0) -> RegimePCERegressor:
    """Fit a surrogate of a power of the output, to the runs that have one."""
    done = table.with_status("done")
    if len(done) < len(table.runs) / 2:
        raise ValueError(f"Only {len(done)} of {len(table.runs)} runs gave an output.")
    model = RegimePCERegressor(distributions=DISTRIBUTIONS, n_jobs=n_jobs)
    return model.fit(done[table.inputs], done[table.output] ** power)


def aim(progress: float, limit: float) -> tuple[float, float | None]:
    """Return the power of the output that guides a batch, and its threshold."""
    if progress < 5 / 8:
        return 1.0, None
    # Too few random runs leave the bed still to place that boundary. The erosion starts
    # so gently that only a root of it has a clear contour there.
    return (1 / 3, 0.02) if progress < 13 / 16 else (1.0, limit)


def run_study(table: RunTable, simulator: Simulator, args: argparse.Namespace) -> None:
    """Start with half of the runs, and choose the others in batches."""
    if not len(table.runs):
        table.plan(initial_runs(DISTRIBUTIONS, args.runs // 2))
    while True:
        table.run_planned(simulator, args.jobs)
        n_runs = len(table.runs)
        print(f"{n_runs} of {args.runs} runs made", flush=True)
        if n_runs >= args.runs:
            return
        power, threshold = aim(n_runs / args.runs, args.limit)
        # Failed runs are passed too, so that they are not suggested again.
        batch = suggest_runs(
            fitted(table, args.jobs, power),
            table.runs[table.inputs],
            min(args.batch, args.runs - n_runs),
            threshold=threshold,
        )
        table.plan(batch)


def report(table: RunTable, args: argparse.Namespace) -> None:
    """Print the indices, the boundary of motion and the probability of scour."""
    model, n_failed = fitted(table, args.jobs), len(table.with_status("failed"))
    if n_failed:
        print(f"{n_failed} runs failed, and the surrogate is a guess near them.")
    print(f"\nExpected R2 on new runs: {1 - model.held_out_error_:.4f}")
    print(f"\n{model.sobol_indices_}\n\nWhere the sand moves")
    print(export_text(model) if model.boundaries_ else "No boundary was found.")
    print(f"\nErosion of more than {args.limit:g} mm")
    print(exceedance_probability(model, args.limit))


def main(argv: Sequence[str] | None = None) -> None:
    """Run the study, or go on with it, and report."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("table", type=Path, help="the CSV file that keeps the runs")
    add("--runs", type=int, default=160, help="runs in all (default: 160)")
    add("--batch", type=int, default=10, help="runs in a batch (default: 10)")
    add("--limit", type=float, default=20.0, help="erosion in mm (default: 20)")
    add("--jobs", type=int, default=-1, help="workers (default: one a core)")
    add("--cells", type=int, nargs=2, default=(48, 5), metavar=("ALONG", "ACROSS"))
    args = parser.parse_args(argv)
    if args.runs < 10 or min(args.batch, *args.cells) < 1:
        parser.error("--runs must be at least 10, and --batch and --cells at least 1")
    if not find_spec("anuga"):
        sys.exit('This study needs ANUGA. From a clone: pip install ".[river]"')
    try:
        table = RunTable(args.table, DISTRIBUTIONS, "erosion_mm")
        run_study(table, partial(scour, cells=args.cells), args)
        report(table, args)
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(f"Stopped. The same command goes on from {args.table}.")


if __name__ == "__main__":
    main()
