"""Weights, uneven noise, replicates and crashes, with the regime model by default.

Errors are mean squared errors against the simulator's mean, and ratios of them are
geometric means over the seeds.
"""

import argparse
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import gmean, norm

from sktreepce import initial_runs, suggest_runs

from .accuracy import make_model, rst_table
from .accuracy.scoring import OURS
from .designs import Array
from .peers.noisy_process import HeteroscedasticProcess, KnownNoiseProcess

Function = Callable[[Array], Array]
_N_NEW = 4000

# Each function, with its inputs and its runs.
FUNCTIONS: dict[str, tuple[Function, int, int]] = {
    "wave": (lambda X: np.sin(3 * X[:, 0]) + X[:, 1], 2, 200),
    "product": (
        lambda X: 2 * np.sin(3 * X[:, 0] * X[:, 1]) + X[:, 2] ** 2 + X[:, 3],
        6,
        300,
    ),
    "axis jump": (lambda X: X[:, 0] * X[:, 2] + (X[:, 1] > 0.6), 3, 300),
    "oblique jump": (lambda X: X[:, 2] ** 2 + (X[:, 0] + X[:, 1] > 1.1), 3, 300),
}
# The standard deviation of the noise.
NOISES: dict[str, Function] = {
    "ramp": lambda X: 0.02 + 0.38 * X[:, 0],
    "step": lambda X: np.where(X[:, 1] < 0.45, 0.04, 0.3),
    "two inputs": lambda X: 0.02 * np.exp(1.5 * (X[:, 0] + X[:, 1])),
}
# Where a simulator crashes: about a quarter of the box each.
CRASHES: dict[str, Function] = {
    "axis": lambda X: X[:, 0] > 0.75,
    "oblique": lambda X: X[:, 0] + X[:, 2] > 1.29,
    "corner": lambda X: (X[:, 0] > 0.5) & (X[:, 1] < 0.5),
    "disc": lambda X: np.hypot(X[:, 0] - 0.5, X[:, 1] - 0.6) < 0.282,
}


def _error(model: object, function: Function, d: int) -> float:
    X = np.random.default_rng(10**6).random((_N_NEW, d))
    return float(np.mean((model.predict(X) - function(X)) ** 2))


def _known(name: str, case: str, seed: int) -> list[float]:
    """Three runs in ten are ten times as precise as the others, as is known."""
    (function, d, n), rng = FUNCTIONS[case], np.random.default_rng(seed)
    X, sd = rng.random((n, d)), np.where(rng.random(n) < 0.3, 0.04, 0.4)
    y, good = function(X) + sd * rng.standard_normal(n), sd < 0.1
    ours, *others = (
        _error(model, function, d)
        for model in (
            make_model(name).fit(X, y, sd**-2),
            KnownNoiseProcess().fit(X, y, sd**2),
            make_model(name).fit(X[good], y[good]),
        )
    )
    return [ours / own for own in others]


def _more(name: str, case: str, seed: int) -> list[float]:
    """Add single runs to replicated points, and replicated points to single runs."""
    (function, d, _), rng = FUNCTIONS[case], np.random.default_rng(seed)
    n_points = 15 * (1 if case == "wave" else 3)
    X = np.vstack([rng.random((n_points, d)).repeat(100, axis=0), rng.random((65, d))])
    y = function(X) + 0.5 * rng.standard_normal(len(X))
    both, *others = (
        _error(make_model(name).fit(X[rows], y[rows]), function, d)
        for rows in (slice(None), slice(-65), slice(-65, None))
    )
    return [both / own for own in others]


def _uneven(name: str, case: str, noise: str, seed: int) -> list[float]:
    """Return the coverage of the quietest and the noisiest fifth, with no replicate."""
    (function, d, n), rng = FUNCTIONS[case], np.random.default_rng(seed)
    X, new = rng.random((2 * n, d)), rng.random((_N_NEW, d))
    y, seen = (
        function(a) + NOISES[noise](a) * rng.standard_normal(len(a)) for a in (X, new)
    )
    model, sd = make_model(name).fit(X, y), NOISES[noise](new)
    mean, std = model.predict(new, return_std=True)
    held = (np.abs(seen - mean) <= 1.96 * std)[np.argsort(sd, kind="stable")]
    misses = np.abs(np.log(model.predict_noise(new) / sd))
    return [held[: _N_NEW // 5].mean(), held[-_N_NEW // 5 :].mean(), np.median(misses)]


def _crashes(name: str, region: str, seed: int) -> float:
    """Return the share of a fourth and a fifth batch of 20 that crashes."""
    function, marginals = FUNCTIONS["oblique jump"][0], [(0, 1)] * 3
    X = initial_runs(marginals, 30, random_state=seed)
    for _ in range(5):
        failed = CRASHES[region](X)
        model = make_model(name, marginals).fit(X[~failed], function(X[~failed]))
        with warnings.catch_warnings(action="ignore"):
            X = np.vstack(
                [X, suggest_runs(model, X, 20, failed=failed, random_state=seed)]
            )
    return float(CRASHES[region](X[-40:]).mean())


def _crps(mean: Array, std: Array, y: Array) -> float:
    z = (y - mean) / std
    return float(
        np.mean(std * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5))
    )


def _queue(name: str, path: Path, seed: int) -> list[float]:
    """Keep 1 to 10 replicates of two thirds of the points, and predict the others."""
    table, rng = (
        np.loadtxt(path, delimiter=",", skiprows=1),
        np.random.default_rng(seed),
    )
    X, y = table[:, :-1], table[:, -1]
    group = np.unique(X, axis=0, return_inverse=True)[1]
    is_test = (rng.permutation(group.max() + 1) % 3 == 0)[group]
    places = np.argsort(np.argsort(group, kind="stable")) % 10
    train = ~is_test & (places < rng.integers(1, 11, group.max() + 1)[group])
    found = []
    for model in make_model(name), HeteroscedasticProcess():
        mean, std = model.fit(X[train], y[train]).predict(X[is_test], return_std=True)
        held = np.mean(np.abs(y[is_test] - mean) <= 1.96 * std)
        found += [_crps(mean, std, y[is_test]), held]
    return found


def main(argv: Sequence[str] | None = None) -> None:
    """Print a table for each part."""
    parser = argparse.ArgumentParser("python -m benchmarks.noise", description=__doc__)
    parts = ["weights", "uneven", "crashes"]
    parser.add_argument("--parts", nargs="*", default=parts, choices=parts)
    parser.add_argument(
        "--queue", type=Path, metavar="FILE", help="assemble_to_order.csv"
    )
    parser.add_argument("--model", choices=OURS, default="RegimePCE")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args(argv)

    def run(function: Callable, *about: object) -> Array:
        seeds = range(args.first, args.first + args.seeds)
        calls = (delayed(function)(args.model, *about, seed) for seed in seeds)
        return np.array(Parallel(args.jobs)(calls))

    if "weights" in args.parts:
        found = np.array(
            [gmean(np.c_[run(_known, c), run(_more, c)]) for c in FUNCTIONS]
        )
        pairs = zip([*FUNCTIONS, "Geometric mean"], [*found, gmean(found)], strict=True)
        rows = [[case, *(f"{v:.2f}" for v in own)] for case, own in pairs]
        header = ["Function", "Over the process's", "Over the precise runs'"]
        header += ["With single runs added", "With replicates added"]
        print(rst_table("Unequal runs: ratios of errors", header, rows), flush=True)
    if "uneven" in args.parts:
        rows = []
        for case, noise in zip(FUNCTIONS, [*NOISES, "ramp"], strict=True):
            quiet, noisy, miss = run(_uneven, case, noise).mean(axis=0)
            rows.append(
                [case, noise, f"{quiet:.1%}", f"{noisy:.1%}", f"{np.expm1(miss):.0%}"]
            )
        header = [
            "Function",
            "Noise",
            "Quietest fifth",
            "Noisiest fifth",
            "Error of the noise",
        ]
        print(rst_table("Uneven noise: coverage of 95% bars", header, rows), flush=True)
    if "crashes" in args.parts:
        rows = [[region, f"{run(_crashes, region).mean():.1%}"] for region in CRASHES]
        print(
            rst_table("Suggested runs that crash", ["Region", "Share"], rows),
            flush=True,
        )
    if args.queue:
        found = run(_queue, args.queue).mean(axis=0).reshape(2, 2)
        pairs = zip([args.model, "Heteroscedastic GP"], found, strict=True)
        rows = [[name, f"{crps:.4f}", f"{held:.1%}"] for name, (crps, held) in pairs]
        print(rst_table("A stochastic queue", ["Model", "CRPS", "Coverage"], rows))


if __name__ == "__main__":
    main()
