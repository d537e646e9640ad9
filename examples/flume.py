"""A flood through a 180° flume bend with a sand bed, solved by ANUGA.

The flume and the flood are those of Yen and Lee (1995), as in the Tree-PCE paper. ANUGA
solves the shallow-water and Exner equations, with Meyer-Peter–Müller bedload transport.
It has no secondary current and no slope effect on the grains, and the mesh is very
coarse. So this is a real solver with a real threshold, but no prediction of the
experiment.
"""

from typing import Any

import numpy as np

# The paper's inputs that ANUGA has, with their ranges. The diameter is in mm.
DISTRIBUTIONS = {
    "d50": (1.0, 2.0),
    "alpha_mpm": (3.0, 18.0),
    "theta_cr": (0.03, 0.06),
    "porosity": (0.22, 0.42),
    "alpha_ks": (1.0, 3.0),
}

RADIUS, WIDTH, SLOPE, STRAIGHT = 4.0, 1.0, 0.002, 3.0
BEND = np.pi * RADIUS
LENGTH = BEND + 2 * STRAIGHT
BASE_DEPTH, BASE_FLOW, PEAK_FLOW = 0.0544, 0.02, 0.053
MANNING = WIDTH * BASE_DEPTH ** (5 / 3) * SLOPE**0.5 / BASE_FLOW
PEAK_TIME, END_TIME = 6000.0, 18_000.0
# The bed moves this much faster than the water, which shortens the flood as much.
SPEED_UP = 60.0


def uniform_flow(time: float) -> tuple[float, float]:
    """Return the depth, and the discharge for a unit of width."""
    flow = np.interp(time, [0, PEAK_TIME, END_TIME], [BASE_FLOW, PEAK_FLOW, BASE_FLOW])
    return BASE_DEPTH * (flow / BASE_FLOW) ** 0.6, flow / WIDTH


def heading(along: np.ndarray) -> np.ndarray:
    """Return the direction of the flume as a complex number."""
    return np.exp(1j * np.clip(along - STRAIGHT, 0, BEND) / RADIUS)


def build_flume(n_along: int, n_across: int) -> tuple[Any, np.ndarray]:
    """Return a flume in base flow, and the distance of each triangle from its inlet."""
    import anuga

    points, triangles, edges = anuga.rectangular(n_along, n_across, LENGTH, WIDTH)
    along, across = np.transpose(points)
    outside_bend = along - STRAIGHT - np.clip(along - STRAIGHT, 0, BEND)
    bent = heading(along) * (outside_bend - 1j * (RADIUS + WIDTH / 2 - across))
    domain = anuga.Domain(np.column_stack([bent.real, bent.imag]), triangles, edges)
    domain.set_store(False)

    along = along[triangles].mean(axis=1)
    depth, flow = uniform_flow(0.0)
    for name, values in {
        "elevation": -SLOPE * along,
        "stage": depth - SLOPE * along,
        "xmomentum": flow * heading(along).real,
        "ymomentum": flow * heading(along).imag,
        "friction": np.full(len(along), MANNING),
    }.items():
        domain.set_quantity(name, values, location="centroids")

    def end(bed: float, direction: float) -> Any:
        def state(time: float) -> list[float]:
            depth, flow = uniform_flow(time * SPEED_UP)
            return [bed + depth, direction * flow, 0.0]

        return anuga.Time_boundary(domain, function=state)

    wall = anuga.Reflective_boundary(domain)
    ends = {"left": end(0.0, 1.0), "right": end(-SLOPE * LENGTH, -1.0)}
    domain.set_boundary(ends | {"top": wall, "bottom": wall})
    return domain, along


def scour(run: dict[str, float], cells: tuple[int, int] = (48, 5)) -> float:
    """Return the mean erosion of the bend's bed, in mm; exactly 0 if no sand moved."""
    domain, along = build_flume(*cells)
    diameter = run["d50"] / 1000
    domain.initialize_sediment_operator(run["porosity"], morphological_factor=SPEED_UP)
    # A critical number of 0 lifts nothing into suspension.
    domain.add_sediment_fraction("sand", diameter, tau_c_star=0.0)
    # Only the stress on the grains moves them; this is Strickler's equation for it.
    domain.set_sediment_friction("larsen_lamb", k_s=run["alpha_ks"] * diameter)
    domain.set_bedload(
        K=run["alpha_mpm"],
        m=1.5,
        tau_c_star=run["theta_cr"],
        open_boundaries=["right"],
    )
    bed = domain.quantities["elevation"]
    before = bed.centroid_values.copy()
    for _ in domain.evolve(END_TIME / SPEED_UP, finaltime=END_TIME / SPEED_UP):
        pass
    in_bend = np.abs(along - LENGTH / 2) < BEND / 2
    erosion = np.maximum(before - bed.centroid_values, 0.0)
    return 1000 * float(np.average(erosion[in_bend], weights=domain.areas[in_bend]))
