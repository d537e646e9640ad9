"""Where to cut a term: a screen on a mesh, then an exact search between samples."""

import numpy as np

from ..._distributions.marginals import midpoint
from ..._solvers.selection import Selection
from .factors import ABOVE, Factor, FactorTable

# Budget: the thresholds of an input that the screen scores.
N_MESH = 12
# A kink's side needs two rows for its slope, and one more to test it.
_MIN_ROWS = 3


class CutScreen:
    """Ranks jumps and kinks of many terms at once, ignoring the rest of the fit."""

    def __init__(self, table: FactorTable, phase: float) -> None:
        """``phase``, between 0 and 1, shifts the mesh from one member to the next."""
        n_rows = table.x.shape[1]
        ranks = ((np.arange(N_MESH) + 0.25 + phase / 2) * n_rows / N_MESH).astype(int)
        ranked = np.take_along_axis(table.x, table.order, axis=1)
        self.mesh = np.empty((len(ranked), N_MESH))
        for mesh, x in zip(self.mesh, ranked, strict=True):
            above = np.maximum(
                np.searchsorted(x, x[ranks]), np.searchsorted(x, x[0], "right")
            )
            above = np.minimum(above, n_rows - 1)
            mesh[:] = midpoint(x[above - 1], x[above])
        self._repeated = np.diff(self.mesh, axis=1, prepend=-np.inf) == 0
        self._repeated[table.spans == 0] = True
        spans = np.where(table.spans > 0, table.spans, 1.0)[:, None]
        centres = table.z.mean(axis=1, keepdims=True)
        u = ((table.z - centres) / spans).astype(np.float32)
        warped = [
            b.warp.forward(m) for b, m in zip(table.bases, self.mesh, strict=True)
        ]
        self._positions = (warped - centres) / spans
        # One more threshold, below every row, gives the sums over all the rows.
        edges = np.column_stack([self.mesh, np.full(len(u), -np.inf)])
        above = table.x[:, None] >= edges[..., None]
        powers = np.stack([np.ones_like(u), u, u * u])
        self._moments = (powers[:, :, None] * above).reshape(-1, n_rows)

    def best_cuts(
        self, parents: np.ndarray, residual: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the best gain and threshold by (jump or kink, parent, input)."""
        shape = (len(parents), -1, *np.add(self.mesh.shape, (0, 1)))
        weighted = parents * (residual / np.abs(residual).max()).astype(np.float32)
        pulls = weighted @ self._moments[: 2 * len(self._moments) // 3].T
        r0, r1 = pulls.reshape(shape).swapaxes(0, 1).astype(np.float64)
        masses = np.square(parents) @ self._moments.T
        s0, s1, s2 = masses.reshape(shape).swapaxes(0, 1).astype(np.float64)
        t = np.column_stack([self._positions, np.zeros(len(self.mesh))])

        # Each cut is scored after taking out the parent, and a kink its slope too.
        total = s0[..., -1:] + 1e-30
        mean = s1[..., -1:] / total
        spread = s2[..., -1:] - mean**2 * total + 1e-6 * total
        level = r0[..., -1:] / total
        slope = (r1[..., -1:] - mean * r0[..., -1:]) / spread
        jump = (r0 - level * s0) ** 2 / (s0 * (1 - s0 / total) + 1e-4 * total)
        with_level = s1 - t * s0
        with_slope = s2 - t * s1 - mean * with_level
        norm = (
            s2 - 2 * t * s1 + t**2 * s0 - with_level**2 / total - with_slope**2 / spread
        )
        pull = r1 - t * r0 - level * with_level - slope * with_slope
        kink = pull**2 / (np.abs(norm) + 1e-5 * total)
        gains = np.where(self._repeated, 0.0, np.stack([jump, kink])[..., :-1])
        best = gains.argmax(axis=-1)
        return gains.max(axis=-1), self.mesh[np.arange(len(self.mesh)), best]


def sharpen_cut(
    table: FactorTable,
    selection: Selection,
    parent: np.ndarray,
    cut: Factor,
    known: list[float],
    discount: float,
) -> float:
    """Return the best threshold near a jump's or kink's, by exact gain in the fit.

    ``parent`` holds the values that the cut multiplies. A ``known`` threshold wins
    unless a new one gains ``discount`` more.
    """
    j = cut.feature
    # Rows from the far end of the cut's side, so that each threshold takes a prefix.
    order = table.order[j, ::-1] if cut.side == ABOVE else table.order[j]
    order = order[parent[order] != 0]
    x = -cut.side * table.x[j, order]
    here = int(np.searchsorted(x, -cut.side * cut.threshold))
    reach = max(len(parent) // N_MESH, 40)
    start, stop = max(here - reach, _MIN_ROWS), min(here + reach, len(x) - _MIN_ROWS)
    sizes = np.arange(start, stop + 1)
    sizes = sizes[x[sizes] > x[sizes - 1]]
    if not len(sizes):
        return cut.threshold
    pair = table.x[j, order[sizes - 1]], table.x[j, order[sizes]]
    thresholds = midpoint(np.minimum(*pair), np.maximum(*pair))
    reused = np.array([t for t in known if x[start - 1] < -cut.side * t < x[stop]])
    sizes = np.append(sizes, np.searchsorted(x, -cut.side * reused))
    thresholds = np.append(thresholds, reused)

    origin = table.bases[j].warp.forward(cut.threshold)
    u = (table.z[j] - origin) / table.spans[j]
    head, window = order[: start - 1], order[start - 1 : stop]
    probes = np.vstack([selection.q[:, window], selection.residual[window]])
    sums, norms = [], []
    for weights in (parent, parent * u)[: cut.power + 1]:
        inside = np.zeros(len(parent))
        inside[head] = weights[head]
        base = np.append(selection.q @ inside, selection.residual @ inside)
        running = np.cumsum(probes * weights[window], axis=1)
        sums.append(running[:, sizes - start] + base[:, None])
    for power in range(2 * cut.power + 1):
        norms.append(np.cumsum((parent**2 * u**power)[order[:stop]])[sizes - 1])
    products, norm = sums[0], norms[0]
    if cut.power:
        t = (table.bases[j].warp.forward(thresholds) - origin) / table.spans[j]
        products = sums[1] - t * sums[0]
        norm = norms[2] - 2 * t * norms[1] + t**2 * norms[0]
    outside = norm - np.einsum("kt,kt->t", products[:-1], products[:-1])
    gains = products[-1] ** 2 / np.maximum(outside, 1e-9 * norms[0] + 1e-300)
    gains[len(gains) - len(reused) :] += discount + 1e-6 * gains.max()
    return float(thresholds[np.argmax((gains / selection.noise).astype(np.float32))])
