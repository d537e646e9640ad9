"""Error of the Sobol' indices against the simulator runs, on functions with jumps.

The error is the largest absolute one among the first-order and total indices, and the
median over seeds. Surrogates are fitted to a Latin hypercube and given the input
distributions. SALib samples the function itself; its base points are rounded up to a
power of 2, so it gets up to twice the runs stated. The saving is the runs with which
SALib's median error first falls to an estimator's, interpolated, over the runs that the
estimator used.
"""

import argparse
import sys
import warnings
from collections.abc import Sequence

import numpy as np
from SALib.analyze import sobol as salib_analysis
from SALib.sample import sobol as salib_sampling
from scipy.stats import qmc
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from sktreepce.datasets import Problem, diagonal, oscillatory

from .accuracy import BOX_MODELS, make_model, rst_table
from .peers import SparsePCE
from .problems import Array
from .sensitivity_problems import genz_discontinuous

# All on the unit cube.
PROBLEMS = (oscillatory(4, 1), genz_discontinuous(), diagonal())
SURROGATES = (*BOX_MODELS, "SparsePCE")
BUDGETS = (100, 300, 1000, 5000)
SALIB_SEEDS = 9


def _error(problem: Problem, first: Array, total: Array) -> float:
    truth = np.array([problem.first_order, problem.total_order])
    return float(np.abs(truth - [first, total]).max())


def _surrogate_error(name: str, problem: Problem, n_runs: int, seed: int) -> float:
    X = qmc.LatinHypercube(len(problem.feature_names), rng=seed).random(n_runs)
    y = problem(X)
    if name in BOX_MODELS:
        model = make_model(name).set_params(distributions=problem.distributions)
        indices = model.fit(X, y).sobol_indices_
        return _error(problem, indices.first_order, indices.total_order)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        pce = SparsePCE().fit(X, y / y.std())
    shares = pce.lasso_.coef_**2 / (np.sum(pce.lasso_.coef_**2) or 1.0)
    involved = pce.powers_ > 0
    alone = involved.sum(axis=1) == 1
    return _error(problem, (shares * alone) @ involved, shares @ involved)


def _salib_error(problem: Problem, n_base: int, seed: int) -> float:
    names = problem.feature_names
    space = {"num_vars": len(names), "names": names, "bounds": [[0, 1]] * len(names)}
    X = salib_sampling.sample(space, n_base, calc_second_order=False, seed=seed)
    result = salib_analysis.analyze(
        space, problem(X), calc_second_order=False, num_resamples=2, seed=seed
    )
    return _error(problem, result["S1"], result["ST"])


def _salib_curve(problem: Problem, most_runs: int) -> tuple[Array, Array]:
    """Return SALib's runs and median error, doubling until it has ``most_runs``."""
    cost = len(problem.feature_names) + 2
    bases = [2**k for k in range(3, int(np.ceil(np.log2(most_runs / cost))) + 1)]
    errors = [
        np.median([_salib_error(problem, n, seed + 1) for seed in range(SALIB_SEEDS)])
        for n in bases
    ]
    return cost * np.array(bases, dtype=np.float64), np.array(errors)


def _saving(error: float, n_runs: int, runs: Array, errors: Array) -> str:
    if error < errors.min():
        return f"> {runs[-1] / n_runs:.0f}"
    if error > errors[0]:
        return f"< {runs[0] / n_runs:.1f}"
    falling = -np.log(np.minimum.accumulate(errors))
    return f"{np.exp(np.interp(-np.log(error), falling, np.log(runs))) / n_runs:.1f}"


def _rows(problem: Problem, budgets: Sequence[int], n_seeds: int) -> list[list[str]]:
    runs, salib = _salib_curve(problem, 100 * max(budgets))
    rows = []
    for n in budgets:
        errors = [
            np.median([_surrogate_error(name, problem, n, s) for s in range(n_seeds)])
            for name in SURROGATES
        ]
        savings = [
            _saving(error, n, runs, salib) for error in errors[: len(BOX_MODELS)]
        ]
        errors += list(salib[np.searchsorted(runs, [n, 100 * n])])
        rows.append([problem.name, str(n), *(f"{e:.1e}" for e in errors), *savings])
        print(*rows[-1], file=sys.stderr)
    return rows


def main(argv: Sequence[str] | None = None) -> None:
    """Run the benchmark and print its report."""
    parser = argparse.ArgumentParser(
        "python -m benchmarks.sensitivity_error", description=__doc__
    )
    parser.add_argument("--seeds", type=int, help="designs of each size (default: 3)")
    parser.add_argument("--quick", action="store_true", help="100 runs, and one seed")
    args = parser.parse_args(argv)
    if args.seeds is None:
        args.seeds = 1 if args.quick else 3
    if args.seeds < 1:
        parser.error("--seeds must be at least 1")
    budgets = BUDGETS[:1] if args.quick else BUDGETS
    with threadpool_limits(1):
        rows = [row for p in PROBLEMS for row in _rows(p, budgets, args.seeds)]
    header = ["Problem", "Runs", *SURROGATES, "SALib", "SALib, 100 x runs"]
    header += [f"Saving, {name}" for name in BOX_MODELS]
    print(rst_table("Largest error of a first-order or total index", header, rows))


if __name__ == "__main__":
    main()
