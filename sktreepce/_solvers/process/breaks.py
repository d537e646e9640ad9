"""Score the places at which a process would gain from a jump or a kink."""

import numpy as np

from .posterior import Process


def break_gains(
    process: Process, rows: np.ndarray, feature: int, thresholds: np.ndarray
) -> np.ndarray:
    """Return the F-to-enter of a step at each threshold, and in a second row a kink's.

    Either is a column ``c`` that is 0 but on some of the ``rows``. Its F is
    ``(c' K⁻¹ y)² / c' K⁻¹ c``, over the process's amplitude. Running sums of the sorted
    rows give that for all the steps, and their running sums for the kinks.
    """
    (dual, root), x = process.solution, process.data.rows.X[:, feature]
    order = rows[np.argsort(x[rows], kind="stable")]
    cuts = np.searchsorted(x[order], thresholds)
    widths = np.diff(process.data.bases[feature].warp.forward(x[order]), append=0)[:-1]
    widths = np.append(widths / (widths.sum() or 1.0), 0.0)
    sums, gains = np.column_stack([dual[order], root[order]]), []
    for weights in (1.0, widths[:, None]):
        sums = np.cumsum(weights * sums, axis=0)
        sizes = np.einsum("nk,nk->n", sums[:, 1:], sums[:, 1:]) * process.amplitude
        gains.append((sums[:, 0] ** 2 / (sizes + 1e-300))[cuts - 1])
    # One row alone on a side is fitted by any step.
    return np.where((cuts > 1) & (cuts < len(rows) - 1), gains, 0.0)
