"""The check set: problems that are run only to report, never to choose a default.

They are published test functions and small physical models, chosen to resemble users'
simulators before any of our estimators had been run on them. A problem that has guided
a change belongs in the guiding set from then on.
"""

import numpy as np
from scipy import special, stats

from ..designs import Array
from .case import Case, Group, at_ten_runs, lognormal, on_box, on_cube, under

_GRAVITY = 9.81


def _park(X: Array) -> Array:
    """Park's first function."""
    x1, x2, x3, x4 = X.T
    root = np.sqrt(x1**2 + (x2 + x3**2) * x4)
    return (root - x1) / 2 + (x1 + 3 * x4) * np.exp(1 + np.sin(x3))


def _hartmann(X: Array) -> Array:
    """Hartmann's four wells in six inputs."""
    sharpness = [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
    centres = [
        [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
        [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
        [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650],
        [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
    ]
    distances = np.sum((X[:, None] - centres) ** 2 * sharpness, axis=2)
    return -np.exp(-distances) @ [1, 1.2, 3, 3.2]


def _dette_pepelyshev(X: Array) -> Array:
    """Dette and Pepelyshev's function of eight inputs, curved in the first three."""
    x1, x2, x3 = X.T[:3]
    valley = 4 * (x1 - 2 + 8 * x2 - 8 * x2**2) ** 2 + (3 - 4 * x2) ** 2
    logs = np.log1p(np.cumsum(X[:, 2:], axis=1)[:, 1:]) @ np.arange(4, 9)
    return valley + 16 * np.sqrt(x3 + 1) * (2 * x3 - 1) ** 2 + logs


def _welch(X: Array) -> Array:
    """The screening function of Welch and others: six of twenty inputs dominate."""
    x = dict(enumerate(X.T, start=1))
    slopes = {2: 0.05, 3: 0.08, 6: -0.03, 7: 0.03, 9: -0.09, 10: -0.01, 11: -0.07}
    slopes |= {14: -0.04, 15: 0.06, 17: -0.01, 18: -0.03}
    weak = sum(slope * x[i] for i, slope in slopes.items()) + 0.25 * x[13] ** 2
    pairs = 5 * x[12] / (1 + x[1]) + 5 * (x[4] - x[20]) ** 2
    return pairs + x[5] + 40 * x[19] ** 3 - 5 * x[19] + weak


def _pollutant_spill(X: Array) -> Array:
    """Concentration in a channel, at position 1.5 and time 40, after two spills."""
    mass, diffusion, place, moment = X.T
    first, second = 4 * diffusion * 40, 4 * diffusion * (40 - moment)
    return mass * (
        np.exp(-(1.5**2) / first) / np.sqrt(np.pi * first)
        + np.exp(-((1.5 - place) ** 2) / second) / np.sqrt(np.pi * second)
    )


def _heat_exchanger(X: Array) -> Array:
    """Duty of a counterflow exchanger; `hot` and `cold` are heat capacity rates."""
    hot, cold, transfer, area, hot_inlet, cold_inlet = X.T
    conductance = transfer * area
    # This form of the effectiveness has no 0/0 at equal rates.
    balance = special.exprel(conductance * (1 / hot - 1 / cold))
    return (hot_inlet - cold_inlet) / (1 / hot + 1 / (conductance * balance))


def _heat_store(X: Array) -> Array:
    """Heat taken by a tank of wax that melts at 58 °C."""
    final, initial, mass, latent, capacity = X.T
    solid = capacity * (np.minimum(final, 58) - initial)
    return mass * (solid + (final > 58) * (latent + 1.2 * capacity * (final - 58)))


def _crop_yield(X: Array) -> Array:
    """Yield under piecewise linear stresses of heat, drought and salt."""
    temperature, water, salinity, nitrogen, potential = X.T
    heat = np.interp(temperature, [8, 20, 27, 40], [0, 1, 1, 0])
    drought = 1 - 1.1 * np.maximum(1 - water / 550, 0)
    salt = 1 - 0.07 * np.maximum(salinity - 2.5, 0)
    return potential * heat * drought * salt * -np.expm1(-0.015 * (nitrogen + 40))


def _wind_turbine(X: Array) -> Array:
    """Power of a turbine with cut-in, rated and cut-out wind speeds."""
    wind, density, radius, efficiency, yaw = X.T
    speed = np.minimum(wind, 12) * (wind > 3.5) * (wind < 25)
    return np.pi / 2 * density * radius**2 * efficiency * speed**3 * np.cos(yaw) ** 2


def _snowmelt(X: Array) -> Array:
    """A day's runoff: degree-day melt above 0 °C, and rain for snow above 1.5 °C."""
    temperature, precipitation, melt_rate, cover, wetness, baseflow = X.T
    melt = melt_rate * cover * np.maximum(temperature, 0)
    return (melt + precipitation * (temperature > 1.5)) * wetness**2 + baseflow


def _column_strength(X: Array) -> Array:
    """Load at which a tube fails: it buckles or it yields, whichever comes first."""
    length, radius, thickness, modulus, strength = X.T
    buckling = np.pi**2 * modulus * radius**2 / (2 * length**2)
    return 2 * np.pi * radius * thickness * np.minimum(buckling, strength)


def _sliding_block(X: Array) -> Array:
    """Acceleration of a block pushed down a slope: none until static friction fails."""
    force, mass, slope, static, kinetic_share = X.T
    drive, normal = force / mass + _GRAVITY * np.sin(slope), _GRAVITY * np.cos(slope)
    return (drive > static * normal) * (drive - kinetic_share * static * normal)


def _epidemic_peak(X: Array) -> Array:
    """Largest infected share in the SIR model; an outbreak needs a ratio above 1."""
    contacts, transmission, duration, immune, seeded = X.T
    susceptible = 1 - immune - seeded
    ratio = np.maximum(contacts * transmission * duration * susceptible, 1)
    return seeded + susceptible * (1 - (1 + np.log(ratio)) / ratio)


def _dyke_overflow(X: Array) -> Array:
    """Height of a river's yearly flood above its dyke."""
    flow, strickler, downstream, upstream, dyke, bank, length, width = X.T
    slope = (upstream - downstream) / length
    depth = (flow / (width * strickler * np.sqrt(slope))) ** 0.6
    return downstream + depth - dyke - bank


def _well_drawdown(X: Array) -> Array:
    """Theis's drawdown near a pumped well."""
    transmissivity, storage, rate, distance, days = X.T
    u = distance**2 * storage / (4 * transmissivity * days)
    return rate / (4 * np.pi * transmissivity) * special.exp1(u)


def _impact_crater(X: Array) -> Array:
    """Diameter of a transient crater, by gravity scaling."""
    size, speed, density, ground, angle = X.T
    scale = size**0.78 * speed**0.44 * _GRAVITY**-0.22
    return 1.161 * np.cbrt(density / ground * np.sin(angle)) * scale


def _lost_calls(X: Array) -> Array:
    """Share of calls that find every line busy, by Erlang's loss formula."""
    lines, sources, rate, duration = X.T
    load = sources * rate * duration
    return stats.poisson.pmf(lines, load) / stats.poisson.cdf(lines, load)


def _isolator(X: Array) -> Array:
    """Share of a vibration that a damped mount transmits, through its resonance."""
    frequency, stiffness, mass, damping = X.T
    ratio = frequency / np.sqrt(stiffness / mass)
    friction = (2 * damping * ratio) ** 2
    return np.sqrt((1 + friction) / ((1 - ratio**2) ** 2 + friction))


def _pulsed_oscillator(X: Array) -> Array:
    """Margin to yield of an undamped oscillator after a rectangular pulse."""
    mass, first, second, limit, force, duration = X.T
    frequency = np.sqrt((first + second) / mass)
    swing = 2 * force / (first + second) * np.sin(frequency * duration / 2)
    return 3 * limit - np.abs(swing)


def _solar_panel(X: Array) -> Array:
    """Power of a square metre of panel, which the sun heats and the wind cools."""
    irradiance, incidence, air, wind, efficiency = X.T
    absorbed = irradiance * (1.05 * np.cos(incidence) - 0.05)
    cell = air + absorbed / (25 + 6.84 * wind)
    return efficiency * absorbed * (1 - 0.004 * (cell - 25))


def _storm_runoff(X: Array) -> Array:
    """Runoff by the curve number, which jumps with the rain of the days before."""
    rain, curve, earlier_rain, abstraction, paved = X.T
    wetness = np.select([earlier_rain < 36, earlier_rain > 53], [2.38, 0.435], 1)
    retention = 254 * (100 / curve - 1) * wetness
    excess = np.maximum(rain - abstraction * retention, 0)
    return paved * rain + (1 - paved) * excess**2 / (excess + retention)


def _energy_cost(X: Array) -> Array:
    """Levelised cost of a power plant's energy."""
    capital, interest, years, usage, upkeep, fuel, efficiency, carbon = X.T
    annuity = interest / (1 - (1 + interest) ** -years)
    fixed = (capital * annuity + upkeep) / (8.76 * usage)
    return fixed + (fuel + 0.2 * carbon) / efficiency


def _oral_dose(X: Array) -> Array:
    """A drug's concentration in one compartment; the last input is the time."""
    dose, absorption, clearance, volume, hours = X.T
    elimination = clearance / volume
    shape = np.exp(-elimination * hours) - np.exp(-absorption * hours)
    return dose * absorption / (volume * (absorption - elimination)) * shape


def _reactor_yield(X: Array) -> Array:
    """Outflow of B from a stirred tank in which A turns to B, and B to waste."""
    temperature, residence, catalyst, feed = X.T
    warmth = 1 / 350 - 1 / temperature
    making = 0.3 * catalyst * np.exp(6000 * warmth) * residence
    losing = 0.05 * np.exp(9000 * warmth) * residence
    return feed * making / ((1 + making) * (1 + losing))


# fmt: off
_POLLUTANT_SPILL = on_box(
    _pollutant_spill, (7, 13), (0.02, 0.12), (0.01, 3), (30.01, 30.295),
)
_HEAT_EXCHANGER = on_box(
    _heat_exchanger, (1e3, 8e3), (1e3, 8e3), (300, 1200), (3, 12), (70, 120), (5, 30),
)
_HEAT_STORE = on_box(_heat_store, (35, 90), (10, 30), (80, 160), (150, 230), (1.8, 2.6))
_CROP_YIELD = on_box(_crop_yield, (12, 35), (250, 800), (0, 8), (0, 200), (8, 12))
_WIND_TURBINE = on_box(
    _wind_turbine, (0, 28), (1.1, 1.3), (40, 55), (0.35, 0.48), (-0.35, 0.35),
)
_SNOWMELT = on_box(_snowmelt, (-6, 12), (0, 40), (2, 6), (0.2, 1), (0.4, 0.95), (0, 4))
COLUMN_STRENGTH = on_box(
    _column_strength, (1, 5), (0.025, 0.06), (0.003, 0.006), (1.9e11, 2.1e11),
    (2.35e8, 4.6e8),
)
SLIDING_BLOCK = on_box(
    _sliding_block, (0, 60), (5, 15), (0, 0.4), (0.3, 0.8), (0.5, 0.8),
)
_EPIDEMIC_PEAK = on_box(
    _epidemic_peak, (4, 16), (0.02, 0.06), (3, 9), (0, 0.6), (1e-4, 5e-3),
)
_DYKE_OVERFLOW = under(_dyke_overflow, [
    stats.gamma(4, scale=335), stats.truncnorm(-15 / 8, np.inf, 30, 8),
    stats.triang(0.5, 49, 2), stats.triang(0.5, 54, 2), stats.uniform(7, 2),
    stats.triang(0.5, 55, 1), stats.triang(0.5, 4990, 20), stats.triang(0.5, 295, 10),
])
_WELL_DRAWDOWN = under(_well_drawdown, [
    stats.loguniform(20, 2000), stats.loguniform(1e-5, 1e-2), lognormal(800, 0.3),
    stats.uniform(20, 180), stats.gamma(2, scale=10),
])
_IMPACT_CRATER = under(_impact_crater, [
    stats.pareto(2.4, scale=50), stats.lognorm(0.6, 11e3, 8e3), lognormal(3000, 0.3),
    stats.uniform(2200, 600), stats.beta(2, 2, scale=np.pi / 2),
])
_LOST_CALLS = under(_lost_calls, [
    stats.randint(2, 10), stats.poisson(8, loc=1), stats.gamma(4, scale=0.05),
    lognormal(3, 0.5),
])
_ISOLATOR = on_box(_isolator, (10, 60), (2e4, 6e4), (25, 50), (0.15, 0.4))
_PULSED_OSCILLATOR = under(_pulsed_oscillator, [
    stats.norm(1, 0.05), stats.norm(1, 0.1), stats.norm(0.1, 0.01),
    stats.norm(0.5, 0.05), stats.norm(1, 0.2), stats.norm(1, 0.2),
])
_SOLAR_PANEL = on_box(
    _solar_panel, (400, 1000), (0, 1.1), (-5, 40), (0, 10), (0.17, 0.22),
)
_STORM_RUNOFF = on_box(
    _storm_runoff, (20, 150), (55, 90), (0, 80), (0.05, 0.2), (0, 0.4),
)
_ENERGY_COST = on_box(
    _energy_cost, (700, 1400), (0.03, 0.12), (15, 40), (0.2, 0.85), (15, 40), (15, 45),
    (0.4, 0.6), (0, 100),
)
_ORAL_DOSE = on_box(_oral_dose, (200, 400), (0.5, 2.5), (2, 8), (25, 50), (0.5, 12))
_REACTOR_YIELD = on_box(_reactor_yield, (320, 390), (2, 20), (0.5, 2), (0.8, 1.2))
# fmt: on

_SMOOTH = at_ten_runs(
    [
        on_cube(_park, 4),
        _POLLUTANT_SPILL,
        on_cube(_hartmann, 6),
        _HEAT_EXCHANGER,
        on_cube(_dette_pepelyshev, 8),
        on_box(_welch, *[(-0.5, 0.5)] * 20),
    ]
)

_JUMPS = {
    "heat_store": Case(_HEAT_STORE, 100, design="latin_hypercube"),
    "crop_yield": Case(_CROP_YIELD, 200, design="latin_hypercube"),
    "wind_turbine": Case(_WIND_TURBINE, 200, design="random"),
    "snowmelt": Case(_SNOWMELT, 300, noise=0.05, design="random"),
}

_THRESHOLDS = {
    "column_strength": Case(COLUMN_STRENGTH, 200, design="latin_hypercube"),
    "sliding_block": Case(SLIDING_BLOCK, 400, design="random"),
    "epidemic_peak": Case(_EPIDEMIC_PEAK, 150, design="latin_hypercube"),
}

_MARGINALS = {
    "dyke_overflow": Case(_DYKE_OVERFLOW, 100, design="random", declared=True),
    "well_drawdown": Case(_WELL_DRAWDOWN, 200, design="random", declared=True),
    "impact_crater": Case(_IMPACT_CRATER, 150, design="random"),
    "lost_calls": Case(_LOST_CALLS, 200, design="random"),
}

_DESIGNS = {
    "grid_isolator": Case(_ISOLATOR, 500, design="grid"),
    "sparse_grid_oscillator": Case(_PULSED_OSCILLATOR, 85, design="sparse_grid"),
    "sweeps_solar_panel": Case(_SOLAR_PANEL, 51, design="sweeps"),
    "saltelli_runoff": Case(_STORM_RUNOFF, 448, design="saltelli"),
    "morris_energy_cost": Case(_ENERGY_COST, 180, design="morris"),
    "long_table_dose": Case(_ORAL_DOSE, 400, design="long_table"),
    "replicates_reactor": Case(_REACTOR_YIELD, 250, noise=0.15, design="replicates"),
}

GROUPS = {
    "smooth": Group("Smooth functions at ten runs an input", _SMOOTH),
    "jumps": Group("Jumps and kinks along the axes", _JUMPS),
    "thresholds": Group("Thresholds on several inputs", _THRESHOLDS),
    "distributions": Group("Skewed, heavy-tailed and discrete inputs", _MARGINALS),
    "designs": Group("Structured designs", _DESIGNS),
}
