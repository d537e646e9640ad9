"""Keep polynomials in check where no data are: past the ends, and in wide gaps."""

from collections.abc import Sequence

import numpy as np

from .._distributions.marginals import Marginal
from .._model.expansion import TensorBasis
from .._polynomials.basis import Basis, Interval

# Budget: the gaps that are looked at, at each end and among the widest.
_N_GAPS = 4
# Tuned: `spaced_range` adds at most this share of the data's range at each end.
_MAX_MARGIN = 0.3


def trusted_range(
    marginal: Marginal,
    x: np.ndarray,
    degree: int,
    typical: float,
    row_errors: np.ndarray,
    tolerated: float,
    knots: Sequence[float] = (),
) -> Interval:
    """Widen the range of ``x`` until a fit's error may reach the ``tolerated`` one.

    The held-out errors, ``typical`` and of each row, are over the output's spread. That
    of the outermost row is taken to grow like the first polynomial left out. Of all
    polynomials that are small on the outermost piece, up to the next of the ``knots``,
    Chebyshev's grows fastest beyond it.
    """
    rows = [x.argmin(), x.argmax()]
    low, high = x[rows].tolist()
    inner = [t for t in knots if low < t < high]
    far_ends = np.array([min(inner, default=high), max(inner, default=low)])
    errors = np.maximum(np.abs(row_errors[rows]), max(typical, 1e-16))
    growth = np.maximum(tolerated / errors, 1.0)
    widths = marginal.warp.forward(x[rows]) - marginal.warp.forward(far_ends)
    margins = widths / 2 * (np.cosh(np.arccosh(growth) / (degree + 1)) - 1)
    return _widened(marginal, low, high, margins)


def spaced_range(marginal: Marginal, x: np.ndarray) -> Interval:
    """Widen the range of ``x`` by twice the span of its outermost few gaps.

    This is for a basis that has to be laid out before any error is known.
    """
    z, k = marginal.warp.forward(np.sort(x)), min(_N_GAPS, len(x) - 1)
    most = _MAX_MARGIN * (z[-1] - z[0])
    margins = np.clip(2 * (z[[0, -1]] - z[[k, -1 - k]]), -most, most)
    return _widened(marginal, float(x.min()), float(x.max()), margins)


def _widened(
    marginal: Marginal, low: float, high: float, margins: np.ndarray
) -> Interval:
    """Move both ends by signed margins in the warped variable, within its reach."""
    ends = marginal.warp.inverse(
        marginal.warp.forward(np.array([low, high])) + margins
    ).tolist()
    return max(min(ends[0], low), marginal.reach[0]), min(
        max(ends[1], high), marginal.reach[1]
    )


def steady_degrees(
    bases: tuple[Basis, ...], X: np.ndarray, discrete: np.ndarray, tolerated: float
) -> np.ndarray:
    """Return each input's highest degree that does not swing between isolated samples.

    The polynomials' squares may swell by the ``tolerated`` factor. Only the outermost
    and the widest gaps are examined.
    """
    ranked = np.sort(X, axis=0)
    widths = np.diff(ranked, axis=0)
    count = min(_N_GAPS, len(widths))
    ends = np.r_[:count, len(widths) - count : len(widths)]
    widest = np.argpartition(-widths, count - 1, axis=0)[:count]
    gaps = np.vstack([np.tile(ends[:, None], len(bases)), widest])
    below, above = (np.take_along_axis(ranked, gaps + k, axis=0) for k in (0, 1))
    table = TensorBasis(bases).table(np.vstack([(below + above) / 2, below, above]))
    sizes = np.cumsum(table.reshape(-1, len(bases), table.shape[1]) ** 2, axis=0)
    between, at_samples = sizes[..., : len(gaps)], sizes[..., len(gaps) :]
    # New values of an input with few levels fall between them only on a skipped count.
    has_few = np.count_nonzero(widths, axis=0) < len(X) / 3
    is_open = ~has_few | (discrete & (above - below > 1) & (above % 1 == 0))
    steady = (between * is_open.T).max(axis=2) <= tolerated * at_samples.max(axis=2)
    steady[:3] = True
    return np.logical_and.accumulate(steady).sum(axis=0) - 1
