"""A small neural network, which sees boundaries that no input follows.

scikit-learn's networks lack the group penalty that switches off inert inputs.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

# Budget: the units of a layer, and the steps of the training.
_WIDTH, _N_EVALUATIONS = 12, 700
# Tuned: the weight decay, and the group penalty on each input.
_DECAY, _INPUT_PENALTY = 0.01, 0.03


class Network(NamedTuple):
    """Two layers of tanh units and a linear output."""

    first: np.ndarray
    first_bias: np.ndarray
    second: np.ndarray
    second_bias: np.ndarray
    output: np.ndarray
    output_bias: np.ndarray

    def layers(self, Z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return both hidden layers and the prediction, for standardised inputs."""
        hidden = np.tanh(Z @ self.first + self.first_bias)
        last = np.tanh(hidden @ self.second + self.second_bias)
        return hidden, last, last @ self.output + self.output_bias


def train_network(Z: np.ndarray, y: np.ndarray, seed: int) -> Network:
    """Fit a network to standardised data by L-BFGS."""
    # Training amplifies rounding, so the digits that units could change are dropped.
    Z, y = ((np.round(a * 1024) / 1024).astype(np.float32) for a in (Z, y))
    d, width, ones = Z.shape[1], _WIDTH, np.ones(len(y), dtype=np.float32)
    shapes = [(d, width), (width,), (width, width), (width,), (width,), (1,)]
    spreads = [0.5 / d**0.5, 0.5, 1 / width**0.5, 0.1, 0.3 / width**0.5, 0.0]
    sizes = [int(np.prod(shape)) for shape in shapes]
    stops = np.cumsum(sizes).tolist()

    def unpack(weights: np.ndarray) -> Network:
        single = weights.astype(np.float32)
        parts = zip(stops, sizes, shapes, strict=True)
        return Network(
            *(single[stop - size : stop].reshape(s) for stop, size, s in parts)
        )

    def objective(weights: np.ndarray) -> tuple[float, np.ndarray]:
        net = unpack(weights)
        hidden, last, predicted = net.layers(Z)
        error = predicted - y
        at_last = (1 - last**2) * error[:, None] * net.output
        at_hidden = (1 - hidden**2) * (at_last @ net.second.T)
        reach = np.sqrt(np.sum(net.first**2, axis=1, keepdims=True) + 1e-4)
        decay = _DECAY * (np.vdot(net.second, net.second) + net.output @ net.output)
        gradient = [
            (Z.T @ at_hidden + _INPUT_PENALTY * net.first / reach).ravel(),
            ones @ at_hidden,
            (hidden.T @ at_last + _DECAY * net.second).ravel(),
            ones @ at_last,
            error @ last + _DECAY * net.output,
            [error.sum()],
        ]
        loss = (error @ error + decay) / 2 + _INPUT_PENALTY * reach.sum()
        return float(loss), np.concatenate(gradient, dtype=np.float64)

    start = np.random.default_rng(seed).normal(0.0, np.repeat(spreads, sizes))
    options = {"maxfun": _N_EVALUATIONS, "ftol": 1e-12, "gtol": 0.0}
    return unpack(
        minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x
    )
