"""Small neural networks, which see boundaries that no input follows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._distributions.marginals import Marginal


class Network(NamedTuple):
    """Two layers of tanh units and linear outputs."""

    first: np.ndarray
    first_bias: np.ndarray
    second: np.ndarray
    second_bias: np.ndarray
    output: np.ndarray
    output_bias: np.ndarray

    def layers(self, Z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return both hidden layers and the predictions, for standardised inputs."""
        hidden = np.tanh(Z @ self.first + self.first_bias)
        last = np.tanh(hidden @ self.second + self.second_bias)
        return hidden, last, last @ self.output + self.output_bias

    def gradient(self, Z: np.ndarray) -> np.ndarray:
        """Return the slopes by row, input and output."""
        hidden, last, _ = self.layers(Z)
        at_last = (self.first * (1 - hidden**2)[:, None]) @ self.second
        return np.asarray((at_last * (1 - last**2)[:, None]) @ self.output)


class Committee(NamedTuple):
    """The mean of some networks, which read ``(warped inputs - centre) / spread``."""

    marginals: tuple[Marginal, ...]
    centre: np.ndarray
    spread: np.ndarray
    networks: tuple[Network, ...] = ()

    @classmethod
    def for_inputs(cls, marginals: tuple[Marginal, ...], X: np.ndarray) -> "Committee":
        """Return one that standardises ``X``, and has no networks yet."""
        Z = _warped(marginals, X)
        spread = np.where(np.ptp(Z, axis=0) > 0, Z.std(axis=0), np.inf)
        return cls(marginals, Z.mean(axis=0), spread)

    def standardised(self, X: np.ndarray) -> np.ndarray:
        """Return what the networks read."""
        return (_warped(self.marginals, X) - self.centre) / self.spread

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """Predict a column for each output."""
        Z, count = self.standardised(X), len(self.networks)
        return np.asarray(sum(net.layers(Z)[-1] for net in self.networks) / count)

    def gradient(self, X: np.ndarray) -> np.ndarray:
        """Return the slopes by row, input and output."""
        Z, count = self.standardised(X), len(self.networks)
        slopes = [
            marginal.warp.slope(x)
            for marginal, x in zip(self.marginals, X.T, strict=True)
        ]
        stretch = np.transpose(slopes) / self.spread / count
        return stretch[..., None] * sum(net.gradient(Z) for net in self.networks)

    def weighted(self, weights: np.ndarray) -> "Committee":
        """Keep the first outputs, each times its weight."""
        kept = slice(len(weights))
        networks = (
            net._replace(
                output=net.output[:, kept] * weights,
                output_bias=net.output_bias[kept] * weights,
            )
            for net in self.networks
        )
        return self._replace(networks=tuple(networks))


def _warped(marginals: Sequence[Marginal], X: np.ndarray) -> np.ndarray:
    pairs = zip(marginals, X.T, strict=True)
    return np.column_stack([marginal.warp.forward(x) for marginal, x in pairs])
