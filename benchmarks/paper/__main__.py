"""Reproduce the experiments of the Tree-PCE paper, as figures and tables."""

import argparse
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import matplotlib
from threadpoolctl import threadpool_limits

from . import illustrations, oscillatory, river
from .report import Report

EXPERIMENTS = {
    "step": illustrations.gibbs,
    "diagonal": illustrations.partition,
    "trees": oscillatory.trees,
    "comparison": oscillatory.comparison,
    "amplitude": oscillatory.amplitude,
    "indices": oscillatory.indices,
    "river": river.study,
}


def main(argv: Sequence[str] | None = None) -> None:
    """Run the experiments, and print their tables."""
    parser = argparse.ArgumentParser("python -m benchmarks.paper", description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="fewer rows, degrees and seeds"
    )
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("results/paper"),
        help="folder for the figures, tables and curves (default: %(default)s)",
    )
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=EXPERIMENTS)
    args = parser.parse_args(argv)
    try:
        args.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot write to {args.output}: {error.strerror}")

    matplotlib.use("agg")
    for name in args.only:
        start, report = time.process_time(), Report(args.output, name, args.quick)
        with threadpool_limits(1):
            EXPERIMENTS[name](report)
        print(report.write(), flush=True)
        print(f"{name}: {time.process_time() - start:.0f} s of CPU", file=sys.stderr)


if __name__ == "__main__":
    main()
