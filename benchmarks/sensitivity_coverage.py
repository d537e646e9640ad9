"""How often the 95% intervals of ``sobol_intervals`` hold the true Sobol' indices.

Each case is repeated on independent samples. The coverage pools the first-order and
total indices of all inputs; the worst is that of the least covered index. Noise is the
standard deviation added to the runs, over the function's.
"""

import argparse
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from sktreepce import InputDistribution, initial_runs, sobol_intervals, suggest_runs
from sktreepce._command.fitting.findings import investigate
from sktreepce._command.fitting.models import plan_jobs
from sktreepce._command.study.example import Example
from sktreepce._command.study.loading import make_study
from sktreepce._command.study.roles import Choices
from sktreepce.datasets import Problem, diagonal, ishigami, oscillatory

from .accuracy import OURS, make_model, rst_table
from .sensitivity_problems import genz_discontinuous, sobol_g


class Case(NamedTuple):
    """A problem, its rows and noise, and whether its distributions are declared."""

    problem: Problem
    n_rows: int
    noise: float
    declared: bool


CASES = (
    Case(ishigami(), 200, 0.0, False),
    Case(ishigami(), 200, 0.3, True),
    Case(oscillatory(2), 200, 0.0, True),
    Case(oscillatory(2), 200, 0.3, False),
    Case(diagonal(), 200, 0.0, True),
    Case(genz_discontinuous(), 200, 0.1, False),
    Case(sobol_g(), 200, 0.0, True),
)


def _study(case: Case, name: str, is_chosen: bool, rng: Any) -> tuple[Any, ...]:
    """Return a fitted model, and its runs: random ones, or half of them in batches."""
    problem, n_rows = case.problem, case.n_rows
    marginals = problem.distributions if case.declared or is_chosen else None
    model = make_model(name).set_params(distributions=marginals)
    if is_chosen:
        X = initial_runs(marginals, n_rows // 2, random_state=rng)
    else:
        X = problem.sample(n_rows, rng)[0]
    noise = case.noise * problem(X).std() * rng.standard_normal(n_rows)
    while True:
        model.fit(X, y := problem(X) + noise[: len(X)])
        if len(X) == n_rows:
            return model, X, y
        X = np.vstack([X, suggest_runs(model, X, n_rows // 10, random_state=rng)])


def _by_command(case: Case, rng: Any, n_jobs: int | None) -> tuple[np.ndarray, ...]:
    """Return the indices of ``sktreepce analyse``, and the ends of their intervals."""
    X, y = case.problem.sample(case.n_rows, rng)
    y = y + case.noise * y.std() * rng.standard_normal(len(y))
    names = list(case.problem.feature_names)
    example = Example(
        "", dict.fromkeys([*names, "output"], ""), np.column_stack([X, y])
    )
    marginals = dict(zip(names, case.problem.distributions, strict=True))
    choices = Choices(
        distributions=InputDistribution(marginals if case.declared else {})
    )
    study = make_study(example.table(), choices, False)
    (own,) = investigate(study, plan_jobs(study, None, None), None, n_jobs, False)
    indices = np.array([own.found.indices.first_order, own.found.indices.total_order])
    return indices, own.validation.low, own.validation.high


def _row(case: Case, args: argparse.Namespace) -> list[str]:
    problem, n_jobs = case.problem, args.jobs
    truth = np.array([problem.first_order, problem.total_order])
    covered, widths, errors = [], [], []
    for seed in range(args.seeds):
        rng = np.random.RandomState(seed)
        if args.command:
            indices, low, high = _by_command(case, rng, n_jobs)
        else:
            model, X, y = _study(case, args.model, args.chosen, rng)
            result = sobol_intervals(model, X, y, n_jobs=n_jobs, random_state=rng)
            indices = np.array([result.first_order, result.total_order])
            low, high = np.stack(
                [result.first_order_interval, result.total_order_interval], 1
            )
        covered.append((low <= truth) & (truth <= high))
        widths.append(high - low)
        errors.append(truth - indices)
    row = [
        problem.name,
        str(case.n_rows),
        f"{case.noise:g}",
        "declared" if case.declared or args.chosen else "empirical",
        f"{np.mean(covered):.0%}",
        f"{np.mean(covered, axis=0).min():.0%}",
        f"{np.mean(widths) / 2:.4f}",
        f"{np.sqrt(np.mean(np.square(errors))):.4f}",
    ]
    print(*row, file=sys.stderr)
    return row


def main(argv: Sequence[str] | None = None) -> None:
    """Run the benchmark and print its report."""
    parser = argparse.ArgumentParser(
        "python -m benchmarks.sensitivity_coverage", description=__doc__
    )
    add = parser.add_argument
    add("--model", choices=OURS, default="TreePCE")
    add("--seeds", type=int, help="samples of each case (default: 20)")
    add("--jobs", type=int, help="workers that refit")
    add("--chosen", action="store_true", help="choose half of the runs, in batches")
    add("--command", action="store_true", help="those of sktreepce analyse instead")
    add("--quick", action="store_true", help="two cases, and two seeds")
    args = parser.parse_args(argv)
    if args.seeds is None:
        args.seeds = 2 if args.quick else 20
    if args.seeds < 1:
        parser.error("--seeds must be at least 1")
    cases = CASES[1:3] if args.quick else CASES
    with threadpool_limits(1):
        rows = [_row(case, args) for case in cases]
    header = ["Problem", "Rows", "Noise", "Distributions", "Coverage", "Worst"]
    header += ["Half-width", "RMS error"]
    subject = "the command" if args.command else args.model
    title = f"Coverage of 95% intervals: {subject}, {args.seeds} samples a case"
    print(rst_table(title, header, rows))


if __name__ == "__main__":
    main()
