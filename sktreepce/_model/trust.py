"""How far past its data a fitted polynomial is continued."""

import numpy as np

from .._polynomials.basis import Interval
from .._polynomials.laws import Law

# The continuation stops where its error may reach this share of the output's spread.
_TOLERATED_ERROR = 0.3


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
