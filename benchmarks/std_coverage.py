"""Coverage and sharpness of the error bars, beside the Gaussian process's.

Run as ``python -m benchmarks.std_coverage [--tables FOLDER]``. New runs carry the same
noise as the training ones. Tables are cross-validated as in the accuracy benchmark. The
continuous ranked probability score (CRPS) is the mean of twice the pinball loss over
many quantiles, so that it serves a lognormal prediction too.
"""

import argparse
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import gmean, norm

from .accuracy import make_model, rst_table
from .accuracy.scoring import OURS
from .problems import CASES, SETS, Split, find_tables, make_data, table_folds

_LEVELS = np.append((np.arange(50) + 0.5) / 50, [0.025, 0.975])
# Below this, errors are rounding, and a ratio of them says nothing.
_LEAST_ERROR, _LEAST_CRPS = 1e-8, 1e-4


class Bars(NamedTuple):
    """The 95% interval's coverage, the CRPS, and the held-out over the real error."""

    coverage: float
    crps: float
    honesty: float


def judge(
    name: str, splits: Iterable[Split], marginals: list[Any] | None = None
) -> Bars:
    """Fit a model on each split, and pool its scores."""
    found = []
    for X, y, X_test, y_test in splits:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            model = make_model(name, marginals).fit(X, y)
        if name in OURS:
            mean, std = model.predict(X_test, return_std=True)
            quantiles = mean + norm.ppf(_LEVELS)[:, None] * std
            errors = model.held_out_error_, np.mean((y_test - mean) ** 2) / y.var()
        else:
            quantiles, errors = model.predict_quantiles(X_test, _LEVELS), (1.0, 1.0)
        excess = (quantiles - y_test) / y.std()
        # An exact fit misses by rounding alone.
        covered = (excess[-2] <= 1e-12) & (excess[-1] >= -1e-12)
        pinball = ((excess > 0) - _LEVELS[:, None]) * excess
        found.append((covered.mean(), 2 * pinball[:-2].mean(), *errors))
    coverage, crps, expected, real = np.mean(found, axis=0)
    honesty = max(expected, _LEAST_ERROR) / max(real, _LEAST_ERROR)
    return Bars(coverage, max(crps, _LEAST_CRPS), honesty)


def _noisy_split(name: str, seed: int) -> Split:
    X, y, X_test, y_test = make_data(name, seed, 5000)
    noise = np.random.default_rng(seed).normal(0, y_test.std(), len(y_test))
    return X, y, X_test, y_test + CASES[name].noise * noise


def _summary(model: str, found: dict[str, Bars], peer: dict[str, Bars]) -> list[str]:
    coverages, crps, honesty = np.transpose([*found.values()])
    inside = np.sum((coverages >= 0.92) & (coverages <= 0.98))
    quartiles = np.quantile(honesty, [0.25, 0.5, 0.75])
    return [
        model,
        f"{np.median(coverages):.1%}",
        *map(str, (np.sum(coverages < 0.92), inside, np.sum(coverages > 0.98))),
        f"{gmean(crps / [peer[name].crps for name in found]):.2f}",
        "{1:.2f} ({0:.2f} to {2:.2f})".format(*quartiles) if model in OURS else "n/a",
    ]


def main() -> None:
    """Print a summary for each model, and each problem's coverage."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", choices=SETS, default="guiding")
    parser.add_argument(
        "--model", "--models", nargs="+", choices=OURS, default=list(OURS)
    )
    parser.add_argument("--tables", type=Path, metavar="FOLDER")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    problems = {
        name: ([_noisy_split(name, s) for s in range(args.seeds)], case.distributions)
        for _, cases in SETS[args.set].values()
        for name, case in cases.items()
    }
    for name, path in (
        find_tables(args.tables, args.set) if args.tables else {}
    ).items():
        problems[name] = list(table_folds(path)), None
    scores = {}
    for model in [*args.model, "GP"]:
        tasks = (delayed(judge)(model, *problem) for problem in problems.values())
        scores[model] = dict(zip(problems, Parallel(args.jobs)(tasks), strict=True))
    header = ["Model", "Median", "Below 92%", "92 to 98%", "Above 98%"]
    header += ["CRPS over GP's", "Held-out over real error"]
    rows = [_summary(model, found, scores["GP"]) for model, found in scores.items()]
    print(rst_table(f"Nominal 95% bars on {len(problems)} problems", header, rows))
    rows = [
        [name, *(f"{found[name].coverage:.1%}" for found in scores.values())]
        for name in problems
    ]
    print(rst_table("Coverage on each problem", ["Problem", *scores], rows))


if __name__ == "__main__":
    main()
