"""Draw a random study: its laws, design, function and estimator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import stats

import sktreepce

from ..designs import DESIGNS, Array, new_points, through_laws

ESTIMATORS = ("TreePCERegressor", "TreePCESumRegressor", "PCERegressor", "SSERegressor")
RANDOM_DESIGNS = ("random", "latin_hypercube")
N_NEW_POINTS = 4000

LAWS: dict[str, Callable[[Generator], Any]] = {
    "uniform": lambda r: stats.uniform(r.normal(0, 3), 10 ** r.uniform(-2, 2)),
    "normal": lambda r: stats.norm(r.normal(0, 10), 10 ** r.uniform(-1, 1)),
    "beta": lambda r: stats.beta(*r.uniform(0.5, 5, 2)),
    "triangular": lambda r: stats.triang(r.random()),
    "exponential": lambda r: stats.expon(scale=10 ** r.uniform(-2, 2)),
    "gamma": lambda r: stats.gamma(r.uniform(0.5, 3)),
    "weibull": lambda r: stats.weibull_min(r.uniform(0.7, 2.5)),
    "gumbel": lambda r: stats.gumbel_r(r.normal(0, 3)),
    "loguniform": lambda r: stats.loguniform(10 ** -r.uniform(1, 6), 1),
    "lognormal": lambda r: stats.lognorm(r.uniform(0.3, 1.5)),
    "student": lambda r: stats.t(r.uniform(1.5, 6)),
    "pareto": lambda r: stats.pareto(r.uniform(1.5, 4)),
    "poisson": lambda r: stats.poisson(r.uniform(1, 8)),
    "binomial": lambda r: stats.binom(int(r.integers(1, 6)), r.uniform(0.3, 0.7)),
}

Function = Callable[[Array], Array]


def _linear(r: Generator, d: int) -> Function:
    slopes = r.uniform(1, 2, d) * r.choice([-1, 1], d)
    return lambda U: U @ slopes


def _additive(r: Generator, d: int) -> Function:
    rates, phases, sizes = r.uniform(1, 6, d), r.uniform(0, 6, d), r.exponential(size=d)
    return lambda U: np.sin(rates * U + phases) @ sizes


def _product(r: Generator, d: int) -> Function:
    slopes = r.uniform(0.3, 2, d) / np.arange(1, d + 1) ** 0.5
    return lambda U: np.prod(1 + slopes * (U - 0.3), axis=1)


def _peak(r: Generator, d: int) -> Function:
    centre, widths = r.uniform(0.2, 0.8, d), r.uniform(2, 8, d) / np.arange(1, d + 1)
    return lambda U: np.exp(-((U - centre) ** 2) @ widths)


def _jump(r: Generator, d: int) -> Function:
    smooth, place = _additive(r, d), r.uniform(0.2, 0.8)
    return lambda U: 2 * (U[:, 0] > place) * (1 + U[:, -1]) + smooth(U) / 2


def _kinks(r: Generator, d: int) -> Function:
    places, sizes = r.uniform(0.2, 0.8, d), r.exponential(size=d)
    return lambda U: np.abs(U - places) @ sizes + U[:, 0] * np.maximum(U[:, -1], 0.5)


def _oblique(r: Generator, d: int) -> Function:
    slope, level = r.uniform(0.5, 1.5), r.uniform(-0.2, 0.2)
    return lambda U: (
        (U[:, 0] - 0.5 + slope * (U[:, 1] - 0.5) > level)
        + U[:, 0] * np.sin(4 * U[:, -1])
    )


def _floor(r: Generator, d: int) -> Function:
    slopes = r.uniform(0.5, 1.5, d) / np.arange(1, d + 1)
    return lambda U: np.maximum((U - 0.5) @ slopes, 0) ** 1.5


FUNCTIONS: dict[str, Callable[[Generator, int], Function]] = {
    maker.__name__[1:]: maker
    for maker in (_linear, _additive, _product, _peak, _jump, _kinks, _oblique, _floor)
}


def _feature(law: Any, kind: str) -> Function:
    """Return what the function sees of an input: about 0 to 1 over most of the law."""
    if kind == "quantile":
        return law.cdf
    takes_log = kind == "log" and law.support()[0] >= 0 and hasattr(law.dist, "pdf")
    # A design can put a run on a bound at 0.
    shift = law.ppf(0.001) if takes_log else 0.0
    bend = (lambda x: np.log(x + shift)) if takes_log else np.asarray
    low, high = bend(law.ppf([0.02, 0.98]))
    return lambda x: (bend(x) - low) / (high - low)


@dataclass(frozen=True)
class Study:
    """Runs to fit, fresh points inside their ranges, and the estimator to try."""

    seed: int
    design: str
    function: str
    law_names: tuple[str, ...]
    laws: list[Any]
    declared: bool
    noise: float
    estimator: str
    X: Array
    y: Array
    X_new: Array
    y_new: Array

    def model(self) -> Any:
        """Return the unfitted estimator, with default arguments but for the laws."""
        laws = self.laws if self.declared else None
        return getattr(sktreepce, self.estimator)(distributions=laws)

    def __str__(self) -> str:
        laws = "/".join(self.law_names) + (" declared" if self.declared else "")
        return (
            f"seed {self.seed}: {self.estimator}, {self.design} {self.X.shape}, "
            f"{self.function}, noise {self.noise}, {laws}"
        )


def draw_study(seed: int, max_rows: int = 500, estimator: str | None = None) -> Study:
    """Return study number ``seed``. Designs take turns, and by default estimators."""
    r = np.random.default_rng(seed)
    design = list(DESIGNS)[seed % len(DESIGNS)]
    estimator = estimator or ESTIMATORS[seed % 4]
    while True:
        d = int(r.choice([2, 3, 3, 4, 5] if "grid" in design else [2, 3, 3, 4, 6, 10]))
        n = int(np.exp(r.uniform(np.log(30), np.log(max_rows))))
        is_plain = r.random() < 0.25
        names = (
            ("uniform",) * d if is_plain else tuple(r.choice(list(LAWS), d).tolist())
        )
        laws = [LAWS[name](r) for name in names]
        kinds = r.choice(["quantile", "value", "log"], d)
        features = list(map(_feature, laws, kinds))
        function = str(r.choice(list(FUNCTIONS)))
        shape = FUNCTIONS[function](r, d)

        # Ten rows a run need more rows, to make a study of any size.
        n = max(n, 100) if design in ("long_table", "replicates") else n
        X = through_laws(DESIGNS[design](n, d, r), laws)
        X_new = new_points(X, laws, N_NEW_POINTS, r)
        y, y_new = (
            shape(np.column_stack([f(x) for f, x in zip(features, Z.T, strict=True)]))
            for Z in (X, X_new)
        )
        if len(np.unique(X, axis=0)) >= 10 and y.std() > 0 and y_new.std() > 0:
            break
    noise = float(r.choice([0, 0, 0.1] if design != "replicates" else [0.1, 0.3]))
    y = y + noise * y.std() * r.standard_normal(len(y))
    declared = bool(r.random() < 0.5)
    about = (seed, design, function, names, laws, declared, noise, estimator)
    return Study(*about, X, y, X_new, y_new)
