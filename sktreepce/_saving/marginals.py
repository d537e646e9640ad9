"""The saved form of an input's fitted distribution."""

from typing import Any

import numpy as np

from .._distributions.circular import CircularMarginal, on_the_line
from .._distributions.constraints import Constraint
from .._distributions.dependence import Dependence
from .._distributions.joint import JointDistribution
from .._distributions.marginals import (
    AtomicMarginal,
    ContinuousMarginal,
    Marginal,
    UniformMarginal,
)
from .._polynomials.warps import Warp
from .declarations import pack_distributions, unpack_distributions


def pack_marginal(marginal: Marginal | np.ndarray) -> dict[str, Any]:
    """Describe a distribution, or the table of normal scores that stands for one."""
    if isinstance(marginal, np.ndarray):
        return {"kind": "scores", "values": marginal[0], "scores": marginal[1]}
    if isinstance(marginal, UniformMarginal):
        return {"kind": "uniform", "support": [*map(float, marginal.support)]}
    warp = {
        "center": float(marginal.warp.center),
        "scale": float(marginal.warp.scale),
        "depth": int(marginal.warp.depth),
    }
    if isinstance(marginal, ContinuousMarginal):
        source = pack_distributions(marginal.source.marginal)
        saved: dict[str, Any] = {"kind": "continuous", "source": source, "warp": warp}
        if isinstance(marginal.source, CircularMarginal):
            saved["turn_start"] = float(marginal.source.start)
        return saved
    if isinstance(marginal, AtomicMarginal):
        # A sample without ties has one weight, which halves the size of its
        # distribution.
        is_even = (marginal.weights == marginal.weights[0]).all()
        return {
            "kind": "atomic",
            "atoms": marginal.atoms,
            "weights": float(marginal.weights[0]) if is_even else marginal.weights,
            "reach": [*map(float, marginal.reach)],
            "warp": warp,
        }
    raise TypeError(f"The saved format has no place for a {type(marginal).__name__}.")


def unpack_marginal(saved: dict[str, Any]) -> Any:
    """Rebuild what `pack_marginal` described."""
    if saved["kind"] == "scores":
        return np.array([saved["values"], saved["scores"]])
    if saved["kind"] == "uniform":
        return UniformMarginal(*saved["support"])
    warp = Warp(
        center=saved["warp"]["center"],
        scale=saved["warp"]["scale"],
        depth=saved["warp"]["depth"],
    )
    if saved["kind"] == "continuous":
        source = unpack_distributions(saved["source"])
        # The saved polynomials are in this warp, whichever one would be chosen now.
        return ContinuousMarginal(on_the_line(source, saved.get("turn_start")), warp)
    atoms, (low, high) = np.asarray(saved["atoms"]), saved["reach"]
    return AtomicMarginal(
        atoms, np.full(len(atoms), saved["weights"]), (low, high), warp
    )


def pack_distribution(distribution: JointDistribution) -> list[dict[str, Any]]:
    """Describe the distribution of a model's inputs."""
    return list(map(pack_marginal, distribution.marginals))


def unpack_distribution(saved: list[dict[str, Any]]) -> JointDistribution:
    """Rebuild what `pack_distribution` described."""
    return JointDistribution(map(unpack_marginal, saved))


def pack_joint(distribution: JointDistribution) -> dict[str, Any]:
    """Describe a distribution with its dependence."""
    correlation, constraints, samples, n_rows = distribution.dependence
    return {
        "marginals": pack_distribution(distribution),
        "correlation": correlation,
        "constraints": [
            {"text": own.text, "columns": own.columns} for own in constraints
        ],
        "samples": [{"columns": own, "ranks": ranks} for own, ranks in samples],
        "n_rows": n_rows,
    }


def unpack_joint(saved: dict[str, Any]) -> JointDistribution:
    """Rebuild what `pack_joint` described."""
    dependence = Dependence(
        saved["correlation"],
        tuple(Constraint(**own) for own in saved["constraints"]),
        tuple((own["columns"], own["ranks"]) for own in saved["samples"]),
        saved["n_rows"],
    )
    return JointDistribution(map(unpack_marginal, saved["marginals"]), dependence)
