"""The classifier's Brier score, beside four peers'.

A made-up problem is scored at 20,000 new points, and a table by one stratified 3-fold
cross-validation. Scores are means over the seeds.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy.special import ndtri
from scipy.stats import gmean
from sklearn.ensemble import HistGradientBoostingClassifier, VotingClassifier
from sklearn.gaussian_process import GaussianProcessClassifier, kernels
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sktreepce import RegimePCEClassifier

from .accuracy import rst_table
from .designs import Array
from .problems import Split

_N_NEW = 20_000
MODELS = ("Ours", "Logistic", "Boosting", "Networks", "GP")


def _four_branches(U: Array, _: Array) -> Array:
    a, b = ndtri(U[:, :2]).T
    return (abs(a + b) / 2**0.5 > 1.6 + 0.1 * (a - b) ** 2) | (abs(a - b) > 2.6)


# A problem's inputs, its runs, and its failures, given uniform inputs and normal noise.
PROBLEMS: dict[str, tuple[int, int, Callable[[Array, Array], Array]]] = {
    "plane": (5, 200, lambda U, _: U[:, :3] @ [1.0, -0.7, 0.4] > 0.5),
    "power law": (
        4,
        300,
        lambda U, _: (0.2 + U[:, 0]) ** 1.7 * (0.5 + U[:, 1]) > 0.3 + U[:, 2],
    ),
    "ball": (4, 300, lambda U, _: np.linalg.norm(U[:, :3] - 0.45, axis=1) < 0.4),
    "corner": (5, 300, lambda U, _: (U[:, 0] + U[:, 1] / 2 > 0.7) & (U[:, 2] < 0.6)),
    "four branches": (2, 300, _four_branches),
    "wave": (3, 300, lambda U, _: U[:, 1] > 0.5 + 0.25 * np.sin(9 * U[:, 0])),
    "random outcome": (
        6,
        500,
        lambda U, e: 3 * U[:, 0] * U[:, 1] - U[:, 2] + 0.4 * e > 0.5,
    ),
    "rare, 20 inputs": (20, 600, lambda U, _: U[:, :4] @ [1.0, 0.8, 0.6, 0.4] > 2.1),
    "rare, curved": (15, 600, lambda U, _: U[:, 0] * U[:, 1] + U[:, 2] ** 2 / 2 > 0.95),
}


def _make(name: str, d: int) -> Any:
    if name == "Ours":
        return RegimePCEClassifier()
    tuned = {"scoring": "neg_brier_score", "cv": 3}
    settings = {"activation": "tanh", "solver": "lbfgs", "max_iter": 500, "alpha": 0.1}
    networks = [MLPClassifier((24, 24), random_state=k, **settings) for k in range(5)]
    kernel = kernels.ConstantKernel(10.0, (0.1, 1e6)) * kernels.RBF(
        [d**0.5] * d, (0.1, 1e3)
    )
    peers = {
        "Logistic": GridSearchCV(
            LogisticRegression(max_iter=1000), {"C": np.logspace(-2, 4, 7)}, **tuned
        ),
        "Boosting": GridSearchCV(
            HistGradientBoostingClassifier(min_samples_leaf=5),
            {"max_depth": [2, 4]},
            **tuned,
        ),
        "Networks": VotingClassifier(
            [(str(k), own) for k, own in enumerate(networks)], voting="soft"
        ),
        "GP": GaussianProcessClassifier(kernel),
    }
    return make_pipeline(StandardScaler(), peers[name])


def splits(problem: str | Path, seeds: range) -> Iterator[Split]:
    """Yield those of a made-up problem, or of a table."""
    if isinstance(problem, Path):
        table = np.loadtxt(problem, delimiter=",", skiprows=1)
        X, y = table[:, :-1], table[:, -1] > 0
        for train, test in StratifiedKFold(3, shuffle=True, random_state=0).split(X, y):
            yield X[train], y[train], X[test], y[test]
        return
    d, n, fails = PROBLEMS[problem]
    for rng in map(np.random.default_rng, seeds):
        X = rng.random((n + _N_NEW, d))
        y = fails(X, rng.standard_normal(len(X)))
        yield X[:n], y[:n], X[n:], y[n:]


def score(name: str, problem: str | Path, seeds: range) -> Array:
    """Return a model's Brier score, and the seconds of a fit."""
    found = []
    for X, y, X_new, y_new in splits(problem, seeds):
        with warnings.catch_warnings(action="ignore"):
            start, model = time.process_time(), _make(name, X.shape[1]).fit(X, y)
        seconds = time.process_time() - start
        found.append(
            [np.mean((model.predict_proba(X_new)[:, 1] - y_new) ** 2), seconds]
        )
    return np.mean(found, axis=0)


def main(argv: Sequence[str] | None = None) -> None:
    """Print a row for each problem."""
    parser = argparse.ArgumentParser(
        "python -m benchmarks.pass_fail", description=__doc__
    )
    parser.add_argument(
        "--tables", type=Path, metavar="FOLDER", help="CSVs, outcome last"
    )
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args(argv)
    problems = [*(sorted(args.tables.glob("*.csv")) if args.tables else []), *PROBLEMS]
    seeds = range(args.first, args.first + args.seeds)
    calls = (delayed(score)(name, own, seeds) for own in problems for name in MODELS)
    found = np.reshape(Parallel(args.jobs)(calls), (len(problems), len(MODELS), 2))
    scores, rows = found[..., 0], []
    ratios = scores[:, 0] / scores[:, 1:].min(axis=1)
    for problem, own, ratio in zip(problems, scores, ratios, strict=True):
        best = 1 + own[1:].argmin()
        cells = [f"{own[0]:.4f}", MODELS[best], f"{own[best]:.4f}", f"{ratio:.2f}"]
        rows.append([getattr(problem, "stem", problem), *cells])
    rows.append(["Geometric mean", "", "", "", f"{gmean(ratios):.2f}"])
    print(
        rst_table(
            "Brier scores", ["Problem", "Ours", "Best peer", "Its score", "Ratio"], rows
        )
    )
    seconds = [f"{own:.2f}" for own in np.median(found[..., 1], axis=0)]
    print(rst_table("Median seconds of a fit", MODELS, [seconds]))


if __name__ == "__main__":
    main()
