"""The saved form of an input's fitted law."""

from typing import Any

import numpy as np

from .._distributions.circular import CircularLaw, on_the_line
from .._distributions.joint import JointDistribution
from .._distributions.marginals import AtomicLaw, ContinuousLaw, Law, UniformLaw
from .._polynomials.warps import Warp
from .declarations import pack_distributions, unpack_distributions


def pack_law(law: Law | np.ndarray) -> dict[str, Any]:
    """Describe a law, or the table of normal scores that stands for one."""
    if isinstance(law, np.ndarray):
        return {"kind": "scores", "values": law[0], "scores": law[1]}
    if isinstance(law, UniformLaw):
        return {"kind": "uniform", "support": [*map(float, law.support)]}
    warp = {
        "center": float(law.warp.center),
        "scale": float(law.warp.scale),
        "depth": int(law.warp.depth),
    }
    if isinstance(law, ContinuousLaw):
        source = pack_distributions(law.source.law)
        saved: dict[str, Any] = {"kind": "continuous", "source": source, "warp": warp}
        if isinstance(law.source, CircularLaw):
            saved["turn_start"] = float(law.source.start)
        return saved
    if isinstance(law, AtomicLaw):
        # A sample without ties has one weight, which halves the size of its law.
        is_even = (law.weights == law.weights[0]).all()
        return {
            "kind": "atomic",
            "atoms": law.atoms,
            "weights": float(law.weights[0]) if is_even else law.weights,
            "reach": [*map(float, law.reach)],
            "warp": warp,
        }
    raise TypeError(f"The saved format has no place for a {type(law).__name__}.")


def unpack_law(saved: dict[str, Any]) -> Any:
    """Rebuild what `pack_law` described."""
    if saved["kind"] == "scores":
        return np.array([saved["values"], saved["scores"]])
    if saved["kind"] == "uniform":
        return UniformLaw(*saved["support"])
    warp = Warp(
        center=saved["warp"]["center"],
        scale=saved["warp"]["scale"],
        depth=saved["warp"]["depth"],
    )
    if saved["kind"] == "continuous":
        source = unpack_distributions(saved["source"])
        # The saved polynomials are in this warp, whichever one would be chosen now.
        return ContinuousLaw(on_the_line(source, saved.get("turn_start")), warp)
    atoms, (low, high) = np.asarray(saved["atoms"]), saved["reach"]
    return AtomicLaw(atoms, np.full(len(atoms), saved["weights"]), (low, high), warp)


def pack_distribution(distribution: JointDistribution) -> list[dict[str, Any]]:
    """Describe the distribution of a model's inputs."""
    return list(map(pack_law, distribution.laws))


def unpack_distribution(saved: list[dict[str, Any]]) -> JointDistribution:
    """Rebuild what `pack_distribution` described."""
    return JointDistribution(map(unpack_law, saved))
