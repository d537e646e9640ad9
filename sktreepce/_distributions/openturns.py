"""Translate OpenTURNS distributions to SciPy's, without importing OpenTURNS."""

import re
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr

from .dependence import linked_groups
from .marginals import MAX_SCORE

# Each takes the values of ``getParameter()``.
_FAMILIES: dict[str, Callable[..., Any]] = {
    "Arcsine": lambda a, b: stats.arcsine(a, b - a),
    "Beta": lambda p, q, a, b: stats.beta(p, q, a, b - a),
    "Chi": stats.chi,
    "ChiSquare": stats.chi2,
    "Exponential": lambda rate, start: stats.expon(start, 1 / rate),
    "FisherSnedecor": stats.f,
    "Frechet": lambda scale, shape, start: stats.invweibull(shape, start, scale),
    "Gamma": lambda shape, rate, start: stats.gamma(shape, start, 1 / rate),
    "GeneralizedExtremeValue": lambda mu, sigma, xi: stats.genextreme(-xi, mu, sigma),
    "GeneralizedPareto": lambda sigma, xi, start: stats.genpareto(xi, start, sigma),
    "Gumbel": lambda scale, mode: stats.gumbel_r(mode, scale),
    "Laplace": lambda mu, rate: stats.laplace(mu, 1 / rate),
    "Logistic": stats.logistic,
    "LogNormal": lambda mu, sigma, start: stats.lognorm(sigma, start, np.exp(mu)),
    "LogUniform": lambda a, b: stats.loguniform(np.exp(a), np.exp(b)),
    "Normal": stats.norm,
    "Pareto": lambda scale, shape, start: stats.pareto(shape, start, scale),
    "Rayleigh": lambda scale, start: stats.rayleigh(start, scale),
    "Student": stats.t,
    "Trapezoidal": lambda a, b, c, d: stats.trapezoid(
        (b - a) / (d - a), (c - a) / (d - a), a, d - a
    ),
    "Triangular": lambda a, mode, b: stats.triang((mode - a) / (b - a), a, b - a),
    "TruncatedNormal": lambda mu, sigma, a, b: stats.truncnorm(
        (a - mu) / sigma, (b - mu) / sigma, mu, sigma
    ),
    "Uniform": lambda a, b: stats.uniform(a, b - a),
    "WeibullMax": lambda scale, shape, end: stats.weibull_max(shape, end, scale),
    "WeibullMin": lambda scale, shape, start: stats.weibull_min(shape, start, scale),
}
_CHECKED_LEVELS = np.array([0.001, 0.1, 0.3, 0.5, 0.7, 0.9, 0.999])
# Budget: with this many bins, a histogram has the distribution's variance to about
# 1e-4.
_N_BINS = 1000
_N_QUANTILES = 57
# Budget: the values in the sample that stands for a copula, and the range of its rows.
_N_VALUES, _LEAST_ROWS, _MOST_ROWS = 2**19, 2**16, 2**18


def is_openturns(candidate: object) -> bool:
    """Tell whether an object has the methods of an OpenTURNS distribution."""
    is_instance = not isinstance(candidate, type)
    return is_instance and hasattr(candidate, "hasIndependentCopula")


def split_joint(joint: Any) -> tuple[list[Any], list[str] | None]:
    """Return the marginals, and their names if they have any."""
    count, names = joint.getDimension(), list(joint.getDescription())
    is_default = names == [f"X{j}" for j in range(count)]
    has_names = not is_default and all(names) and len(set(names)) == count
    return [joint.getMarginal(j) for j in range(count)], names if has_names else None


def dependence_of(
    joint: Any,
) -> tuple[np.ndarray | None, tuple[tuple[list[int], np.ndarray], ...]]:
    """Return the correlation of any normal copulas, and a sample of each other one."""
    count = joint.getDimension()
    if count == 1 or joint.hasIndependentCopula():
        return None, ()
    links = np.zeros((count, count), dtype=bool)
    for pair in combinations(range(count), 2):
        links[pair] = not joint.getMarginal(list(pair)).hasIndependentCopula()
    correlation, samples = np.eye(count), []
    for own in linked_groups(links if links.any() else ~links):
        part = joint.getMarginal(own.tolist())
        copula = part.getCopula().getImplementation()
        # The part of a copula that is made of blocks is again such a copula.
        if (
            hasattr(copula, "getCopulaCollection")
            and len(blocks := copula.getCopulaCollection()) == 1
        ):
            copula = blocks[0].getImplementation()
        if copula.getClassName() == "NormalCopula":
            correlation[np.ix_(own, own)] = np.array(copula.getShapeMatrix())
        else:
            size = int(np.clip(_N_VALUES // len(own), _LEAST_ROWS, _MOST_ROWS))
            samples.append((own.tolist(), _sample(part, size)))
    is_correlated = np.count_nonzero(correlation) > count
    return correlation if is_correlated else None, tuple(samples)


def _sample(distribution: Any, size: int) -> np.ndarray:
    """Draw the same sample every time, and leave the user's generator as it was."""
    generator = sys.modules["openturns"].RandomGenerator
    state = generator.GetState()
    try:
        generator.SetSeed(0)
        return np.array(distribution.getSample(size))
    finally:
        generator.SetState(state)


def automatic_names(names: Sequence[str]) -> set[str]:
    """Return the names that OpenTURNS gives to inputs that were left without one."""
    numbered = [name for name in names if re.fullmatch(r"X\d+", name)]
    is_counted = numbered == [f"X{j}" for j in range(len(numbered))]
    # The first distribution on listed values is named apart.
    return {*numbered, "v0"} & set(names) if is_counted else set()


def from_openturns(marginal: Any) -> Any:
    """Return the same marginal; a fine histogram if SciPy has no twin."""
    if marginal.getDimension() != 1:
        raise ValueError(
            f"it is a distribution of {marginal.getDimension()} inputs, not of one"
        )
    if marginal.isDiscrete():
        values = marginal.getSupport()
        chances = np.ravel(marginal.computePDF(values))
        return stats.rv_discrete(values=(np.ravel(values), chances / chances.sum()))
    if not marginal.isContinuous():
        raise ValueError(
            "it is partly discrete and partly continuous; use None for the empirical "
            "distribution"
        )
    return _twin(marginal) or _histogram(marginal)


def _twin(marginal: Any) -> Any:
    inner = (
        marginal.getImplementation()
        if hasattr(marginal, "getImplementation")
        else marginal
    )
    if hasattr(inner, "getDistributionParameters"):
        return _twin(inner.getDistributionParameters().getDistribution())
    if (family := inner.getClassName()) not in _FAMILIES:
        return None
    # OpenTURNS has changed its parameters before, so the result is checked.
    with suppress(TypeError):
        twin = _FAMILIES[family](*marginal.getParameter())
        levels = _cdf(marginal, twin.ppf(_CHECKED_LEVELS))
        return twin if np.allclose(levels, _CHECKED_LEVELS, atol=1e-7) else None
    return None


def _histogram(marginal: Any) -> Any:
    levels = ndtr(np.linspace(-MAX_SCORE, MAX_SCORE, _N_QUANTILES))
    bounds = marginal.getRange()
    low, high = bounds.getLowerBound()[0], bounds.getUpperBound()[0]
    inner = np.clip([marginal.computeQuantile(q)[0] for q in levels], low, high)
    knots = np.unique([low, *inner, high])
    # Even steps resolve a flat stretch, and steps between quantiles a peak or a tail.
    between = np.linspace(0, len(knots) - 1, _N_BINS // 2)
    edges = np.interp(between, np.arange(len(knots)), knots)
    quarter = _N_QUANTILES // 4
    even = np.linspace(inner[quarter], inner[-quarter], _N_BINS // 2)
    edges = np.unique([*edges, *even, *marginal.getSingularities()])
    # Nothing can be integrated between floats that are nearly neighbours.
    is_apart = np.diff(edges) > 1e-9 * np.maximum(abs(edges[1:]), abs(edges[:-1]))
    edges = np.r_[low, edges[1:-1][is_apart[:-1] & is_apart[1:]], high]
    masses = np.diff(np.maximum.accumulate(_cdf(marginal, edges)))
    return stats.rv_histogram((masses, edges), density=False)


def _cdf(marginal: Any, x: np.ndarray) -> np.ndarray:
    return np.ravel(marginal.computeCDF(x[:, None]))
