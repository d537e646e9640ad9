"""The problems and tables of the accuracy benchmark."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from sklearn.model_selection import KFold

from sktreepce import datasets
from sktreepce.datasets import Problem

Array = NDArray[np.float64]
Split = tuple[Array, Array, Array, Array]

N_TEST = 20_000


@dataclass(frozen=True)
class Case:
    """A problem with a budget of simulator runs.

    Attributes
    ----------
    problem : Problem
        The function and its input laws.
    n_samples : int
        Training rows.
    noise : float
        Standard deviation of the training noise, over that of the function.
    tree_target, sum_target : float or None
        Relative MSE that one default tree, and a default sum of trees, aim for.
    """

    problem: Problem
    n_samples: int
    noise: float = 0.0
    tree_target: float | None = None
    sum_target: float | None = None


def _problem(function: Callable[[Array], Array], laws: list[Any]) -> Problem:
    names = [f"x{i + 1}" for i in range(len(laws))]
    return Problem(function.__name__.lstrip("_"), function, names, laws)


def _on_box(function: Callable[[Array], Array], *box: tuple[float, float]) -> Problem:
    return _problem(function, [stats.uniform(low, high - low) for low, high in box])


def _on_cube(function: Callable[[Array], Array], d: int) -> Problem:
    return _problem(function, [stats.uniform()] * d)


def _genz_discontinuous(X: Array) -> Array:
    inside = (X[:, 0] < 0.62) & (X[:, 1] < 0.71)
    return np.exp(X @ [1.5, 1.2, 0.9, 0.6, 0.4, 0.2]) * inside


def _piston(X: Array) -> Array:
    """Cycle time of a piston."""
    mass, area, volume, spring, pressure, ambient, filling = X.T
    force = pressure * area + 19.62 * mass - spring * volume / area
    gas = pressure * volume * ambient / filling
    swept = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / swept**2))


def _otl_circuit(X: Array) -> Array:
    """Midpoint voltage of a push-pull circuit with no output transformer."""
    rb1, rb2, rf, rc1, rc2, beta = X.T
    gain = beta * (rc2 + 9)
    base = 12 * rb2 / (rb1 + rb2)
    return ((base + 0.74) * gain + 11.35 * rf + 0.74 * rf * gain / rc1) / (gain + rf)


def _wing_weight(X: Array) -> Array:
    """Weight of a light aircraft's wing."""
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = X.T
    cosine = np.cos(np.radians(sweep))
    shape = (
        (aspect / cosine**2) ** 0.6 * taper**0.04 / (100 * thickness / cosine) ** 0.3
    )
    loading = fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * area**0.758 * shape * loading + area * paint


def _robot_arm(X: Array) -> Array:
    """Reach of a planar arm: four segment lengths, then four angles in turns."""
    directions = np.exp(2j * np.pi * np.cumsum(X[:, 4:], axis=1))
    return np.abs(np.sum(X[:, :4] * directions, axis=1))


def _friedman(X: Array) -> Array:
    """Friedman's first function; inputs past the fifth are inert."""
    x1, x2, x3, x4, x5 = X.T[:5]
    return 10 * np.sin(np.pi * x1 * x2) + 20 * (x3 - 0.5) ** 2 + 10 * x4 + 5 * x5


def _genz_oscillatory(X: Array) -> Array:
    return np.cos(2 * np.pi * 0.3 + X @ [3.0, 2.4, 1.8, 1.2, 0.6])


def _genz_corner_peak(X: Array) -> Array:
    return (1 + X @ [0.6, 0.5, 0.35, 0.25, 0.15]) ** -6.0


def _genz_gaussian(X: Array) -> Array:
    return np.exp(-((X - [0.35, 0.6, 0.45, 0.7]) ** 2) @ [9.0, 6.0, 4.0, 2.0])


def _genz_continuous(X: Array) -> Array:
    return np.exp(-np.abs(X - [0.42, 0.66, 0.27, 0.55]) @ [3.0, 2.0, 1.5, 1.0])


def _sobol_g(X: Array) -> Array:
    a = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
    return np.prod((np.abs(4 * X - 2) + a) / (1 + a), axis=1)


def _pipe_friction(X: Array) -> Array:
    """Darcy factor from log10 of Reynolds and roughness: laminar, then Haaland."""
    reynolds, roughness = 10 ** X.T[:2]
    turbulent = (1.8 * np.log10((roughness / 3.7) ** 1.11 + 6.9 / reynolds)) ** -2.0
    return np.where(reynolds < 2300, 64 / reynolds, turbulent)


def _oblique_jump(X: Array) -> Array:
    x1, x2, x3, x4 = X.T
    return np.sin(2 * x1) + x3 * x4 + (1 + x4) * (x1 + 0.7 * x2 - 0.5 * x3 > 0.65)


def _curved_jump(X: Array) -> Array:
    x1, x2, x3 = X.T
    return np.where(np.hypot(x1 - 0.45, x2 - 0.55) < 0.35, 2 + x1 * x3, x2 - x3**2)


def _four_branch(X: Array) -> Array:
    """Margin of a series system: the least of four, so with oblique kinks."""
    along, across = np.abs(X[:, 0] + X[:, 1]), np.abs(X[:, 0] - X[:, 1])
    return np.minimum(3 + 0.1 * across**2 - along / 2**0.5, 6 / 2**0.5 - across)


def _normal_kink(X: Array) -> Array:
    x1, x2, x3, x4 = X.T[:4]
    return np.maximum(x1 - 0.4, 0) * (2 + np.tanh(x2)) + np.abs(x3 + 0.7) + 0.3 * x4


def _beam_deflection(X: Array) -> Array:
    """Midspan deflection of a simply supported beam under a uniform load."""
    width, height, length, modulus, load = X.T
    return 5 * load * length**4 / (32 * modulus * width * height**3)


def _saturation(X: Array) -> Array:
    """Monod growth on the scarcer of two nutrients, less a decay rate."""
    first, second, rate, decay = X.T
    return rate * np.minimum(first / (1 + first), second / (0.5 + second)) - decay


def _noisy_switch(X: Array) -> Array:
    x1, x2, x3, x4 = X.T[:4]
    return np.where(x1 < 0.58, np.sin(3 * x2) + x3, 2 * x4**2 - x2 * x3) + x1


def _lognormal(mean: float, variation: float) -> Any:
    spread = 1 + variation**2
    return stats.lognorm(np.sqrt(np.log(spread)), scale=mean / np.sqrt(spread))


TARGET_CASES = {
    "oscillatory_d4_k1": Case(
        datasets.oscillatory(4, 1), 2000, tree_target=1.2e-3, sum_target=4e-4
    ),
    "oscillatory_d4_k4": Case(
        datasets.oscillatory(4, 4), 2000, tree_target=1e-2, sum_target=1e-3
    ),
    "oscillatory_d10_k1": Case(datasets.oscillatory(10, 1), 5000, sum_target=5e-4),
    "genz_discontinuous": Case(
        _on_cube(_genz_discontinuous, 6), 2000, tree_target=6e-3
    ),
    "diagonal": Case(datasets.diagonal(), 2000, sum_target=8e-3),
    "ishigami": Case(datasets.ishigami(), 1000, tree_target=1e-5, sum_target=1e-8),
    "borehole": Case(datasets.borehole(), 500, tree_target=2e-5, sum_target=2e-6),
}

# fmt: off
_PISTON = _on_box(
    _piston, (30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), (9e4, 11e4),
    (290, 296), (340, 360),
)
_OTL_CIRCUIT = _on_box(
    _otl_circuit, (50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300),
)
_WING_WEIGHT = _on_box(
    _wing_weight, (150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1),
    (0.08, 0.18), (2.5, 6), (1700, 2500), (0.025, 0.08),
)
_BEAM = _problem(_beam_deflection, [
    _lognormal(0.15, 0.05), _lognormal(0.3, 0.05), _lognormal(5, 0.01),
    _lognormal(3e10, 0.15), _lognormal(1e4, 0.2),
])
_SATURATION = _problem(_saturation, [
    stats.lognorm(1), stats.lognorm(1), _lognormal(1, 0.25), _lognormal(0.1, 0.5),
])
# fmt: on

WIDER_CASES = {
    "piston": Case(_PISTON, 300),
    "otl_circuit": Case(_OTL_CIRCUIT, 100),
    "wing_weight": Case(_WING_WEIGHT, 200),
    "robot_arm": Case(_on_cube(_robot_arm, 8), 500),
    "friedman_noisy": Case(_on_cube(_friedman, 10), 300, noise=0.2),
    "friedman_inert": Case(_on_cube(_friedman, 20), 150),
    "genz_oscillatory": Case(_on_cube(_genz_oscillatory, 5), 300),
    "genz_corner_peak": Case(_on_cube(_genz_corner_peak, 5), 300),
    "genz_gaussian": Case(_on_cube(_genz_gaussian, 4), 300),
    "genz_continuous": Case(_on_cube(_genz_continuous, 4), 400),
    "sobol_g": Case(_on_cube(_sobol_g, 8), 500),
    "pipe_friction": Case(_on_box(_pipe_friction, (2.8, 5.5), (-4, -1.5)), 200),
    "oblique_jump": Case(_on_cube(_oblique_jump, 4), 500),
    "curved_jump": Case(_on_cube(_curved_jump, 3), 500),
    "noisy_switch": Case(_on_cube(_noisy_switch, 8), 400, noise=0.2),
    "normal_four_branch": Case(_problem(_four_branch, [stats.norm()] * 2), 200),
    "normal_kink": Case(_problem(_normal_kink, [stats.norm()] * 6), 300),
    "lognormal_beam": Case(_BEAM, 100),
    "lognormal_saturation": Case(_SATURATION, 300),
    "river_bend": Case(datasets.river_bend(), 500),
}

CASES = TARGET_CASES | WIDER_CASES


def make_data(name: str, seed: int = 0, n_test: int = N_TEST) -> Split:
    """Draw ``(X, y, X_test, y_test)`` for one of `CASES`; `y_test` has no noise."""
    case = CASES[name]
    rng = np.random.RandomState(seed)
    X, y = case.problem.sample(case.n_samples, rng)
    y = y + case.noise * y.std() * rng.standard_normal(len(y))
    return X, y, *case.problem.sample(n_test, rng)


def table_folds(path: Path | str) -> Iterator[Split]:
    """Yield three shuffled folds of a CSV with a header row and the target last."""
    table = np.loadtxt(path, delimiter=",", skiprows=1, encoding="utf-8")
    X, y = table[:, :-1], table[:, -1]
    for train, test in KFold(3, shuffle=True, random_state=0).split(X):
        yield X[train], y[train], X[test], y[test]
