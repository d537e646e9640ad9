"""Keep polynomials in check where no data are: past the ends, and in wide gaps."""

import numpy as np

from .._laws.laws import Law
from .._model.expansion import TensorBasis
from .._polynomials.basis import Basis, Interval

# The continuation stops where its error may reach this share of the output's spread.
_TOLERATED_ERROR = 0.3
# Most that the polynomials' squares may swell between two neighbouring samples.
_TOLERATED_SWING = 10.0
_N_GAPS = 4


def trusted_range(
    law: Law, seen: Interval, degree: int, relative_error: float
) -> Interval:
    """Widen the range ``seen`` in the data as far as the fit's accuracy warrants.

    The error is taken to grow like the first polynomial left out. Of all polynomials
    that are small on the data, Chebyshev's grows fastest beyond it.
    """
    growth = max(_TOLERATED_ERROR / max(relative_error, 1e-16), 1.0)
    low, high = law.warp.forward(seen[0]), law.warp.forward(seen[1])
    margin = (high - low) / 2 * (np.cosh(np.arccosh(growth) / (degree + 1)) - 1)
    return (
        max(min(float(law.warp.inverse(low - margin)), seen[0]), law.reach[0]),
        min(max(float(law.warp.inverse(high + margin)), seen[1]), law.reach[1]),
    )


def steady_degrees(
    bases: tuple[Basis, ...], X: np.ndarray, discrete: np.ndarray
) -> np.ndarray:
    """Return each input's highest degree that does not swing between isolated samples.

    Only the outermost and the widest gaps are examined.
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
    steady = (between * is_open.T).max(axis=2) <= _TOLERATED_SWING * at_samples.max(
        axis=2
    )
    steady[:3] = True
    return np.logical_and.accumulate(steady).sum(axis=0) - 1
