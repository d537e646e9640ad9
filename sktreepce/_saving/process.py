"""The saved form of a Gaussian process. Its centres and anchors are runs' inputs."""

import numpy as np

from .._gaussian_process.process import Frame, Member, Process
from .._gaussian_process.radial import RadialKernel
from .._model.interface import Predictor
from .._polynomials.warps import Warp
from .model import Saved

_KERNEL = ("warps", "first", "bias", "second", "amplitude", "polynomial")


def pack_process(process: Predictor) -> Saved:
    """Describe a process."""
    assert isinstance(process, Process)
    inputs, warps, ends = process.frame
    return {
        "inputs": inputs,
        "warps": np.array([(w.center, w.scale, w.depth) for w in warps]),
        "ends": ends,
        "members": list(map(_pack_member, process.members)),
        "anchors": process.anchors,
        "amplitudes": process.amplitudes,
        "most_variance": process.most_variance,
        "offset": float(process.offset),
        "scale": float(process.scale),
    }


def unpack_process(saved: Saved) -> Process:
    """Rebuild what `pack_process` described."""
    warps = tuple(Warp(c, scale, int(k)) for c, scale, k in saved["warps"].tolist())
    return Process(
        Frame(np.asarray(saved["inputs"]), warps, np.asarray(saved["ends"])),
        tuple(map(_unpack_member, saved["members"])),
        np.asarray(saved["anchors"]),
        np.asarray(saved["amplitudes"]),
        saved["most_variance"],
        saved["offset"],
        saved["scale"],
    )


def _pack_member(member: Member) -> Saved:
    kernel, level, centres, weights = member
    return {key: getattr(kernel, key) for key in _KERNEL} | {
        "noise": kernel.noise,
        "level": level,
        "centres": centres,
        "weights": weights,
    }


def _unpack_member(saved: Saved) -> Member:
    arrays = {key: np.asarray(saved[key]) for key in _KERNEL}
    kernel = RadialKernel(**arrays, noise=saved["noise"])
    centres, weights = np.asarray(saved["centres"]), np.asarray(saved["weights"])
    return Member(kernel, saved["level"], centres, weights)
