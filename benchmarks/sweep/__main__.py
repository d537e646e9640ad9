"""Analyse random studies with default arguments, and count those that break a promise.

Each study draws distributions (declared or not), a design, a function, a size and an
estimator from its seed. The exit status is 1 if a promise is broken too often.
"""

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from .checks import CHECKS, Interval, Outcome, run_study
from .promises import promises, report
from .studies import ESTIMATORS, draw_study


def _run(
    seed: int,
    estimator: str | None,
    is_dependent: bool,
    is_uneven: bool,
    skipped: Sequence[str],
) -> Outcome:
    try:
        with threadpool_limits(1):
            study = draw_study(
                seed,
                estimator=estimator,
                is_dependent=is_dependent,
                is_uneven=is_uneven,
            )
            outcome = run_study(study, skipped)
    except Exception as error:
        error.add_note(f"In study {seed}.")
        raise
    error = f"error {outcome.error:.2g}"
    faults = {
        f"mismatch {outcome.mismatch or 0:.1e}": outcome.is_inexact,
        f"exported {outcome.export_gap or 0:.1e} off": outcome.is_misexported,
        f"{error}, ExtraTrees {outcome.peer_error:.2g}": outcome.is_wild,
        f"{error}, estimated at {outcome.estimate:.2g}": outcome.is_flattered_by(
            outcome.estimate
        ),
        f'"Yes" with an error of {outcome.whole_error:.2g}, and an index off by '
        f"{outcome.index_error:.2f}": outcome.is_false_yes,
        "a threshold or a rule": outcome.is_smooth and outcome.claims,
    }
    faults |= {str(i): not (i.holds or i.is_warned) for i in outcome.intervals}
    for fault in filter(faults.get, faults):
        print(f"{outcome.about}: {fault}", file=sys.stderr, flush=True)
    return outcome


def _read(path: Path | None) -> dict[int, Outcome]:
    lines = path.read_text().splitlines() if path and path.exists() else []
    outcomes = (Outcome(**json.loads(line)) for line in lines)
    return {
        o.seed: o._replace(intervals=[Interval(*own) for own in o.intervals])
        for o in outcomes
    }


def main(argv: Sequence[str] | None = None) -> int:
    """Run the sweep, print its report, and return the exit status."""
    parser = argparse.ArgumentParser("python -m benchmarks.sweep", description=__doc__)
    add = parser.add_argument
    add("--cases", type=int, default=624, help="number of studies (default: 624)")
    add("--first", type=int, default=0, help="the first seed (default: 0)")
    add("--jobs", type=int, default=1, help="processes, each on one thread")
    add("--estimator", choices=sorted({*ESTIMATORS}), help="(default: each in turn)")
    add("--dependent", action="store_true", help="correlate or constrain two inputs")
    add("--uneven", action="store_true", help="uneven noise, weights, or pass and fail")
    add("--skip", nargs="+", default=[], choices=CHECKS)
    add("--log", type=Path, help="a file that keeps each outcome, to resume from")
    args = parser.parse_args(argv)
    seeds, known = range(args.first, args.first + args.cases), _read(args.log)
    calls = [
        delayed(_run)(seed, args.estimator, args.dependent, args.uneven, args.skip)
        for seed in seeds
        if seed not in known
    ]
    for outcome in Parallel(args.jobs, return_as="generator_unordered")(calls):
        known[outcome.seed] = outcome
        if args.log:
            with args.log.open("a") as file:
                print(json.dumps(outcome._asdict()), file=file)
    outcomes = [known[seed] for seed in seeds]
    print(report(outcomes))
    return 0 if all(promise.holds for promise in promises(outcomes)) else 1


if __name__ == "__main__":
    sys.exit(main())
