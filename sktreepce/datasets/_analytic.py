"""Test problems given by a formula."""

from functools import partial
from numbers import Integral, Real

import numpy as np
from sklearn.utils import check_scalar

from ._problem import Array, Problem, cube, uniform_problem

_JUMP = 1 / 3


def step() -> Problem:
    """Return the unit step ``Y = 1{X > 1/2}``, with X uniform on [0, 1].

    A global polynomial shows Gibbs oscillations on it; one split fits it exactly.

    Returns
    -------
    Problem
        The function, with its moments and indices.
    """
    return uniform_problem(
        "step",
        _step,
        cube(1),
        first_order=np.ones(1),
        total_order=np.ones(1),
        mean=1 / 2,
        variance=1 / 4,
    )


def _step(X: Array) -> Array:
    return (X[:, 0] > 0.5).astype(np.float64)


def diagonal() -> Problem:
    """Return the Tree-PCE paper's function with an oblique jump on the unit square.

    It is 0 where ``X1 < 1/2``. Elsewhere it is 1 above the line ``X2 = 2 X1 - 1``
    and 2 on or below it. No finite set of rectangles fits it exactly.

    Returns
    -------
    Problem
        The function, with its moments and indices.
    """
    # E[Y | X1] = 2 X1 1{X1 >= 1/2} has variance 29/48; E[Y | X2] = 1 - X2/2, 1/48.
    first_order = np.array([29, 1]) / 33
    return uniform_problem(
        "diagonal",
        _diagonal,
        cube(2),
        first_order=first_order,
        total_order=1 - first_order[::-1],
        mean=3 / 4,
        variance=33 / 48,
    )


def _diagonal(X: Array) -> Array:
    x1, x2 = X.T
    return np.where(x1 < 0.5, 0.0, np.where(x2 > 2 * x1 - 1, 1.0, 2.0))


def oscillatory(d: int = 4, k: float = 1, c: float = 1.0) -> Problem:
    r"""Return the Tree-PCE paper's sum of sine waves, each starting with a jump.

    .. math::

        Y = \sum_{i=1}^d i \, [c + \sin(k \pi (X_i - 1/3))] \, 1_{X_i > 1/3}

    The inputs are uniform on [0, 1]. The function is additive, and the Sobol'
    indices of input i are proportional to i².

    Parameters
    ----------
    d : int, default=4
        Number of inputs.
    k : float, default=1
        Frequency of the waves; positive.
    c : float, default=1.0
        Height of the first input's jump.

    Returns
    -------
    Problem
        The function, with its moments and indices.

    Examples
    --------
    >>> from sktreepce.datasets import oscillatory
    >>> oscillatory(d=2).first_order
    array([0.2, 0.8])
    """
    check_scalar(d, "d", Integral, min_val=1)
    _check_finite(k=k, c=c)
    check_scalar(k, "k", Real, min_val=0, include_boundaries="neither")
    length, pulsation = 1 - _JUMP, k * np.pi
    sine_integral = (1 - np.cos(pulsation * length)) / pulsation
    square_integral = length / 2 - np.sin(2 * pulsation * length) / (4 * pulsation)
    mean = c * length + sine_integral
    variance = c**2 * length + 2 * c * sine_integral + square_integral - mean**2
    weights = np.arange(1.0, d + 1)
    indices = weights**2 / (weights @ weights)
    return uniform_problem(
        f"oscillatory(d={d}, k={k:g}, c={c:g})",
        partial(_oscillatory, weights=weights, pulsation=pulsation, c=c),
        cube(d),
        first_order=indices,
        total_order=indices.copy(),
        mean=float(mean * weights.sum()),
        variance=float(variance * (weights @ weights)),
    )


def _oscillatory(X: Array, weights: Array, pulsation: float, c: float) -> Array:
    return np.where(X > _JUMP, c + np.sin(pulsation * (X - _JUMP)), 0.0) @ weights


def ishigami(a: float = 7, b: float = 0.1) -> Problem:
    """Return the Ishigami function, ``sin(X1) + a sin(X2)² + b X3⁴ sin(X1)``.

    The inputs are uniform on [-π, π]. It is smooth, and X3 acts only through its
    interaction with X1.

    Parameters
    ----------
    a : float, default=7
        Weight of the second input.
    b : float, default=0.1
        Weight of the interaction.

    Returns
    -------
    Problem
        The function, with its moments and indices.
    """
    _check_finite(a=a, b=b)
    v1 = (1 + b * np.pi**4 / 5) ** 2 / 2
    v2 = a**2 / 8
    v13 = 8 * b**2 * np.pi**8 / 225
    variance = v1 + v2 + v13
    return uniform_problem(
        f"ishigami(a={a:g}, b={b:g})",
        partial(_ishigami, a=a, b=b),
        cube(3, -np.pi, np.pi),
        first_order=np.array([v1, v2, 0]) / variance,
        total_order=np.array([v1 + v13, v2, v13]) / variance,
        mean=a / 2,
        variance=variance,
    )


def _ishigami(X: Array, a: float, b: float) -> Array:
    x1, x2, x3 = X.T
    return np.sin(x1) * (1 + b * x3**4) + a * np.sin(x2) ** 2


def borehole() -> Problem:
    """Return the flow of water through a borehole between two aquifers, in m³/yr.

    The eight inputs are uniform on their usual ranges: the borehole's radius `rw`,
    the radius of influence `r`, the transmissivity and head of the upper aquifer
    (`Tu`, `Hu`) and of the lower one (`Tl`, `Hl`), and the borehole's length `L`
    and conductivity `Kw`. Units are metres and years.

    Returns
    -------
    Problem
        The function. Its moments and indices have no closed form, and are None.
    """
    ranges = {
        "rw": (0.05, 0.15),
        "r": (100.0, 50_000.0),
        "Tu": (63_070.0, 115_600.0),
        "Hu": (990.0, 1110.0),
        "Tl": (63.1, 116.0),
        "Hl": (700.0, 820.0),
        "L": (1120.0, 1680.0),
        "Kw": (9855.0, 12_045.0),
    }
    return uniform_problem("borehole", _borehole, ranges)


def _borehole(X: Array) -> Array:
    rw, r, Tu, Hu, Tl, Hl, L, Kw = X.T
    resistance = np.log(r / rw) * (1 / Tu + 1 / Tl) + 2 * L / (rw**2 * Kw)
    return 2 * np.pi * (Hu - Hl) / resistance


def _check_finite(**parameters: float) -> None:
    for name, value in parameters.items():
        if not np.isfinite(check_scalar(value, name, Real)):
            raise ValueError(f"{name} must be finite; got {value}.")
