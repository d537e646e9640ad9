"""The guiding set's thresholds on several inputs, and its peaks and ridges."""

import numpy as np

from sktreepce import datasets

from ..designs import Array
from .case import Group, at_ten_runs, at_two_sizes, on_box, on_cube


def _plane_switch(X: Array) -> Array:
    is_on = X[:, :4] @ [1, 0.8, -0.6, 0.5] > 0.9
    return np.where(is_on, 2 + np.sin(3 * X[:, 4]), X[:, 0] * X[:, 1])


def _ratio_switch(X: Array) -> Array:
    a, b, c, d = X.T
    return np.where((1 + a) * np.sqrt(1 + b) / (1 + c) > 1.25, 1 + d**2, 0.2 * a)


def _onset(X: Array) -> Array:
    a, b, c, d = X.T[:4]
    return np.maximum(a + b * c + 0.5 * np.sin(3 * d) - 1.1, 0) ** 1.5


def _choked_flow(X: Array) -> Array:
    """Mass flow of a gas through a nozzle, which chokes at a ratio of pressures."""
    supply, back, temperature, area, gamma = X.T
    ratio = np.maximum(back / supply, (2 / (gamma + 1)) ** (gamma / (gamma - 1)))
    expansion = ratio ** (2 / gamma) - ratio ** ((gamma + 1) / gamma)
    energy = 2 * gamma / (gamma - 1) / (287 * temperature)
    return area * supply * np.sqrt(energy * expansion)


def _head_loss(X: Array) -> Array:
    """Loss of head along a pipe, which jumps when the flow turns turbulent."""
    speed, diameter, viscosity, roughness, length = X.T
    reynolds = speed * diameter / viscosity
    rough = 1.8 * np.log10((roughness / diameter / 3.7) ** 1.11 + 6.9 / reynolds)
    friction = np.where(reynolds < 2300, 64 / reynolds, rough**-2)
    return friction * length / diameter * speed**2 / 19.62


def _weir(X: Array) -> Array:
    """Flow over a crest: none, free, or drowned by the tailwater (Villemonte)."""
    tide, surge, crest, tailwater, width = X.T
    head = np.maximum(tide + surge - crest, 0)
    drowning = np.clip((tailwater - crest) / (head + 1e-12), 0, 1)
    return 1.7 * width * head**1.5 * (1 - drowning**1.5) ** 0.385


def _budworm(X: Array) -> Array:
    """A population under predation, which ends in a refuge or in an outbreak."""
    growth, capacity, predation, size, duration = X.T
    for _ in range(200):
        eaten = predation * size**2 / (1 + size**2)
        size = size + duration / 200 * (growth * size * (1 - size / capacity) - eaten)
    return size


def _ridge(X: Array) -> Array:
    return np.tanh(4 * (X[:, :5] @ [1, 0.8, -0.6, 0.5, -0.3] - 0.7))


def _two_ridges(X: Array) -> Array:
    a, b, c, d = X.T[:4]
    return np.tanh(5 * (a + b - 1)) + 0.7 * np.tanh(4 * (c - d + 0.5 * a - 0.2))


def _ridge_and_bowl(X: Array) -> Array:
    return np.tanh(3 * (X[:, :6].sum(axis=1) - 3)) + 0.5 * X[:, 6] ** 2


def _gaussian_peak(X: Array) -> Array:
    return np.exp(-((X - [0.35, 0.6, 0.45, 0.7, 0.5]) ** 2) @ [20, 12, 8, 6, 3])


def _product_peak(X: Array) -> Array:
    return np.prod(1 / (0.04 + (X - [0.35, 0.6, 0.45, 0.7]) ** 2), axis=1)


def _corner_peak(X: Array) -> Array:
    return (1 + X @ [1.2, 1, 0.7, 0.5, 0.3, 0.2]) ** -7.0


def _lorentz_peak(X: Array) -> Array:
    return 1 / (0.05 + np.sum((X - [0.4, 0.6, 0.5, 0.3]) ** 2, axis=1))


_SWITCHES = [on_cube(_plane_switch, 5), on_cube(_ratio_switch, 4), on_cube(_onset, 5)]
# fmt: off
_PHYSICAL = [
    on_box(
        _choked_flow, (1.2e5, 4e5), (8e4, 1.15e5), (250, 400), (1e-4, 3e-4),
        (1.2, 1.67),
    ),
    on_box(_head_loss, (0.05, 0.4), (0.01, 0.03), (8e-7, 2e-6), (1e-5, 2e-4), (5, 15)),
    on_box(_weir, (1, 3), (0, 1.5), (2.2, 3), (1, 3), (10, 30)),
    on_box(_budworm, (0.4, 0.7), (7, 13), (0.8, 1.2), (0.5, 5), (60, 100)),
    datasets.river_bend(),
]
_SHARP = [
    on_cube(_ridge, 6), on_cube(_two_ridges, 5), on_cube(_ridge_and_bowl, 8),
    on_cube(_gaussian_peak, 5), on_cube(_product_peak, 4), on_cube(_corner_peak, 6),
    on_cube(_lorentz_peak, 4),
]
# fmt: on

GROUPS = {
    "switches": Group("Oblique and curved thresholds", at_two_sizes(_SWITCHES)),
    "regimes": Group("Physical models with regimes", at_two_sizes(_PHYSICAL)),
    "sharp": Group("Peaks and ridges at ten runs an input", at_ten_runs(_SHARP)),
}
