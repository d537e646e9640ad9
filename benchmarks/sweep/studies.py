"""Draw a random study: its distributions, design, function and estimator."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import stats

import sktreepce

from ..designs import DESIGNS, Array, new_points, through_marginals
from .dependence import Link, draw_link
from .functions import FUNCTIONS, Function, Simulator

# Both lists take turns, so their lengths share no factor. The recommended model and
# the commonest design come up most often.
ESTIMATORS = (
    *("RegimePCERegressor", "TreePCERegressor", "RegimePCERegressor", "PCERegressor"),
    *("TreePCESumRegressor", "RegimePCERegressor", "FieldPCERegressor", "SSERegressor"),
)
RANDOM_DESIGNS = ("random", "latin_hypercube")
TURNS = (*DESIGNS, "chosen", *RANDOM_DESIGNS, "random")
N_NEW_POINTS, _N_OUTPUTS, _N_BATCHES = 4000, 12, 2

MARGINALS: dict[str, Callable[[Generator], Any]] = {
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
    "labels": lambda r: stats.randint(0, int(r.integers(3, 6))),
}


def _feature(marginal: Any, kind: str) -> Function:
    """Return what the function sees of an input: about 0 to 1 over most of its mass."""
    if kind == "quantile":
        return marginal.cdf
    takes_log = (
        kind == "log" and marginal.support()[0] >= 0 and hasattr(marginal.dist, "pdf")
    )
    # A design can put a run on a bound at 0.
    shift = marginal.ppf(0.001) if takes_log else 0.0
    bend = (lambda x: np.log(x + shift)) if takes_log else np.asarray
    low, high = bend(marginal.ppf([0.02, 0.98]))
    return lambda x: (bend(x) - low) / (high - low)


def _shuffled(marginal: Any, r: Generator) -> Function:
    """Give each label an effect that has nothing to do with its code."""
    effects = r.random(int(marginal.support()[1]) + 1)
    return lambda x: effects[x.astype(int)]


@dataclass(frozen=True)
class Study:
    """Runs to fit, fresh points inside their ranges, and the estimator to try.

    A category's labels are whole numbers here.
    """

    seed: int
    design: str
    function: str
    marginal_names: tuple[str, ...]
    marginals: list[Any]
    declared: bool
    noise: float
    estimator: str
    features: list[Function]
    simulator: Simulator
    X: Array
    y: Array
    X_new: Array
    link: Link | None = None
    weights: Array | None = None

    @property
    def categorical(self) -> list[int]:
        """The inputs that are labels."""
        return [j for j, name in enumerate(self.marginal_names) if name == "labels"]

    @property
    def y_new(self) -> Array:
        """The outputs at the fresh points, without noise."""
        return self.simulate(self.X_new)

    def seen(self, X: Array) -> Array:
        """Return the inputs as the simulator sees them."""
        return np.column_stack([f(x) for f, x in zip(self.features, X.T, strict=True)])

    def simulate(self, X: Array) -> Array:
        """Return the outputs without noise. A field's change shape with two inputs."""
        U = self.seen(X)
        y = self.simulator.function(U)
        if self.estimator != "FieldPCERegressor":
            return y
        phases = np.linspace(0, 3, _N_OUTPUTS) + np.tanh(U[:, :1] - U[:, -1:])
        return y[:, None] * (1 + np.sin(phases) / 2)

    def model(self) -> Any:
        """Return the unfitted estimator, with any declared distributions."""
        distributions: Any = self.marginals if self.declared else None
        if self.link:
            distributions = sktreepce.InputDistribution(
                self.marginals, **self.link.stated
            )
        return getattr(sktreepce, self.estimator)(
            distributions=distributions,
            categorical_features=self.categorical,
        )

    def __str__(self) -> str:
        marginals = "/".join(self.marginal_names) + (
            " declared" if self.declared else ""
        )
        return (
            f"seed {self.seed}: {self.estimator}, {self.design} {self.X.shape}, "
            f"{self.function}, noise {self.noise:.2g}, {marginals}"
            + ", weighted" * (self.weights is not None)
            + (f", {self.link.stated}" if self.link else "")
        )


def draw_study(
    seed: int,
    max_rows: int = 500,
    estimator: str | None = None,
    is_dependent: bool = False,
    is_uneven: bool = False,
) -> Study:
    """Return study number ``seed``. Designs take turns, and by default estimators.

    Dependent inputs are declared, and their runs are sampled or chosen. If
    ``is_uneven``, the runs have uneven noise or known weights, or they pass or fail.
    """
    r = np.random.default_rng(seed)
    design = TURNS[seed % len(TURNS)]
    if is_dependent:
        design = ("random", "random", "chosen")[seed % 3]
    estimator = estimator or ESTIMATORS[seed % len(ESTIMATORS)]
    while True:
        d = int(r.choice([2, 3, 3, 4, 5] if "grid" in design else [2, 3, 3, 4, 6, 10]))
        n = int(np.exp(r.uniform(np.log(30), np.log(max_rows))))
        is_plain = r.random() < 0.25
        names = (
            ("uniform",) * d
            if is_plain
            else tuple(r.choice(list(MARGINALS), d).tolist())
        )
        marginals = [MARGINALS[name](r) for name in names]
        kinds = r.choice(["quantile", "value", "log"], d)
        features = [
            _shuffled(marginal, r) if name == "labels" else _feature(marginal, kind)
            for name, marginal, kind in zip(names, marginals, kinds, strict=True)
        ]
        function = str(r.choice(list(FUNCTIONS)))
        simulator = FUNCTIONS[function](r, d)
        noise = float(r.choice([0, 0, 0.1] if design != "replicates" else [0.1, 0.3]))
        declared = bool(r.random() < 0.5) or is_dependent

        # Ten rows a run need more rows, to make a study of any size.
        n = max(n, 100) if design in ("long_table", "replicates") else n
        if design == "chosen":
            X = through_marginals(
                DESIGNS["latin_hypercube"](max(n // 2, 25), d, r), marginals
            )
        else:
            X = through_marginals(DESIGNS[design](n, d, r), marginals)
        about = seed, design, function, names, marginals, declared, noise, estimator
        X_new, link = new_points(X, marginals, N_NEW_POINTS, r), None
        if is_dependent:
            if not (link := draw_link(marginals, r)):
                continue
            X, X_new = (
                link.sample(r.random((count, d))) for count in (len(X), N_NEW_POINTS)
            )
        study = Study(*about, features, simulator, X, np.empty(0), X_new, link)
        y = study.simulate(X)
        # No model can predict a label that it has not seen.
        has_labels = all(
            len(np.unique(X[:, j])) > marginals[j].support()[1]
            for j in study.categorical
        )
        varies = all(np.ptp(own, axis=0).all() for own in (y, study.y_new))
        if len(np.unique(X, axis=0)) >= 10 and varies and has_labels:
            break
    if design == "chosen":
        X = _with_batches(study, r)
        y = study.simulate(X)
    if is_uneven:
        return _uneven(replace(study, X=X, y=y), r)
    y = y + noise * y.std(axis=0) * r.standard_normal(y.shape)
    return replace(study, X=X, y=y)


def _uneven(study: Study, r: Generator) -> Study:
    """Give a study without noise one of those three kinds of output, in turn."""
    X, y, kind = study.X, study.y, study.seed % 3
    level = np.quantile(y, r.uniform(0.5, 0.95))
    if (
        kind == 2
        and y.ndim == 1
        and all(np.ptp(1 * (own > level)) for own in (y, study.y_new))
    ):
        function = study.simulator.function
        outcome = Simulator(
            lambda U: 1.0 * (function(U) > level),
            lambda U: function(U)[:, None] - level,
        )
        changes = {"simulator": outcome, "estimator": "RegimePCEClassifier"}
        return replace(study, y=1.0 * (y > level), noise=0.0, **changes)
    noise = float(r.choice([0.1, 0.5]))
    sizes = np.exp(3 * (r.random(len(X)) if kind else stats.rankdata(X[:, 0]) / len(X)))
    sizes /= np.sqrt(np.mean(sizes**2))
    y = y + noise * y.std(axis=0) * (sizes * r.standard_normal(y.shape).T).T
    if not kind:
        return replace(study, y=y, noise=noise)
    # A weighted error holds the harmonic mean of the variances.
    weights = sizes**-2
    return replace(study, y=y, noise=noise / weights.mean() ** 0.5, weights=weights)


def _with_batches(study: Study, r: Generator) -> Array:
    """Double the runs with `suggest_runs`, for the whole model or for an upper tail."""
    X, model = study.X, replace(study, declared=True).model()
    size, y = len(X) // _N_BATCHES, study.y_new
    threshold = np.quantile(y, 0.95) if r.random() < 0.5 and y.ndim == 1 else None
    for _ in range(_N_BATCHES):
        # Discrete inputs may have too few combinations left for another batch.
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            model.fit(X, study.simulate(X))
            batch = sktreepce.suggest_runs(model, X, size, threshold=threshold)
            X = np.vstack([X, batch]).astype(float)
    return X
