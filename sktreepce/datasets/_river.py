"""A reduced model of bed change in a flume bend; doc/river_model.rst derives it."""

import numpy as np

from ._problem import Array, Problem, uniform_problem

_RANGES = {
    "d50": (1.0, 2.0),
    "alpha_mpm": (3.0, 18.0),
    "theta_cr": (0.03, 0.06),
    "porosity": (0.22, 0.42),
    "alpha_ks": (1.0, 3.0),
    "beta_2": (0.35, 1.5),
    "alpha_sc": (0.75, 1.0),
    "phi": (25.0, 45.0),
}

# Constants are in SI units.
_RADIUS = 4.0
_WIDTH = 1.0
_BED_SLOPE = 0.002
_OFFSET = _WIDTH / 4  # of the output point, from the centre line to the outer wall
_BASE_DEPTH = 0.0544
# The paper prints 0.002, which cannot give its depth on its slope.
_BASE_DISCHARGE = 0.02
_TIMES = (0.0, 6000.0, 18_000.0, 24_000.0)
_DISCHARGES = (_BASE_DISCHARGE, 0.053, _BASE_DISCHARGE, _BASE_DISCHARGE)
_REDUCED_GRAVITY = 1.65 * 9.81  # quartz in water
_KARMAN = 0.4
_ENGELUND = 7.0
# Divides the hydrograph's times, and is under the bed's quickest response, 200 s.
_TIME_STEP = 100.0


def river_bend() -> Problem:
    """Return a reduced model of bed change in a 180° flume bend during a flood.

    The flume, the hydrograph and the inputs are those of the Tree-PCE paper's river
    study. **The model is not the paper's TELEMAC-2D/GAIA simulation**: it follows
    the tilt of one cross-section by an ordinary differential equation. It is not
    calibrated, and its values and sensitivity indices differ from the paper's.

    The output is the bed change in metres after 400 minutes, midway between the
    centre line and the outer wall. It is negative (scour), or exactly zero where
    the flood never moves the sand. The inputs are uniform:

    =========  ============  ======================================
    Name       Range         Meaning
    =========  ============  ======================================
    d50        1 to 2        median grain diameter, in mm
    alpha_mpm  3 to 18       Meyer-Peter–Müller coefficient
    theta_cr   0.03 to 0.06  critical Shields number on a flat bed
    porosity   0.22 to 0.42  porosity of the bed
    alpha_ks   1 to 3        skin roughness over grain diameter
    beta_2     0.35 to 1.5   resistance to deviation by the slope
    alpha_sc   0.75 to 1     secondary-current coefficient
    phi        25 to 45      angle of repose, in degrees
    =========  ============  ======================================

    Returns
    -------
    Problem
        The model, which refuses inputs outside these ranges. Its moments and
        indices have no closed form, and are None.
    """
    return uniform_problem("river_bend", _bed_change, _RANGES)


def _bed_change(X: Array) -> Array:
    _check_ranges(X)
    # Blocks keep the many temporaries of a time step in the processor's cache.
    blocks = np.array_split(X, 1 + len(X) // 4096)
    tilt = np.concatenate([_final_tilt(block) for block in blocks])
    # Subtracting from 0 keeps an unmoved bed from printing as -0.
    return 0.0 - tilt * _WIDTH / np.pi * np.sin(np.pi * _OFFSET / _WIDTH)


def _check_ranges(X: Array) -> None:
    """Refuse inputs for which the fixed time step is not known to be stable."""
    for column, (name, (low, high)) in zip(X.T, _RANGES.items(), strict=True):
        rounding = 1e-6 * high
        outside = column[(column < low - rounding) | (column > high + rounding)]
        if outside.size:
            raise ValueError(
                f"river_bend needs {name} in [{low:g}, {high:g}]; got {outside[0]:g}."
            )


def _flow(time: float) -> tuple[float, float]:
    """Return the depth and speed of uniform flow, by Manning's law."""
    discharge = float(np.interp(time, _TIMES, _DISCHARGES))
    depth = _BASE_DEPTH * (discharge / _BASE_DISCHARGE) ** 0.6
    return depth, discharge / (_WIDTH * depth)


def _final_tilt(X: Array) -> Array:
    """Integrate the transverse bed slope from a flat bed, by classical Runge-Kutta."""
    d50_mm, alpha_mpm, theta_cr, porosity, alpha_ks, beta_2, alpha_sc, phi = X.T.copy()
    d50 = d50_mm / 1000
    friction = np.tan(np.radians(phi))
    log_roughness = np.log(alpha_ks * d50)
    grain_speed = np.sqrt(_REDUCED_GRAVITY * d50)
    exner = (np.pi / _WIDTH) ** 2 / (1 - porosity)

    def rate(time: float, tilt: Array) -> Array:
        depth, speed = _flow(time)
        shear_speed = _KARMAN * speed / (np.log(12 * depth) - log_roughness)
        root_shields = shear_speed / grain_speed
        # Soulsby: on a sloping bed, gravity helps to start the grains.
        slope_factor = (np.sqrt(friction**2 - tilt**2) - _BED_SLOPE) / (
            friction * np.sqrt(1 + _BED_SLOPE**2 + tilt**2)
        )
        excess = np.maximum(root_shields**2 - theta_cr * slope_factor, 0)
        bedload = alpha_mpm * grain_speed * d50 * excess * np.sqrt(excess)
        # The secondary current turns grains inwards; the tilt turns them back.
        tangent = _ENGELUND * depth / (alpha_sc * _RADIUS) - tilt / (
            beta_2 * root_shields
        )
        return exner * bedload * tangent / np.sqrt(1 + tangent**2)

    tilt, step = np.zeros(len(X)), _TIME_STEP
    for time in np.arange(0, _TIMES[-1], step).tolist():
        k1 = rate(time, tilt)
        k2 = rate(time + step / 2, tilt + step / 2 * k1)
        k3 = rate(time + step / 2, tilt + step / 2 * k2)
        k4 = rate(time + step, tilt + step * k3)
        tilt += step / 6 * (k1 + 2 * (k2 + k3) + k4)
    return tilt
