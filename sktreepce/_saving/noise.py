"""The saved form of a simulator's noise."""

import numpy as np

from .._model.noise import Noise, Shape
from .model import Saved, pack_box_sum, unpack_box_sum

_NUMBERS = ("least_share", "error", "is_repeated", "in_fit")


def pack_noise(noise: Noise) -> Saved:
    """Describe it."""
    shape = noise.shape and pack_box_sum(noise.shape.model) | {
        "bounds": np.array(noise.shape[1:])
    }
    sizes = {"size": np.array(noise.size), "in_bars": np.array(noise.in_bars)}
    return {key: getattr(noise, key) for key in _NUMBERS} | sizes | {"shape": shape}


def unpack_noise(saved: Saved) -> Noise:
    """Rebuild what `pack_noise` described."""
    own = saved["shape"]
    shape = own and Shape(unpack_box_sum(own)[0], *np.asarray(own["bounds"]).tolist())
    size, in_bars = (np.asarray(saved[key])[()] for key in ("size", "in_bars"))
    return Noise(size, shape, in_bars, **{key: saved[key] for key in _NUMBERS})
