"""The runs needed for a failure probability, beside OpenTURNS' active learning.

Both start from the same Latin hypercube of 2 d + 8 runs. We then add batches of 8, and
OpenTURNS adds runs one at a time. After every 8 runs, the same importance sampling
reads each surrogate's probability. A study needs the runs from which that stays within
5% of the truth, or 10% for a limit state that jumps, until its budget ends.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from sktreepce import exceedance_probability, initial_runs, suggest_runs
from sktreepce._distributions.joint import JointDistribution
from sktreepce._distributions.marginals import UniformMarginal
from sktreepce._uncertainty.importance import Proposal, adapt

from ..accuracy import OURS, make_model, rst_table
from ..designs import Array
from .peer import active_learning
from .problems import LIMITS, SETS, true_probability

N_BATCH = 8
TOLERANCES = {"smooth": 0.05, "jumps": 0.1}


class Outcome(NamedTuple):
    """The runs needed, and the last relative error and interval over the truth."""

    n_runs: float
    error: float
    low: float = np.nan
    high: float = np.nan


def _probability(surrogate: Callable[[Array], Array], n_inputs: int) -> float:
    rng = np.random.default_rng(0)
    space = JointDistribution([UniformMarginal(0, 1)] * n_inputs)
    proposal = adapt(surrogate, Proposal.wide(space), 2**10, rng, threshold=0.0)[-1]
    return proposal.draw(surrogate, 2**14, rng).probability(0.0)[0]


def study(name: str, model_name: str, tolerance: float, seed: int) -> Outcome:
    """Spend a limit state's budget with one model."""
    (problem, budget, _), truth = LIMITS[name], true_probability(name)
    marginals, d, interval = problem.distributions, len(problem.distributions), ()
    X = initial_runs(marginals, 2 * d + 8, random_state=seed)
    sizes = range(len(X), budget + 1, N_BATCH)
    if model_name in OURS:
        estimates = []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            for size in sizes:
                model = make_model(model_name, marginals).fit(X, problem(X))
                estimates.append(_probability(model._fitted.limit_state, d))
                if size < sizes[-1]:
                    batch = suggest_runs(
                        model, X, N_BATCH, threshold=0, random_state=seed
                    )
                    X = np.vstack([X, batch])
            interval = np.divide(exceedance_probability(model, 0).interval, truth)
    else:
        surrogates = active_learning(problem, X, sizes, truth, seed)
        estimates = [_probability(surrogate, d) for surrogate in surrogates]
    ratios = np.divide(estimates, truth)
    settled = np.logical_and.accumulate(np.abs(ratios[::-1] - 1) <= tolerance)[::-1]
    n_runs = sizes[settled.argmax()] if settled.any() else np.inf
    print(name, model_name, seed, *np.round([*ratios, *interval], 2), file=sys.stderr)
    return Outcome(n_runs, abs(ratios[-1] - 1), *interval)


def _cells(outcomes: list[Outcome]) -> list[str]:
    n_runs, error, low, high = np.median(outcomes, axis=0)
    cells = [f"{n_runs:.0f}" if n_runs < np.inf else "more", f"{error:.1%}"]
    if np.isnan(low):
        return [*cells, "n/a", "n/a"]
    n_held = sum(outcome.low <= 1 <= outcome.high for outcome in outcomes)
    return [*cells, f"{low:.2f} to {high:.2f}", f"{n_held} of {len(outcomes)}"]


def main() -> None:
    """Print a row for each limit state and model."""
    parser = argparse.ArgumentParser("python -m benchmarks.reliability", None, __doc__)
    parser.add_argument("--set", choices=SETS, default="guiding")
    parser.add_argument("--groups", nargs="+", choices=TOLERANCES, default=TOLERANCES)
    parser.add_argument("--models", nargs="+", choices=[*OURS, "OpenTURNS"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=1)
    args, rows = parser.parse_args(), []
    for group in args.groups:
        for problem, budget, _ in SETS[args.set][group]:
            name, tolerance = problem.name, TOLERANCES[group]
            for model in args.models or ["RegimePCE", "OpenTURNS"]:
                tasks = (
                    delayed(study)(name, model, tolerance, s) for s in range(args.seeds)
                )
                about = [name, f"{true_probability(name):.1e}", str(budget), model]
                rows.append([*about, *_cells(Parallel(args.jobs)(tasks))])
    header = ["Problem", "Probability", "Budget", "Model", "Runs needed", "Last error"]
    header += ["Interval over truth", "Held"]
    print(rst_table(f"Failure probabilities: medians of {args.seeds}", header, rows))


if __name__ == "__main__":
    main()
