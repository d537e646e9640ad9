"""Correlated inputs: failure probabilities from chosen runs, and Shapley effects.

A study adds eight batches of 10 runs to a first design of 40. Shapley effects of one
fitted model are set beside a plain double Monte Carlo loop that gets the same time.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy import stats
from scipy.special import ndtr, ndtri
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

import sktreepce
from sktreepce import InputDistribution, RegimePCERegressor
from sktreepce._model.interface import Function
from sktreepce._sensitivity.sampled import SampledShares
from sktreepce._wrappers.surrogate import unwrap

from .accuracy import rst_table
from .designs import Array

_N_FIRST, _N_BATCHES, _BATCH = 40, 8, 10
_N_TRUE, _N_AT_ONCE, _SCORES = 2**24, 2**20, np.linspace(-6, 6, 4001)


class Case(NamedTuple):
    """Marginals, the first two's correlation, an output with a jump, and its limit."""

    marginals: list[Any]
    correlation: float
    function: Callable[..., Array]
    threshold: float


def _levee(discharge: Array, sea: Array, strickler: Array, crest: Array) -> Array:
    level = 0.7 * sea + (discharge / (7.5 * strickler)) ** 0.6
    return level + 0.35 * (level > 4.3) - crest


def _mooring(wind: Array, waves: Array, strength: Array) -> Array:
    """A line snaps, and its neighbour takes the load: the failure is the jump."""
    load = (wind / 25) ** 2 + waves / 4
    return load / strength * np.where(load > strength, 1.6, 1.0)


def _slope(
    rain: Array, table: Array, cohesion: Array, friction: Array, load: Array
) -> Array:
    """A drain floods, far from the limit."""
    pressure = 0.3 * rain + table + 0.8 * (rain + 2 * table > 5.5)
    return (load + pressure) / (cohesion + 6 * np.tan(friction))


CASES = {
    "levee": Case(
        [
            stats.gumbel_r(650, 150),
            stats.norm(1.2, 0.25),
            stats.triang(0.5, 25, 15),
            stats.uniform(4.6, 1),
        ],
        0.7,
        _levee,
        0.0,
    ),
    "mooring": Case(
        [
            stats.weibull_min(2.5, scale=18),
            stats.lognorm(0.35, scale=3),
            stats.norm(4.65, 0.4),
        ],
        0.8,
        _mooring,
        1.3,
    ),
    "slope": Case(
        [
            stats.gamma(2),
            stats.norm(1, 0.4),
            stats.lognorm(0.2, scale=3),
            stats.uniform(0.45, 0.2),
            stats.norm(3, 0.3),
        ],
        0.6,
        _slope,
        1.42,
    ),
}


def _truth(case: Case) -> float:
    """Count the failures among Sobol' points, with tabulated quantile functions."""
    points, scores, n_failed = qmc.Sobol(len(case.marginals), rng=0), _SCORES, 0
    tables = [marginal.ppf(ndtr(scores)) for marginal in case.marginals]
    for _ in range(_N_TRUE // _N_AT_ONCE):
        Z = ndtri(points.random(_N_AT_ONCE)).T
        Z[1] = case.correlation * Z[0] + (1 - case.correlation**2) ** 0.5 * Z[1]
        y = case.function(
            *(np.interp(z, scores, x) for z, x in zip(Z, tables, strict=True))
        )
        n_failed += np.sum(y > case.threshold)
    return n_failed / _N_TRUE


def _study(case: Case, seed: int) -> tuple[float, float, float]:
    inputs = InputDistribution(case.marginals, correlation={0: {1: case.correlation}})
    X = sktreepce.initial_runs(inputs, _N_FIRST, random_state=seed)
    model, threshold = RegimePCERegressor(distributions=inputs), case.threshold
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for _ in range(_N_BATCHES):
            model.fit(X, case.function(*X.T))
            batch = sktreepce.suggest_runs(
                model, X, _BATCH, threshold=threshold, random_state=seed
            )
            X = np.vstack([X, batch])
        found = sktreepce.exceedance_probability(
            model.fit(X, case.function(*X.T)), threshold
        )
    return found.probability, *found.interval


def probabilities(n_seeds: int, n_jobs: int) -> str:
    """Tabulate each case's estimates over the truth."""
    rows = []
    for name, case in CASES.items():
        truth = _truth(case)
        calls = (delayed(_study)(case, seed) for seed in range(n_seeds))
        found, low, high = np.transpose(Parallel(n_jobs)(calls)) / truth
        rows.append(
            [
                name,
                f"{truth:.1e}",
                ", ".join(f"{ratio:.2f}" for ratio in found),
                f"{np.sum(abs(found - 1) <= 0.1)} of {n_seeds}",
                f"{np.median(low):.2f} to {np.median(high):.2f}",
                f"{np.sum((low <= 1) & (high >= 1))} of {n_seeds}",
            ]
        )
    header = [
        "Problem",
        "Probability",
        "Estimates over truth",
        "Within 10%",
        "Median interval",
        "It holds",
    ]
    return rst_table("Failure probabilities after 120 chosen runs", header, rows)


def _profile(t: Array) -> Array:
    return t + 0.3 * t**2 + 2.0 * (t > 0.5)


def _true_effects(slopes: Array, matrix: Array) -> Array:
    """Return the Shapley effects of a profile of a standard normal sum of the inputs.

    A group's closed variance depends only on the share of the sum that it explains.
    """
    t = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    shares = np.linspace(0, 1, 101)
    closed = [
        _profile(s**0.5 * t[:, None] + (1 - s) ** 0.5 * t).mean(axis=1).var()
        for s in shares
    ]
    rng, effects = np.random.default_rng(0), np.zeros(len(slopes))
    for order in (rng.permutation(len(slopes)) for _ in range(50_000)):
        factor = np.linalg.cholesky(matrix[np.ix_(order, order)])
        explained = np.cumsum((slopes[order] @ factor) ** 2)
        effects[order] += np.diff(np.interp(explained, shares, closed), prepend=0)
    return effects / effects.sum()


def _double_loop(model: Any, matrix: Array, seconds: float) -> Array:
    """Estimate the effects as Song, Nelson and Staum (2016) do."""
    rng, d, end = np.random.default_rng(0), len(matrix), time.process_time() + seconds
    effects, n_outer = np.zeros(d), 50
    variance = model.predict(rng.multivariate_normal(np.zeros(d), matrix, 20_000)).var()
    while time.process_time() < end:
        order = rng.permutation(d)
        # By the number of inputs that are given, the outer point and the inner one.
        U = rng.standard_normal((d - 1, n_outer, 3, d))
        U = np.where(np.tri(d - 1, d, dtype=bool)[:, None, None], U[:, :, :1], U)
        X = U @ np.linalg.cholesky(matrix[np.ix_(order, order)]).T
        y = model.predict(X.reshape(-1, d)[:, np.argsort(order)]).reshape(U.shape[:3])
        effects[order] -= np.diff([variance, *y.var(axis=2, ddof=1).mean(axis=1), 0])
    return effects / effects.sum()


class _Exact(Function):
    """Costs what a fitted model does, but gives the function that it was fitted to."""

    def __init__(self, model: Function, slopes: Array) -> None:
        self._model, self._slopes = model, slopes
        self.distribution, self.offset, self.scale = model.distribution, 0.0, 1.0

    @property
    def n_coefficients(self) -> int:
        return self._model.n_coefficients

    def predict(self, X: Array) -> Array:
        return 0 * self._model.predict(X) + _profile(X @ self._slopes)


def shapley() -> str:
    """Tabulate the time and the largest error of both estimators."""
    rows = []
    for d, n_runs in (10, 500), (30, 1000):
        matrix = 0.6 ** np.abs(np.subtract.outer(range(d), range(d)))
        slopes = np.cos(np.arange(d)) * 0.8 ** np.arange(d) + 0.03
        slopes /= (slopes @ matrix @ slopes) ** 0.5
        inputs = InputDistribution([stats.norm()] * d, correlation=matrix)
        X, truth = sktreepce.initial_runs(inputs, n_runs), _true_effects(slopes, matrix)
        model = RegimePCERegressor(distributions=inputs).fit(X, _profile(X @ slopes))
        exact, start = _Exact(unwrap(model).function, slopes), time.process_time()
        ours = SampledShares(exact).by_shapley().values
        seconds = time.process_time() - start
        found = (
            ours,
            _double_loop(exact, matrix, seconds),
            sktreepce.shapley_effects(model),
        )
        errors = (f"{np.abs(own - truth).max():.3f}" for own in found)
        rows.append(
            [*map(str, (d, n_runs, exact.n_coefficients)), f"{seconds:.1f}", *errors]
        )
    header = ["Inputs", "Runs", "Terms", "Seconds"]
    header += ["Sampling error", "The double loop's", "With the surrogate's error"]
    return rst_table(
        "Shapley effects of correlated inputs: the largest error", header, rows
    )


def main(argv: Sequence[str] | None = None) -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(
        "python -m benchmarks.dependence", description=__doc__
    )
    parts = ["probabilities", "shapley"]
    parser.add_argument("--parts", nargs="+", default=parts, choices=parts)
    parser.add_argument("--seeds", type=int, default=5, help="studies of each problem")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    args = parser.parse_args(argv)
    if "probabilities" in args.parts:
        print(probabilities(args.seeds, args.jobs))
    if "shapley" in args.parts:
        with threadpool_limits(1):
            print(shapley())


if __name__ == "__main__":
    main()
