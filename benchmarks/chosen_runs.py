"""The error after 200 chosen runs, over that after a Latin hypercube of 200.

A study starts from 80 runs and adds six batches of 20. Beside ours, a Gaussian process
adds the points of greatest posterior variance. Each is compared with itself on the
hypercube. Errors are relative MSEs at 100,000 new points, and medians over the seeds.
"""

import argparse
import sys
import warnings
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import gmean

from sktreepce import initial_runs, suggest_runs
from sktreepce.datasets import Problem

from .accuracy import OURS, make_model, rst_table
from .designs import Array
from .problems import CASES

N_FIRST, N_BATCH, N_RUNS = 80, 20, 200
# Below this, an error is rounding, and a ratio says nothing.
_LEAST_ERROR = 1e-8
# fmt: off
SETS = {
    "guiding": {
        "axis": ["grid_axis_step", "genz_discontinuous", "switched_peak"],
        "oblique": ["plane_switch_200", "curved_jump", "head_loss_200"],
        "smooth": ["piston", "genz_gaussian", "lognormal_beam"],
    },
    "check": {
        "axis": ["heat_store", "wind_turbine"],
        "oblique": ["sliding_block_200", "pull_in_200"],
        "smooth": ["hartmann", "heat_exchanger"],
    },
}
# fmt: on


class Outcome(NamedTuple):
    """Errors after both designs and, for ours, how honest the chosen one leaves it."""

    chosen: float
    hypercube: float
    honesty: float = np.nan
    coverage: float = np.nan


def least_certain(model: Any, problem: Problem, seed: int) -> Array:
    """Pick a batch among 2000 points, lowering their variances after each pick."""
    candidates = problem.sample(2000, seed)[0]
    covariance, picks = model.process_.covariance(candidates), []
    for _ in range(N_BATCH):
        picks.append(k := int(np.diag(covariance).argmax()))
        covariance -= np.outer(covariance[k], covariance[k] / covariance[k, k])
    return candidates[picks]


def study(case: str, name: str, seed: int) -> Outcome:
    """Run one model through both designs."""
    problem = CASES[case].problem
    marginals, (X_new, y_new) = (
        problem.distributions,
        problem.sample(100_000, 10**6 + seed),
    )

    def fitted(X: Array) -> Any:
        return make_model(name, marginals).fit(X, problem(X))

    def error(model: Any) -> float:
        return np.mean((model.predict(X_new) - y_new) ** 2) / y_new.var()

    X = initial_runs(marginals, N_FIRST, random_state=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        while len(X) < N_RUNS:
            model = fitted(X)
            if name in OURS:
                batch = suggest_runs(model, X, N_BATCH, random_state=seed)
            else:
                batch = least_certain(model, problem, 1000 * seed + len(X))
            X = np.vstack([X, batch])
        models = fitted(X), fitted(initial_runs(marginals, N_RUNS, random_state=seed))
    outcome = Outcome(*(max(error(model), _LEAST_ERROR) for model in models))
    if name in OURS:
        mean, std = models[0].predict(X_new[:10_000], return_std=True)
        covered = np.abs(mean - y_new[:10_000]) <= 1.96 * std + 1e-12 * y_new.std()
        expected = models[0].held_out_error_ * problem(X).var() / y_new.var()
        honesty = max(expected, _LEAST_ERROR) / outcome.chosen
        outcome = Outcome(*outcome[:2], honesty, covered.mean())
    print(case, name, seed, *(f"{v:.3g}" for v in outcome), file=sys.stderr, flush=True)
    return outcome


def main() -> None:
    """Print each problem's errors, and each group's ratio."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", choices=SETS, default="guiding")
    parser.add_argument("--groups", nargs="+", choices=SETS["check"])
    parser.add_argument("--models", nargs="+", choices=[*OURS, "GP"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    models, groups = args.models or ["RegimePCE", "GP"], args.groups or SETS[args.set]
    rows, summary = [], [[group] for group in groups]
    for name in models:
        for group, line in zip(groups, summary, strict=True):
            ratios = []
            for case in SETS[args.set][group]:
                tasks = (delayed(study)(case, name, s) for s in range(args.seeds))
                found = Outcome(*np.median(Parallel(args.jobs)(tasks), axis=0))
                ratios.append(found.chosen / found.hypercube)
                cells = [f"{v:.1e}" for v in found[:2]] + [f"{ratios[-1]:.2g}"]
                own = f"{found.honesty:.2g}", f"{found.coverage:.1%}"
                rows.append(
                    [case, name, *cells, *(own if name in OURS else ["n/a"] * 2)]
                )
            line.append(f"{gmean(ratios):.2g}")
    title = "Chosen runs' error over a hypercube's, in geometric mean"
    print(rst_table(title, ["Problems", *models], summary))
    header = ["Problem", "Model", "Chosen", "Hypercube", "Ratio"]
    print(rst_table("Each problem", [*header, "Held-out over real", "Coverage"], rows))


if __name__ == "__main__":
    main()
