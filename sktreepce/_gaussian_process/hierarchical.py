"""The process of a tree, in which each node adds to its parent what differs there."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._data.folds import N_INNER_FOLDS, inner_levels
from .._data.sample import Sample, spread_rows
from .._data.weights import Weights, normalised
from .._polynomials.basis import Basis
from .._solvers.levels import LEVEL_WEIGHT
from .._solvers.penalties import optimism
from .posterior import Posterior
from .prior import Features, Prior, learn_prior
from .terms import legendre_basis
from .trend import Trend, find_trend, no_trend

# Budget: the points between levels at which the posterior's variance is read.
_N_PROBES = 200


class RankOneSum(NamedTuple):
    """The functions ``weights @ prod_j factor(j, x_j)``, one a row of ``weights``."""

    weights: np.ndarray
    factor: Callable[[int, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Observed:
    """Rows as a process reads them: ``y = origin + trend * (level + deviations)``.

    Attributes
    ----------
    rows : Sample
        The rows.
    bases, legendres
        The kernel's polynomials of each input, and their values on the rows.
    """

    rows: Sample
    bases: tuple[Basis, ...]
    legendres: np.ndarray
    trend: Trend
    origin: float = 0.0

    @classmethod
    def candidates(cls, whole: Sample, rows: np.ndarray) -> list["Observed"]:
        """Return some rows as they are, and with a trend if that may help."""
        bases, own = (
            tuple(map(legendre_basis, whole.marginals, whole.X.T)),
            whole.take(rows),
        )
        legendres = np.array(list(map(Basis.evaluate, bases, own.X.T)))
        found = [cls(own, bases, legendres, no_trend(len(bases)))]
        zero = -whole.offset / whole.scale
        if trend := find_trend(legendres, own.y - zero, own.n_units):
            found.append(cls(own, bases, legendres, trend, zero))
        return found

    def take(self, rows: np.ndarray) -> "Observed":
        """Return some of the rows."""
        legendres = self.legendres[..., rows]
        return replace(self, rows=self.rows.take(rows), legendres=legendres)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The trend on the rows."""
        return self.trend(self.legendres)

    @property
    def weights(self) -> Weights:
        """Those of the `deviations`. Without any, the noise grows with the trend."""
        own = self.rows.weights
        return None if own is None else normalised(own * self.sizes**2)

    @cached_property
    def level(self) -> float:
        """The mean of the output over its trend."""
        ratios = (self.rows.y - self.origin) / self.sizes
        return float(np.average(ratios, weights=self.weights))

    @property
    def deviations(self) -> np.ndarray:
        """What the process has to fit."""
        return np.asarray((self.rows.y - self.origin) / self.sizes - self.level)

    def tuned(
        self, regions: np.ndarray, first: Prior | None, n_evaluations: int
    ) -> "Process":
        """Return the process of greatest likelihood, given the regions' indicators."""
        target = self.deviations / (self.deviations.std() or 1.0)
        features = Features.of(self.legendres, None, regions, self.weights)
        prior = learn_prior(
            features, target, first, n_evaluations, self.rows.has_levels
        )
        return Process(self, regions, prior)


@dataclass(frozen=True, eq=False)
class Process:
    """A prior, conditioned on some rows. ``regions`` has an indicator in each row."""

    data: Observed
    regions: np.ndarray
    prior: Prior

    @cached_property
    def posterior(self) -> Posterior:
        """That of the output over its trend."""
        data = self.data
        features = Features.of(data.legendres, None, self.regions, data.weights)
        return Posterior(self.prior, features, data.deviations)

    @property
    def fitted(self) -> np.ndarray:
        """The posterior mean on the rows."""
        return self.data.rows.y - self.data.sizes * self.posterior.residuals

    @cached_property
    def loo_errors(self) -> np.ndarray:
        """Each row's whitened error when it is left out, with any block of it."""
        errors, blocks = self.posterior.loo_errors, self.data.rows.design.blocks
        for block in () if blocks is None else np.unique(blocks):
            errors[blocks == block] = self.posterior.errors_without(blocks == block)
        return self.data.rows.whiten(self.data.sizes * errors)

    @cached_property
    def optimism(self) -> float:
        """The factor on squared errors that pays for the hyperparameters."""
        rows, trend = self.data.rows, self.data.trend
        n_tuned = self.prior.n_tuned(len(rows.y)) + trend.coef.any() * len(trend.coef)
        return optimism(n_tuned, rows.n_units)

    @cached_property
    def between(self) -> np.ndarray:
        """What a new run between the levels of a design adds to each squared error."""
        rows, excess = self.data.rows, np.zeros(len(self.data.sizes))
        if not rows.design.stepped.any():
            return excess
        alone = self.posterior.loo_errors
        for x in rows.X.T[rows.design.stepped]:
            levels = inner_levels(x)
            for k in range(min(len(levels), N_INNER_FOLDS)):
                own = np.isin(x, levels[k::N_INNER_FOLDS])
                missed = self.posterior.errors_without(own)
                share = np.isin(x, levels).mean()
                added = LEVEL_WEIGHT * (missed**2 - alone[own] ** 2) / share
                # Dependent inputs share their levels' rows, and so their errors.
                merge = np.maximum if rows.is_dependent else np.add
                excess[own] = merge(excess[own], added)
        # Two levels have none to spare, so the posterior has to speak for them.
        least = max(self._variance_between() - np.mean(self.loo_errors**2), 0.0)
        return np.maximum(rows.whiten(self.data.sizes) ** 2 * excess, least)

    def _variance_between(self) -> float:
        """Return the posterior's mean variance on rows moved off their levels."""
        data, rng = self.data, np.random.default_rng(0)
        rows = np.arange(len(data.sizes))[spread_rows(len(data.sizes), _N_PROBES)]
        legendres = data.legendres[..., rows]
        for j in np.flatnonzero(data.rows.design.stepped).tolist():
            x = rng.choice(data.rows.between_rows(j), len(rows))
            legendres[j] = data.bases[j].evaluate(x)
        probes = Features.of(legendres, regions=self.regions[:, rows])
        variances = self.posterior.amplitude * self.posterior.variance(probes)
        return float(np.mean(data.trend(legendres) ** 2 * variances))

    def versions(self, others: np.ndarray) -> np.ndarray:
        """Return the rows' weights for the output, and then for whitened ``others``."""
        alpha, root = self.posterior.alpha, self.posterior.root
        others = self.data.rows.unwhiten(others.T).T
        return np.vstack([alpha, (others / self.data.sizes) @ root @ root.T])

    def inside(self, row: int, versions: np.ndarray) -> RankOneSum:
        """Return the fits with such weights, within the regions of a given row."""
        data, prior = self.data, self.prior
        shapes, offsets = np.exp(prior.of_regions[:, :2].T) * self.regions[:, row]
        constants = np.zeros((len(versions), 2))
        constants[0] = data.level, data.origin
        constants[:, 0] += versions @ (offsets @ self.regions)

        def factor(j: int, x: np.ndarray) -> np.ndarray:
            values = data.bases[j].evaluate(x)
            table = np.ones((len(data.sizes) + 2, len(x)))
            table[:-2] += data.legendres[j].T @ (prior.covariances[j] @ values)
            table[:-1] *= data.trend.factor(j, values)
            return table

        weights = versions * (1 + shapes @ self.regions)
        return RankOneSum(np.hstack([weights, constants]), factor)

    def prior_energies(self, j: int, x: np.ndarray, analysis: np.ndarray) -> np.ndarray:
        """Return the prior variances of ``analysis @ f(x)``, for one input's factor."""
        values = self.data.bases[j].evaluate(x)
        own = analysis @ (values * self.data.trend.factor(j, values)).T
        varying = np.einsum("ka,ka->k", own @ self.prior.covariances[j], own)
        return np.asarray(own[:, 0] ** 2 + np.maximum(varying, 0.0))


def break_gains(
    process: Process, rows: np.ndarray, feature: int, thresholds: np.ndarray
) -> np.ndarray:
    """Return the F-to-enter of a step at each threshold, and in a second row a kink's.

    Either is a column ``c`` that is 0 but on some of the ``rows``. Its F is
    ``(c' K⁻¹ y)² / c' K⁻¹ c``, over the process's amplitude. Running sums of the sorted
    rows give that for all the steps, and their running sums for the kinks.
    """
    posterior, x = process.posterior, process.data.rows.X[:, feature]
    order = rows[np.argsort(x[rows], kind="stable")]
    cuts = np.searchsorted(x[order], thresholds)
    widths = np.diff(process.data.bases[feature].warp.forward(x[order]), append=0)[:-1]
    widths = np.append(widths / (widths.sum() or 1.0), 0.0)
    sums, gains = np.column_stack([posterior.alpha[order], posterior.root[order]]), []
    for weights in (1.0, widths[:, None]):
        sums = np.cumsum(weights * sums, axis=0)
        sizes = np.einsum("nk,nk->n", sums[:, 1:], sums[:, 1:]) * posterior.amplitude
        gains.append((sums[:, 0] ** 2 / (sizes + 1e-300))[cuts - 1])
    # One row alone on a side is fitted by any step.
    return np.where((cuts > 1) & (cuts < len(rows) - 1), gains, 0.0)
