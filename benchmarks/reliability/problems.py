"""Limit states that fail above 0, with probabilities that owe nothing to a surrogate.

The smooth ones are standard in structural reliability. Those named ``rp`` bear their
numbers in the public Reliability Problems Repository (RPRepo).
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.stats import norm, qmc

from sktreepce.datasets import Problem

from ..designs import Array, through_marginals
from ..problems.case import lognormal, on_cube, under


class Limit(NamedTuple):
    """A problem, its budget of runs, and its probability if that has a closed form."""

    problem: Problem
    budget: int = 100
    exact: float | None = None


def _four_branch(X: Array) -> Array:
    along, across = np.abs(X[:, 0] + X[:, 1]), np.abs(X[:, 0] - X[:, 1])
    return -np.minimum(3 + 0.1 * across**2 - along / 2**0.5, 6 / 2**0.5 - across)


def _oscillator(X: Array) -> Array:
    mass, first, second, limit, force, duration = X.T
    phase = np.sqrt((first + second) / mass) * duration / 2
    return np.abs(2 * force / (first + second) * np.sin(phase)) - 3 * limit


def _truss(X: Array) -> Array:
    """Midspan deflection past 12 cm of a 23-bar truss, by the unit-load method."""
    nodes, loaded = np.arange(0.0, 25, 2)[:, None], np.append(np.arange(2.0, 23, 4), 12)
    moments = np.minimum(nodes, loaded) * (24 - np.maximum(nodes, loaded)) / 24
    chords, diagonals = moments / 2, np.diff(moments, axis=0) / 2**0.5
    by_chords, by_diagonals = (
        length * X[:, 4:] @ (forces[:, -1] @ forces[:, :-1])
        for length, forces in ((4, chords), (8**0.5, diagonals))
    )
    return by_chords / (X[:, 0] * X[:, 2]) + by_diagonals / (X[:, 1] * X[:, 3]) - 0.12


def _rp8(X: Array) -> Array:
    return X @ [-1, -2, -2, -1, 5, 5]


def _rp14(X: Array) -> Array:
    strength, diameter, force, span, torque = X.T
    return 32 / (np.pi * diameter**3) * np.hypot(force * span / 4, torque) - strength


def _rp22(X: Array) -> Array:
    a, b = X.T
    return (a + b) / 2**0.5 - 0.1 * (a - b) ** 2 - 2.5


def _rp53(X: Array) -> Array:
    a, b = X.T
    return (a**2 + 4) * (b - 1) / 20 - np.sin(2.5 * a) - 2


def _tail_step(X: Array) -> Array:
    return np.tanh(X[:, 1]) + 0.4 * np.sin(X[:, 2]) - 2 + 4 * (X[:, 0] > 3.4)


def _tail_plane(X: Array) -> Array:
    a, b, c = X.T
    return 0.5 * np.tanh(a - c) - 1 + (2.5 + np.cos(b) / 2) * (0.8 * a + 0.6 * b > 3.6)


def _common_plane(X: Array) -> Array:
    a, b, c, d = X.T
    return a * d - 1.5 + (2 + b) * (a + b + c > 2.4)


def _buckling(X: Array) -> Array:
    load, modulus, length, _ = X.T
    sway = 0.1 * np.tanh(load / modulus)
    return np.where(load * length**2 / modulus > 3.2, 1 + sway, sway - 0.5)


def _overtopping(X: Array) -> Array:
    tide, surge, crest, width = X.T
    head = tide + surge - crest
    return np.where(head > 0, width * (1 + head), 0.0) - 1


def _ignition(X: Array) -> Array:
    temperature, richness, mass = X.T
    return np.where(temperature + 15 * richness > 685, 3 + np.sqrt(mass), 0.0) - 1.5


def _resonance(X: Array) -> Array:
    a, b, c = X.T
    return 0.3 * np.sin(2 * b) + 0.2 * c - 1 + 2 * ((a > 0.9) & (b < 0.12))


def _gumbel(mean: float, deviation: float) -> Any:
    scale = deviation * 6**0.5 / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


# fmt: off
SETS = {
    "guiding": {
        "smooth": [
            Limit(under(_four_branch, [norm()] * 2), 130),
            Limit(under(_oscillator, [
                norm(1, 0.05), norm(1, 0.1), norm(0.1, 0.01), norm(0.5, 0.05),
                norm(1, 0.2), norm(1, 0.2),
            ])),
            Limit(under(_rp22, [norm()] * 2), 60),
            Limit(under(_rp53, [norm(1.5), norm(2.5)]), 60),
        ],
        "jumps": [
            Limit(under(_tail_step, [norm()] * 4), exact=norm.sf(3.4)),
            Limit(under(_tail_plane, [norm()] * 3), exact=norm.sf(3.6)),
            Limit(on_cube(_common_plane, 4), exact=0.6**3 / 6),
            Limit(
                under(_overtopping, [
                    norm(2, 0.4), norm(0.5, 0.3), norm(4.4, 0.1), stats.uniform(5, 10),
                ]),
                exact=norm.sf(1.9 / np.linalg.norm([0.4, 0.3, 0.1])),
            ),
        ],
    },
    "check": {
        "smooth": [
            Limit(under(_truss, [
                lognormal(2.1e11, 0.1), lognormal(2.1e11, 0.1), lognormal(2e-3, 0.1),
                lognormal(1e-3, 0.1), *[_gumbel(5e4, 7.5e3)] * 6,
            ]), 130),
            Limit(under(_rp8, [
                *[lognormal(120, 0.1)] * 4, lognormal(50, 0.2), lognormal(40, 0.2),
            ]), 60),
            Limit(under(_rp14, [
                stats.uniform(70, 10), norm(39, 0.1), _gumbel(1500, 350),
                norm(400, 0.1), norm(250_000, 35_000),
            ])),
        ],
        "jumps": [
            Limit(
                under(_buckling, [stats.lognorm(s) for s in (0.25, 0.15, 0.05, 0.3)]),
                exact=norm.sf(np.log(3.2) / np.linalg.norm([0.25, 0.15, 0.1])),
            ),
            Limit(
                under(_ignition, [norm(600, 20), norm(0, 1), stats.lognorm(0.3)]),
                exact=norm.sf(85 / np.hypot(20, 15)),
            ),
            Limit(on_cube(_resonance, 3), exact=0.1 * 0.12),
        ],
    },
}
# fmt: on
LIMITS = {
    limit.problem.name: limit
    for groups in SETS.values()
    for group in groups.values()
    for limit in group
}


@cache
def true_probability(name: str) -> float:
    """Return the closed form, or the share of failures among 2^22 Sobol' points."""
    problem, _, exact = LIMITS[name]
    if exact is not None:
        return exact
    marginals = problem.distributions
    points = qmc.Sobol(len(marginals), rng=0)
    blocks = (
        through_marginals(points.random(2**18) + 2.0**-31, marginals) for _ in range(16)
    )
    return float(np.mean([np.mean(problem(X) > 0) for X in blocks]))
