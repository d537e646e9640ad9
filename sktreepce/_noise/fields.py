"""Measure the noise of a field's outputs on its replicates."""

import numpy as np
from scipy import sparse

from .._data.design import distinct_rows
from .._data.sample import Sample
from .._model.expansion import row_blocks
from .._model.noise import Noise
from .shape import fit_variance

# Tuned: the least share of an error bar's variance that is misfit.
_LEAST_MISFIT = 0.05


def field_noise(
    sample: Sample, Z: np.ndarray, units: np.ndarray, error: float
) -> Noise | None:
    """Give each output a size of its own, and all of them one shape.

    ``Z`` holds the outputs in these ``units``, and ``error`` is the held-out one.
    """
    first, group = distinct_rows(sample.X)
    if len(first) == len(group):
        return None
    weights, dof = sample.whiten(np.ones(len(group))) ** 2, np.bincount(group) - 1.0
    members = sparse.csr_array((weights, (group, np.arange(len(group)))))
    by_point, by_output = np.zeros(len(first)), np.empty(Z.shape[1])
    for block in row_blocks(Z.shape[1], len(Z)):
        means = members @ Z[:, block] / members.sum(axis=1)[:, None]
        squares = members @ (Z[:, block] - means[group]) ** 2
        by_point += squares.sum(axis=1)
        by_output[block] = squares.sum(axis=0) / dof.sum()
    if (total := by_output.sum()) <= sample.floor:
        return None
    # The outputs' noise may be one and the same, so they count as one.
    rows = np.flatnonzero(dof)
    level, shape = fit_variance(
        sample.take(first[rows]), by_point[rows] / dof[rows], dof[rows]
    )
    sizes, share = units * np.sqrt(by_output), max(1 - total / error, _LEAST_MISFIT)
    uncertainty = float(2 * dof.sum()) ** -0.5
    return Noise(sizes * np.sqrt(level / total), shape, sizes, share, uncertainty, True)
