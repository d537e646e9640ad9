"""The check set's physical models with regimes, and its peaks and ridges."""

import numpy as np
from scipy import special

from ..designs import Array
from .case import Group, at_ten_runs, at_two_sizes, on_box
from .check import COLUMN_STRENGTH, SLIDING_BLOCK


def _bedload(X: Array) -> Array:
    """Sediment flux by Meyer-Peter and Müller: none below a Shields number of 0.047."""
    depth, slope, grain, density, width = X.T
    shields = depth * slope / ((density - 1) * grain)
    scale = np.sqrt((density - 1) * 9.81 * grain**3)
    return 8 * width * scale * np.maximum(shields - 0.047, 0) ** 1.5


def _pull_in(X: Array) -> Array:
    """Travel of a sprung capacitor plate, which snaps onto its stop past a voltage."""
    voltage, area, stiffness, gap, stop = X.T
    load = 27 / 8 * 8.854e-12 * area * voltage**2 / (stiffness * gap**3)
    # The stable root of the cubic that balances the spring and the field.
    stable = 4 / 3 * np.sin(np.arcsin(np.sqrt(np.minimum(load, 1))) / 3) ** 2
    return gap * np.where(load < 1, stable, stop)


def _yielding_plate(X: Array) -> Array:
    """Strain of mild steel: elastic inside von Mises's ellipsoid, else plastic."""
    along, across, shear, hardening, plateau = X.T
    stress = np.sqrt(along**2 - along * across + across**2 + 3 * shear**2)
    return stress / 2.1e5 + (stress > 275) * (plateau + (stress - 275) / hardening)


def _plume(X: Array) -> Array:
    """Ground concentration of a Gaussian plume, near its axis."""
    downwind, crosswind, height, wind, rate = X.T
    wide, high = 0.08 * downwind, 0.06 * downwind / np.sqrt(1 + 0.0015 * downwind)
    shape = np.exp(-((crosswind / wide) ** 2 + (height / high) ** 2) / 2)
    return rate * shape / (np.pi * wind * wide * high)


def _resonance(X: Array) -> Array:
    """Current in a series circuit."""
    frequency, inductance, capacitance, resistance, voltage = X.T
    reactance = frequency * inductance - 1 / (frequency * capacitance)
    return voltage / np.hypot(resistance, reactance)


def _binding(X: Array) -> Array:
    """Share of receptors that two cooperating ligands fill, from their logs."""
    first, second, inhibitor, affinity, steepness = X.T
    return special.expit(steepness * (first + 0.6 * second - inhibitor - affinity))


def _differential_pair(X: Array) -> Array:
    """Output of a pair of transistors, which saturates on either side."""
    plus, minus, offset, current, load = X.T
    return current * load * np.tanh((plus - minus + offset) / 0.052)


# fmt: off
_PHYSICAL = [
    COLUMN_STRENGTH,
    SLIDING_BLOCK,
    on_box(_bedload, (0.3, 2), (5e-4, 3e-3), (5e-3, 0.03), (2.5, 2.8), (5, 25)),
    on_box(_pull_in, (4, 16), (1e-8, 4e-8), (4, 12), (1.5e-6, 2.5e-6), (0.8, 0.95)),
    on_box(
        _yielding_plate, (-330, 330), (-330, 330), (-170, 170), (8e3, 2e4), (0.01, 0.02)
    ),
]
_SHARP = [
    on_box(_plume, (400, 1500), (-150, 150), (20, 60), (2, 8), (0.5, 2)),
    on_box(_resonance, (700, 1400), (0.08, 0.12), (8e-6, 1.2e-5), (10, 25), (9, 12)),
    on_box(_binding, (-1, 1), (-1, 1), (-0.7, 0.7), (-0.4, 0.4), (4, 6)),
    on_box(
        _differential_pair, (-0.12, 0.12), (-0.12, 0.12), (-0.03, 0.03), (0.9, 1.1),
        (4, 6),
    ),
]
# fmt: on

GROUPS = {
    "regimes": Group("Physical models with regimes", at_two_sizes(_PHYSICAL)),
    "sharp": Group("Peaks and ridges at ten runs an input", at_ten_runs(_SHARP)),
}
