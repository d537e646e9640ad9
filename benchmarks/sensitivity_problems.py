"""Products of one function per input, whose Sobol' indices have a closed form."""

from dataclasses import replace

import numpy as np

from sktreepce.datasets import Problem

from .problems import CASES, Array


def _with_product_indices(name: str, means: Array, squares: Array) -> Problem:
    """Give one of `CASES` its indices, from each factor's mean and mean square."""
    ratios = squares / means**2 - 1
    whole = np.prod(1 + ratios)
    return replace(
        CASES[name].problem,
        first_order=ratios / (whole - 1),
        total_order=ratios / (1 + ratios) * whole / (whole - 1),
    )


def genz_discontinuous() -> Problem:
    """Return an exponential of six inputs that two of them cut off."""
    rates = np.array([1.5, 1.2, 0.9, 0.6, 0.4, 0.2])
    ends = np.array([0.62, 0.71, 1, 1, 1, 1])
    means, squares = (np.expm1(k * rates * ends) / (k * rates) for k in (1, 2))
    return _with_product_indices("genz_discontinuous", means, squares)


def sobol_g() -> Problem:
    """Return Sobol's g-function, with kinks and four almost inert inputs."""
    a = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
    return _with_product_indices("sobol_g", np.ones(8), 1 + 1 / (3 * (1 + a) ** 2))
