"""Train a small neural network.

scikit-learn's networks lack the group penalty that switches off inert inputs.
"""

import numpy as np
from scipy.optimize import minimize

from ..._data.weights import Weights
from ..._model.network import Network

# Budget: the steps of the training.
_N_EVALUATIONS = 700
# Tuned: the weight decay, and the group penalty on each input.
_DECAY, _INPUT_PENALTY = 0.01, 0.03


def train_network(
    Z: np.ndarray, y: np.ndarray, of_rows: Weights, seed: int, width: int
) -> Network:
    """Fit a network to standardised data, with outputs as columns, by L-BFGS."""
    # Training amplifies rounding, so the digits that units could change are dropped.
    Z, y = ((np.round(a * 1024) / 1024).astype(np.float32) for a in (Z, y))
    d, k, ones = Z.shape[1], y.shape[1], np.ones(len(y), dtype=np.float32)
    precisions = (ones if of_rows is None else of_rows.astype(np.float32))[:, None]
    shapes = [(d, width), (width,), (width, width), (width,), (width, k), (k,)]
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
        error = precisions * (predicted - y)
        at_last = (1 - last**2) * np.dot(error, net.output.T)
        at_hidden = (1 - hidden**2) * (at_last @ net.second.T)
        reach = np.sqrt(np.sum(net.first**2, axis=1, keepdims=True) + 1e-4)
        decay = _DECAY * sum(np.vdot(w, w) for w in (net.second, net.output))
        gradient = [
            (Z.T @ at_hidden + _INPUT_PENALTY * net.first / reach).ravel(),
            ones @ at_hidden,
            (hidden.T @ at_last + _DECAY * net.second).ravel(),
            ones @ at_last,
            (last.T @ error + _DECAY * net.output).ravel(),
            ones @ error,
        ]
        loss = (
            np.vdot(error, predicted - y) + decay
        ) / 2 + _INPUT_PENALTY * reach.sum()
        return float(loss), np.concatenate(gradient, dtype=np.float64)

    start = np.random.default_rng(seed).normal(0.0, np.repeat(spreads, sizes))
    options = {"maxfun": _N_EVALUATIONS, "ftol": 1e-12, "gtol": 0.0}
    return unpack(
        minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x
    )
