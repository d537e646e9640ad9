"""Measure how much each threshold of a member matters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._data.sample import Sample, spread_rows
from ..._model.expansion import Expansion
from ..._solvers.selection import Selection
from .factors import FactorTable, Knot, knots_of

# Budget: the rows over which a jump's size is averaged.
_N_JUMP_ROWS = 150


class Finding(NamedTuple):
    """A threshold, with its weight in the standardised output's variance.

    ``importance`` is the variance of its jump, or ``loss`` if that is larger, as for a
    kink. ``loss`` is the error added by refitting without its terms. ``agreement`` is
    the share of the members that have it.
    """

    feature: int
    threshold: float
    importance: float
    loss: float
    agreement: float = 1.0


def weigh_knots(
    table: FactorTable,
    selection: Selection,
    sample: Sample,
    expansions: Sequence[Expansion],
) -> list[Finding]:
    """Return a finding for each knot of a member."""
    users = knots_of(table.decode(selection.keys))
    duals, projections = np.linalg.inv(selection.triangle()), selection.q @ selection.y
    jumps = squared_jumps(sample, expansions, list(users))
    findings = []
    for ((j, threshold), positions), jump in zip(users.items(), jumps, strict=True):
        lost = projections @ np.linalg.qr(duals[positions].T)[0]
        loss, below = lost @ lost / len(selection.y), np.mean(table.x[j] < threshold)
        importance = min(max(jump * below * (1 - below), loss), 1.0)
        findings.append(Finding(j, threshold, float(importance), float(loss)))
    return findings


def squared_jumps(
    sample: Sample, expansions: Sequence[Expansion], knots: Sequence[Knot]
) -> np.ndarray:
    """Return the mean square of a fit's jump at each knot, over the other inputs."""
    rows = sample.X[spread_rows(len(sample.y), _N_JUMP_ROWS)]
    X = np.tile(rows, (len(knots), 2, 1, 1))
    for sides, (j, threshold) in zip(X, knots, strict=True):
        sides[0, :, j], sides[1, :, j] = np.nextafter(threshold, -np.inf), threshold
    values = sample.evaluate(expansions, X.reshape(-1, rows.shape[1]))
    values = values.reshape(X.shape[:-1])
    return np.mean((values[:, 1] - values[:, 0]) ** 2, axis=1)
