"""Switch off each heuristic in turn, and compare the errors with the defaults'.

The problems are the sweep's studies and the guiding functions, which have no fields. A
ratio above 1 means that the heuristic lowers the error, or saves time.
"""

import argparse
import sys
from collections.abc import Sequence

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import gmean

from ..accuracy import rst_table
from ..accuracy.report import ERROR_FLOOR
from ..problems import SETS
from .heuristics import FIELD, HEURISTICS
from .scoring import MODELS, Problem, score

GUIDING = [name for group in SETS["guiding"].values() for name in group.cases]


def _cells(off: np.ndarray, on: np.ndarray, is_study: np.ndarray) -> list[str]:
    """Compare two tables with an error and a time for each problem."""
    ratios = off[:, 0].clip(ERROR_FLOOR, 1e8) / on[:, 0].clip(ERROR_FLOOR)
    means = [
        f"{gmean(r):.2f}" if len(r) else "n/a"
        for r in (ratios[~is_study], ratios[is_study])
    ]
    n_spoilt = np.count_nonzero((off[:, 0] > 1) & (ratios > 2))
    time = off[:, 1].sum() / on[:, 1].sum()
    return [*means, f"{ratios.max():.2g}", str(n_spoilt), f"{time:.2f}"]


def main(argv: Sequence[str] | None = None) -> None:
    """Run the ablation and print a table for each model."""
    parser = argparse.ArgumentParser(
        "python -m benchmarks.ablation", description=__doc__
    )
    add = parser.add_argument
    add(
        "--only",
        nargs="+",
        choices=HEURISTICS,
        default=list(HEURISTICS),
        metavar="NAME",
    )
    add("--models", nargs="+", choices=MODELS, default=list(MODELS))
    add("--problems", nargs="*", choices=GUIDING, default=GUIDING, metavar="NAME")
    add("--seeds", type=int, default=3, help="samples of each function (default: 3)")
    add("--studies", type=int, default=180, help="of the sweep (default: 180)")
    add("--jobs", type=int, default=1, help="processes, each on one thread")
    args = parser.parse_args(argv)
    problems: list[Problem] = [(p, s) for p in args.problems for s in range(args.seeds)]
    problems += [(None, seed) for seed in range(args.studies)]
    if not problems:
        parser.error("there is no problem to run")

    def run(model: str, heuristic: str | None, own: list[Problem]) -> np.ndarray:
        calls = (delayed(score)(model, heuristic, problem) for problem in own)
        return np.array(Parallel(args.jobs)(calls))

    header = ["Without", "Functions", "Sweep", "Worst", "Spoilt", "Time"]
    for model in args.models:
        names = [name for name in args.only if model in HEURISTICS[name].models]
        own = [p for p in problems if p[0] is None or model not in FIELD]
        is_study = np.array([name is None for name, _ in own])
        if names and own:
            on, rows = run(model, None, own), []
            for name in names:
                rows.append([name, *_cells(run(model, name, own), on, is_study)])
                print(model, *rows[-1], file=sys.stderr, flush=True)
            caption = f"{model}: error and time without a heuristic, over those with it"
            print(rst_table(caption, header, rows))


if __name__ == "__main__":
    main()
