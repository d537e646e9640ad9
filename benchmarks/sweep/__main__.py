"""Fit random studies with default arguments, and count those that break a promise.

Each study draws laws (declared or not), a design, a function, a size and an estimator
from its seed. The exit status is 1 if a promise is broken.
"""

import argparse
import sys
from collections.abc import Sequence

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from ..accuracy import rst_table
from ..designs import DESIGNS
from .checks import Outcome, run_study
from .studies import ESTIMATORS, RANDOM_DESIGNS, draw_study

Results = list[tuple[str, Outcome]]


def _run(
    seed: int, estimator: str | None, validate: bool, integrate: bool
) -> tuple[str, Outcome]:
    study = draw_study(seed, estimator=estimator)
    try:
        with threadpool_limits(1):
            outcome = run_study(study, validate, integrate)
    except Exception as error:
        error.add_note(str(study))
        raise
    error = f"error {outcome.error:.2g}"
    faults = {
        f"mismatch {outcome.mismatch:.1e}": outcome.is_inexact,
        f"{error}, ExtraTrees {outcome.peer_error:.2g}": outcome.is_wild,
        f"{error}, estimated at {outcome.estimate:.2g}": outcome.is_flattered,
    }
    if study.design in RANDOM_DESIGNS:
        faults |= dict.fromkeys(outcome.warnings + outcome.blind_spots, True)
    for fault in filter(faults.get, faults):
        print(f"{study}: {fault}", file=sys.stderr, flush=True)
    return study.design, outcome


def _counts(outcomes: list[Outcome]) -> list[str]:
    ratios = [max(o.error, 1e-8) / max(o.peer_error, 1e-8) for o in outcomes]
    validated = [o for o in outcomes if not np.isnan(o.estimate)]
    estimates = [o.estimate / o.error for o in validated]
    return [
        str(len(outcomes)),
        str(sum(o.is_inexact for o in outcomes)),
        str(sum(o.is_wild for o in outcomes)),
        f"{gmean(ratios):.2g}",
        f"{sum(o.is_flattered for o in validated)} of {len(validated)}",
        f"{np.median(estimates):.1f}" if estimates else "n/a",
        str(sum(bool(o.warnings or o.blind_spots) for o in outcomes)),
    ]


def report(results: Results) -> tuple[str, bool]:
    """Tabulate the outcomes by design, and tell whether the promises hold."""
    groups = {name: [o for design, o in results if design == name] for name in DESIGNS}
    outcomes = groups["all"] = [outcome for _, outcome in results]
    rows = [[name, *_counts(group)] for name, group in groups.items() if group]
    header = [
        *("Design", "Studies", "Inexact", "Wild", "Error over ExtraTrees'"),
        *("Flattered", "Estimate over error", "Warned"),
    ]
    clean = [o for design in RANDOM_DESIGNS for o in groups[design]]
    n_validated = sum(not np.isnan(o.estimate) for o in outcomes)
    holds = (
        not any(o.is_inexact or o.is_wild for o in outcomes)
        and sum(o.is_flattered for o in outcomes) <= 0.05 * n_validated
        and sum(bool(o.warnings or o.blind_spots) for o in clean) <= 0.02 * len(clean)
    )
    summary = (
        f"Largest mismatch with brute force: {max(o.mismatch for o in outcomes):.1e}. "
        f"Studies compared with no law thinned: {sum(o.whole for o in outcomes)}."
    )
    return f"{rst_table('The sweep', header, rows)}\n{summary}", holds


def main(argv: Sequence[str] | None = None) -> int:
    """Run the sweep, print its report, and return the exit status."""
    parser = argparse.ArgumentParser("python -m benchmarks.sweep", description=__doc__)
    add = parser.add_argument
    add("--cases", type=int, default=2016, help="number of studies (default: 2016)")
    add("--first", type=int, default=0, help="the first seed (default: 0)")
    add("--jobs", type=int, default=1, help="processes, each on one thread")
    add(
        "--estimator",
        choices=[*ESTIMATORS, "RegimePCERegressor"],
        help="(default: the box models, in turn)",
    )
    add("--skip", nargs="+", default=[], choices=["validation", "brute-force"])
    args = parser.parse_args(argv)
    flags = ("validation" not in args.skip, "brute-force" not in args.skip)
    seeds = range(args.first, args.first + args.cases)
    calls = (delayed(_run)(seed, args.estimator, *flags) for seed in seeds)
    results = Parallel(args.jobs)(calls)
    text, holds = report(results)
    print(text)
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())
