"""One interface over SciPy's frozen and new-style distributions."""

from typing import Any

import numpy as np
from scipy import stats

from .._polynomials import recurrences
from .._polynomials.basis import Interval
from .._polynomials.recurrences import Recurrence
from .._polynomials.warps import IDENTITY, Warp
from .._runtime.quiet import holding_filters

MAX_ATOMS = 1_000_000
# A total mass may miss 1 by this much, which SciPy allows listed probabilities too.
MASS_TOLERANCE = 1e-5

_NEW_STYLE_FAMILIES = {"Normal": "norm", "StandardNormal": "norm", "Uniform": "uniform"}


def is_scipy_distribution(candidate: object) -> bool:
    """Tell if an object has the methods of a SciPy distribution of either style."""
    has_quantiles = hasattr(candidate, "ppf") or hasattr(candidate, "icdf")
    return has_quantiles and hasattr(candidate, "support")


def unshifted(marginal: Any) -> tuple[Any, float, float]:
    """Return a classic distribution without ``loc`` and ``scale``, and those two."""
    if not hasattr(marginal, "dist"):
        return marginal, 0.0, 1.0
    n_shapes = len(marginal.dist.shapes.split(",")) if marginal.dist.shapes else 0
    given = (
        dict(zip(("loc", "scale"), marginal.args[n_shapes:], strict=False))
        | marginal.kwds
    )
    loc, scale = float(given.pop("loc", 0.0)), float(given.pop("scale", 1.0))
    # Freezing a histogram repeats any warning about its bins.
    with holding_filters(RuntimeWarning):
        return marginal.dist(*marginal.args[:n_shapes], **given), loc, scale


class ScipyDistribution:
    """A univariate SciPy distribution, called without floating-point warnings."""

    def __init__(self, marginal: Any) -> None:
        self.marginal = marginal
        self._new_style = hasattr(marginal, "icdf")
        generator = getattr(marginal, "dist", marginal)
        if self._new_style:
            # SciPy does not export the discrete base class in every supported version.
            ancestors = [cls.__name__ for cls in type(marginal).__mro__]
            self.is_discrete = "DiscreteDistribution" in ancestors
            self.family = _NEW_STYLE_FAMILIES.get(ancestors[0])
        else:
            self.is_discrete = isinstance(generator, stats.rv_discrete)
            name = getattr(generator, "name", None) or ""
            built_in = type(getattr(stats, name, None)) is type(generator)
            self.family = name if built_in else None

    def _call(self, frozen_name: str, new_name: str, *args: Any) -> Any:
        method = getattr(self.marginal, new_name if self._new_style else frozen_name)
        # Far tails underflow as a matter of course.
        with np.errstate(all="ignore"), holding_filters(RuntimeWarning):
            return np.asarray(method(*args), dtype=np.float64)

    def pdf(self, x: np.ndarray) -> np.ndarray:
        """Return the density, with 0 at its poles."""
        return np.nan_to_num(self._call("pdf", "pdf", x), posinf=0.0)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        """Return the mass up to ``x``."""
        return self._call("cdf", "cdf", x)

    def ppf(self, q: Any) -> np.ndarray:
        """Return quantiles."""
        try:
            return self._call("ppf", "icdf", np.asarray(q))
        except (ValueError, RuntimeError) as error:
            raise ValueError(
                f"SciPy cannot find its quantiles ({error}); check that its density "
                "integrates to 1"
            ) from error

    def isf(self, q: Any) -> np.ndarray:
        """Return quantiles, counted from the upper tail."""
        return self._call("isf", "iccdf", np.asarray(q))

    def support(self) -> Interval:
        """Return the bounds, after checking that this is one valid distribution."""
        try:
            bounds = self._call("support", "support")
        except TypeError as error:
            raise ValueError(
                "it lacks its parameters; write e.g. beta(2, 5)"
            ) from error
        if bounds.shape != (2,):
            raise ValueError(
                "its parameters are arrays; give one distribution per input"
            )
        if not bounds[0] <= bounds[1]:
            raise ValueError("its parameters are invalid")
        return float(bounds[0]), float(bounds[1])

    def bin_edges(self) -> np.ndarray | None:
        """Return the points between which a histogram's density is constant."""
        generator = getattr(self.marginal, "dist", self.marginal)
        # SciPy has no public way to read them.
        edges = getattr(generator, "_hbins", None)
        if type(generator) is not stats.rv_histogram or edges is None:
            return None
        _, loc, scale = unshifted(self.marginal)
        return np.asarray(edges, dtype=np.float64) * scale + loc

    def component_bounds(self) -> np.ndarray:
        """Return the finite bounds of a mixture's parts, where its density may jump."""
        parts = (
            self.marginal.components if isinstance(self.marginal, stats.Mixture) else ()
        )
        bounds = np.ravel([ScipyDistribution(part).support() for part in parts])
        return bounds[np.isfinite(bounds)]

    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the values and probabilities of a discrete distribution."""
        self.support()
        # SciPy gives k + loc no mass unless subtracting loc gives back exactly k.
        plain, loc, _ = unshifted(self.marginal)
        generator = getattr(plain, "dist", plain)
        if hasattr(generator, "xk"):
            values, weights = generator.xk, generator.pk
        else:
            values, weights = ScipyDistribution(plain)._integer_atoms()
        kept = weights > 0
        return values[kept].astype(np.float64) + loc, weights[kept] / weights.sum()

    def _integer_atoms(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.support()
        median, reach = float(self.ppf(0.5)), 32.0
        while True:
            steps = np.arange(-min(reach, median - low), min(reach, high - median) + 1)
            values = median + steps
            weights = np.nan_to_num(self._call("pmf", "pmf", values))
            # A power-distribution tail would take a million values to fall as low as
            # others.
            tiny = 1e-60 if reach < 4096 else 1e-25
            ends = (values[0] <= low or weights[0] < tiny) and (
                values[-1] >= high or weights[-1] < tiny
            )
            # Mass that is still missing may lie beyond a gap.
            found = ends and weights.sum() > 1 - MASS_TOLERANCE
            if found or len(values) > min(MAX_ATOMS, high - low):
                break
            reach *= 2
        if not ends and weights.sum() < 1 - 1e-9:
            raise ValueError(
                f"it spreads over more than {MAX_ATOMS:,} values; "
                "use a continuous distribution, or None for the empirical one"
            )
        if abs(weights.sum() - 1) > MASS_TOLERANCE:
            raise ValueError(f"its probabilities sum to {weights.sum():.6g}, not 1")
        return values, weights

    def classical_recurrence(self, degree: int) -> Recurrence | None:
        """Return Hermite's, Jacobi's or Laguerre's recurrence, if one applies."""
        if self.family not in ("norm", "beta", "gamma", "expon", "chi2"):
            return None
        low, high = self.support()
        mean = float(self._call("mean", "mean"))
        std = float(self._call("std", "standard_deviation"))
        if self.family == "norm":
            return recurrences.hermite(mean, std, degree)
        if self.family == "beta":
            share = (mean - low) / (high - low)
            total = (mean - low) * (high - mean) / std**2 - 1
            p, q = share * total, (1 - share) * total
            return recurrences.jacobi(p, q, low, high, degree)
        ratio = (mean - low) / std
        return recurrences.laguerre(ratio**2, low, std / ratio, degree)

    def tail_warp(self) -> Warp:
        """Return a warp if a tail is clearly heavier than an exponential one."""
        low, high = self.support()
        if np.isfinite(low) and np.isfinite(high):
            return IDENTITY
        # SciPy finds a discrete quantile by summing, which a far tail makes endless.
        tails = np.array([1e-2, 1e-4]) if self.is_discrete else np.array([1e-6, 1e-12])
        q1, median, q3 = self.ppf([0.25, 0.5, 0.75])
        below, above = median - self.ppf(tails), self.isf(tails) - median
        # Squaring the tail probability doubles an exponential quantile.
        if all(far <= 2.5 * near or near == 0 for near, far in (below, above)):
            return IDENTITY
        if np.isinf(low) and np.isinf(high):
            # Without a variance, one logarithm still leaves the far rows isolated.
            growth = max(below[1] / below[0], above[1] / above[0])
            depth = 2 if growth > 0.5 * np.sqrt(tails[0] / tails[1]) else 1
            return Warp(float(median), float(q3 - q1) / 2 or 1.0, depth)
        bound, distances = (low, below) if np.isfinite(low) else (high, above)
        near, far = abs(median - bound) - distances
        # Little mass near the bound, as in a lognormal distribution: a plain logarithm
        # suits.
        scale = far if far > 1e-4 * near else abs(median - bound)
        return Warp(bound, float(scale) or 1.0)
