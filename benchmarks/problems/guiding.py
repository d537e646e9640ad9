"""The guiding set: problems that may guide the choice of defaults."""

import numpy as np
from scipy import stats

from sktreepce import datasets

from ..designs import Array
from .case import Case, Group, lognormal, on_box, on_cube, under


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


def _switched_peak(X: Array) -> Array:
    return np.where(X[:, 1] > 0.4, 1.5 * _genz_gaussian(X) + 0.2, _genz_gaussian(X))


def _noisy_switch(X: Array) -> Array:
    x1, x2, x3, x4 = X.T[:4]
    return np.where(x1 < 0.58, np.sin(3 * x2) + x3, 2 * x4**2 - x2 * x3) + x1


def _axis_step(X: Array) -> Array:
    a, b, c = X.T
    return (a > 0.37) * (1 + b) + a * np.sin(6 * c)


def _oblique_step(X: Array) -> Array:
    a, b, c = X.T
    return 2 * (a + b > 1.03) + a * np.sin(6 * c)


def _additive(X: Array) -> Array:
    return np.exp(2 * X[:, 0]) + np.cos(5 * X[:, 1]) + X[:, 2] ** 3


def _decay(X: Array) -> Array:
    """A time series for each run; the last input is the time."""
    a, b, c, d, t = X.T
    drift = 0.5 * np.sin(4 * c) * t + 0.4 * (d > 0.5)
    return (1 + a) * np.exp(-(0.5 + 2 * b) * t) + drift


def _logarithm(X: Array) -> Array:
    return np.log(X[:, 0]) + X[:, 1]


def _levelling(X: Array) -> Array:
    """Steep where skewed inputs are dense, and flat along their tails."""
    x1, x2, x3 = X.T
    return 2 * stats.chi2.cdf(x1, 1) + x3 * np.exp(-x2)


def _decades(X: Array) -> Array:
    x1, x2, x3 = np.log10(X.T)
    return x1 + 0.5 * x2 + np.tanh(x2 - x3)


def _soft_limits(X: Array) -> Array:
    x1, x2, x3, x4 = X.T
    return np.arcsinh(x1) * (1 + 0.5 * np.tanh(x2)) + np.log(x3) * x4


def _counts(X: Array) -> Array:
    count, level, switch, x4, x5 = X.T
    return np.sqrt(count) * (1 + x4) + np.sin(level + 2 * x5) + switch * x4**2


# fmt: off
_PISTON = on_box(
    _piston, (30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), (9e4, 11e4),
    (290, 296), (340, 360),
)
_OTL_CIRCUIT = on_box(
    _otl_circuit, (50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300),
)
_WING_WEIGHT = on_box(
    _wing_weight, (150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1),
    (0.08, 0.18), (2.5, 6), (1700, 2500), (0.025, 0.08),
)
_BEAM = under(_beam_deflection, [
    lognormal(0.15, 0.05), lognormal(0.3, 0.05), lognormal(5, 0.01),
    lognormal(3e10, 0.15), lognormal(1e4, 0.2),
])
_SATURATION = under(_saturation, [
    stats.lognorm(1), stats.lognorm(1), lognormal(1, 0.25), lognormal(0.1, 0.5),
])
_LOGARITHM = under(_logarithm, [stats.expon(), stats.uniform()])
_LEVELLING = under(
    _levelling, [stats.chi2(1), stats.weibull_min(0.8), stats.beta(0.5, 2)],
)
_DECADES = under(_decades, [stats.loguniform(1e-4, 1)] * 3)
_SOFT_LIMITS = under(
    _soft_limits, [stats.t(2), stats.cauchy(), stats.pareto(1.5), stats.uniform()],
)
_COUNTS = under(_counts, [
    stats.poisson(3), stats.randint(0, 4), stats.bernoulli(0.3), stats.uniform(),
    stats.uniform(),
])
# fmt: on

_MANY_RUNS = {
    "oscillatory_d4_k1": Case(datasets.oscillatory(4, 1), 2000),
    "oscillatory_d4_k4": Case(datasets.oscillatory(4, 4), 2000),
    "oscillatory_d10_k1": Case(datasets.oscillatory(10, 1), 5000),
    "genz_discontinuous": Case(on_cube(_genz_discontinuous, 6), 2000),
    "diagonal": Case(datasets.diagonal(), 2000),
    "ishigami": Case(datasets.ishigami(), 1000),
    "borehole": Case(datasets.borehole(), 500),
}

_FEW_RUNS = {
    "piston": Case(_PISTON, 300),
    "otl_circuit": Case(_OTL_CIRCUIT, 100),
    "wing_weight": Case(_WING_WEIGHT, 200),
    "robot_arm": Case(on_cube(_robot_arm, 8), 500),
    "friedman_noisy": Case(on_cube(_friedman, 10), 300, noise=0.2),
    "friedman_inert": Case(on_cube(_friedman, 20), 150),
    "genz_oscillatory": Case(on_cube(_genz_oscillatory, 5), 300),
    "genz_corner_peak": Case(on_cube(_genz_corner_peak, 5), 300),
    "genz_gaussian": Case(on_cube(_genz_gaussian, 4), 300),
    "genz_continuous": Case(on_cube(_genz_continuous, 4), 400),
    "sobol_g": Case(on_cube(_sobol_g, 8), 500),
    "pipe_friction": Case(on_box(_pipe_friction, (2.8, 5.5), (-4, -1.5)), 200),
    "oblique_jump": Case(on_cube(_oblique_jump, 4), 500),
    "curved_jump": Case(on_cube(_curved_jump, 3), 500),
    "switched_peak": Case(on_cube(_switched_peak, 4), 300),
    "noisy_switch": Case(on_cube(_noisy_switch, 8), 400, noise=0.2),
    "normal_four_branch": Case(under(_four_branch, [stats.norm()] * 2), 200),
    "normal_kink": Case(under(_normal_kink, [stats.norm()] * 6), 300),
    "lognormal_beam": Case(_BEAM, 100),
    "lognormal_saturation": Case(_SATURATION, 300),
    "river_bend": Case(datasets.river_bend(), 500),
}

_MARGINALS = {
    "exponential_log": Case(_LOGARITHM, 200, design="random"),
    "skewed_declared": Case(_LEVELLING, 200, design="random", declared=True),
    "loguniform_declared": Case(_DECADES, 150, design="random", declared=True),
    "heavy_tails": Case(_SOFT_LIMITS, 300, design="random"),
    "counts_declared": Case(_COUNTS, 150, design="random", declared=True),
}

_DESIGNS = {
    "latin_piston": Case(_PISTON, 70, design="latin_hypercube"),
    "grid_axis_step": Case(on_cube(_axis_step, 3), 500, design="grid"),
    "grid_oblique_step": Case(on_cube(_oblique_step, 3), 500, design="grid"),
    "sparse_grid_ishigami": Case(datasets.ishigami(), 177, design="sparse_grid"),
    "sweeps_additive": Case(on_cube(_additive, 4), 41, design="sweeps"),
    "saltelli_switch": Case(on_cube(_noisy_switch, 10), 384, design="saltelli"),
    "morris_wing_weight": Case(_WING_WEIGHT, 220, design="morris"),
    "long_table_decay": Case(on_cube(_decay, 5), 600, design="long_table"),
    "replicates_friedman": Case(
        on_cube(_friedman, 6), 300, noise=0.2, design="replicates"
    ),
}

GROUPS = {
    "many_runs": Group("Functions with 500 to 5000 runs", _MANY_RUNS),
    "few_runs": Group("Functions with 100 to 500 runs", _FEW_RUNS),
    "distributions": Group("Skewed, heavy-tailed and discrete inputs", _MARGINALS),
    "designs": Group("Structured designs", _DESIGNS),
}
