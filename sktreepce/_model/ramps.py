"""Pass linearly from one leaf to the next, across the gap between two levels.

The runs place a jump only somewhere in that gap. Averaging over its place gives a
ramp, whose expected squared error is a third below that of a jump in the middle.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from .._polynomials.basis import Basis, Interval
from .._polynomials.recurrences import legendre
from .expansion import Expansion

# The gaps at the lower and upper faces of a box, by input; None for a sharp face.
Faces = dict[int, tuple[Interval | None, Interval | None]]


def ramped(expansion: Expansion, faces: Faces) -> list[Expansion]:
    """Return a leaf's expansion times its weight, which falls to 0 across each gap."""
    if not faces:
        return [expansion]
    choices: list[Sequence[tuple[Basis, int]]] = [[(b, 0)] for b in expansion.bases]
    for j, (below, above) in faces.items():
        basis, pieces = expansion.bases[j], []
        low = below[1] if below else basis.interval[0]
        high = above[0] if above else basis.interval[1]
        if low < high:
            pieces.append((replace(basis, interval=(low, high)), 0))
        for gap, rises in ((below, True), (above, False)):
            if gap:
                pieces.append((_weighted(basis, gap, rises), 1))
        choices[j] = pieces
    return [
        Expansion(
            tuple(basis for basis, _ in box),
            expansion.alphas + np.array([shift for _, shift in box], dtype=np.int16),
            expansion.coef,
        )
        for box in product(*choices)
    ]


def _weighted(basis: Basis, gap: Interval, rises: bool) -> Basis:
    """Return the constant, then each function times the weight, on a gap."""
    degree = basis.recurrence.degree + 1
    low, high = map(float, basis.warp.forward(np.array(gap)))
    # Chebyshev's extrema include both levels, so predictions there do not change.
    shares = (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
    z = low + shares * (high - low)
    values = basis.evaluate(basis.warp.inverse(z)) * (shares if rises else 1 - shares)
    recurrence = legendre(low, high, degree)
    mixing = np.linalg.solve(recurrence.evaluate(z).T, values.T).T
    return Basis(
        gap, gap, basis.warp, recurrence, np.vstack([np.eye(1, degree + 1), mixing])
    )
