"""The thresholds on single inputs that a regime model's experts have found."""

from collections.abc import Mapping

import numpy as np

from .._model.box_sum import BoxSum
from .._model.mixture import Mixture, path_chance

# Tuned: two experts have found one threshold if under this share of the runs part them.
_SAME = 0.02


def gather_thresholds(
    model: Mixture, found: Mapping[BoxSum, np.ndarray], X: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """Merge the experts' tables, with each importance as a share of all the variance.

    A row holds an input, a threshold, its importance and the agreement on it.
    """
    chances, rows = [gate.chance_above(X) for gate in model.gates], []
    z = (y - model.offset) / model.scale
    for expert, path, weight in model.components:
        inside = path_chance(path, chances, len(X))
        mean = inside @ z / (inside.sum() or 1.0)
        share = weight * np.mean(inside * (z - mean) ** 2)
        table = found[expert.model]
        # An expert's last inputs may be scores.
        rows += list(table[table[:, 0] < X.shape[1]] * [1, 1, share, 1])
    merged: list[np.ndarray] = []
    for row in sorted(rows, key=lambda row: -row[2]):
        x = X[:, int(row[0])]
        for twin in merged:
            if twin[0] == row[0] and np.mean((x < twin[1]) != (x < row[1])) < _SAME:
                twin[2] += row[2]
                break
        else:
            merged.append(row)
    return np.reshape(sorted(merged, key=lambda row: -row[2]), (-1, 4))
