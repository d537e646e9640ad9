"""A formula, which is a sparse polynomial, and a boundary where one changes sign."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebval
from numpy.polynomial.polynomial import polyder, polyval
from scipy.special import ndtr

# A side that is less likely than this gets no weight, and so is never evaluated.
LEAST_CHANCE = 2e-3
# The powers that come before the waves in a profile.
N_TRENDS = 3
# The stretch of phase whose chord a profile goes on along.
_CHORD = 0.5
# Budget: the points by which a narrow margin is measured, and their steps towards it.
_N_NEAREST, _MAX_HALVINGS = 256, 30


@dataclass(frozen=True, eq=False)
class Axes:
    """Standardised inputs, or logs of inputs, in which a formula is a polynomial.

    Attributes
    ----------
    inputs : ndarray of shape (n_axes,)
        The column of each axis.
    is_log : ndarray of shape (n_axes,)
        Whether it takes the logarithm.
    center, spread : ndarray of shape (n_axes,)
        What is then subtracted, and what the rest is divided by.
    low, high : ndarray of shape (n_axes,)
        The range beyond which an input is held constant.
    """

    inputs: np.ndarray
    is_log: np.ndarray
    center: np.ndarray
    spread: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """Return the rows' coordinates."""
        values = np.clip(X[:, self.inputs], self.low, self.high)
        np.log(values, out=values, where=self.is_log)
        return (values - self.center) / self.spread

    def slopes(self, X: np.ndarray) -> np.ndarray:
        """Return each coordinate's derivative in its input."""
        values = X[:, self.inputs]
        is_free = (self.low <= values) & (values <= self.high)
        return is_free / self.spread / np.where(self.is_log & is_free, values, 1.0)

    def take(self, kept: np.ndarray) -> "Axes":
        """Return some of the axes."""
        return Axes(**{name: array[kept] for name, array in vars(self).items()})


def monomials(U: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Return, with a column for each row of ``powers``, that product of ``U``'s."""
    columns = np.ones((len(powers), len(U)))
    for term, axis in zip(*np.nonzero(powers), strict=True):
        for _ in range(powers[term, axis]):
            columns[term] *= U[:, axis]
    return columns.T


@dataclass(frozen=True, eq=False)
class Formula:
    """``sum_t coef[t] prod_j axes(x)[j] ** powers[t, j]``."""

    axes: Axes
    powers: np.ndarray
    coef: np.ndarray

    def terms(self, X: np.ndarray) -> np.ndarray:
        """Return a column for each term."""
        return monomials(self.axes(X), self.powers)

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """Evaluate the formula."""
        return self.terms(X) @ self.coef

    def gradient(self, X: np.ndarray, coef: np.ndarray | None = None) -> np.ndarray:
        """Return the slope in each input, perhaps with other coefficients a row."""
        U, gradient = self.axes(X), np.zeros(X.shape)
        coef, slopes = self.coef if coef is None else coef, self.axes.slopes(X)
        for k, own in enumerate(self.powers.T):
            lowered = self.powers - np.outer(own > 0, np.arange(U.shape[1]) == k)
            along = np.sum(monomials(U, lowered) * own * coef, axis=1)
            gradient[:, self.axes.inputs[k]] += along * slopes[:, k]
        return gradient

    def trimmed(self) -> "Formula":
        """Return the same formula without the axes that no term uses."""
        used = np.flatnonzero(self.powers.any(axis=0))
        return Formula(self.axes.take(used), self.powers[:, used], self.coef)


@dataclass(frozen=True, eq=False)
class Profile:
    """A cubic plus a cosine series in ``phase = rate * (formula - start)``.

    Past phases of 0 and pi it goes on straight for a while, and is then constant.
    """

    formula: Formula
    start: float
    rate: float
    coef: np.ndarray

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """Evaluate the series."""
        phase = self.rate * (self.formula(X) - self.start)
        inside = np.clip(phase, 0.0, np.pi)
        return self._at(inside) + self.chords(phase) * np.clip(phase - inside, -1, 1)

    def gradient(self, X: np.ndarray) -> np.ndarray:
        """Return the slope in each input."""
        phase = self.rate * (self.formula(X) - self.start)
        inside = np.clip(phase, 0.0, np.pi)
        trend, waves = (np.append(0.0, c) for c in np.split(self.coef, [N_TRENDS]))
        slopes = polyval(inside - np.pi / 2, polyder(trend))
        slopes -= np.sin(inside) * chebval(np.cos(inside), chebder(waves))
        beyond = self.chords(phase) * (np.abs(phase - inside) < 1)
        slopes = np.where(phase == inside, slopes, beyond)
        return self.rate * slopes[:, None] * self.formula.gradient(X)

    def chords(self, phase: np.ndarray) -> np.ndarray:
        """Return the slope with which it goes on, past the nearer end."""
        ends = self._at(np.array([0.0, _CHORD, np.pi - _CHORD, np.pi]))
        return np.where(phase < 0, ends[1] - ends[0], ends[3] - ends[2]) / _CHORD

    def _at(self, phase: np.ndarray) -> np.ndarray:
        trend = polyval(phase - np.pi / 2, np.append(0.0, self.coef[:N_TRENDS]))
        return trend + chebval(np.cos(phase), np.append(0.0, self.coef[N_TRENDS:]))


@dataclass(frozen=True, eq=False)
class Boundary:
    """Where a formula is 0, which the runs fix only within a margin.

    The true formula is normal around ``formula(x)``, with the variance
    ``noise + terms(x) @ covariance @ terms(x)``.
    """

    formula: Formula
    covariance: np.ndarray
    noise: float

    def standard_scores(self, X: np.ndarray) -> np.ndarray:
        """Return how many standard deviations each point lies above the boundary."""
        return np.asarray(np.divide(*self._moments(X)[:2]))

    def chance_above(self, X: np.ndarray) -> np.ndarray:
        """Return the probability that the true formula is positive."""
        chance = ndtr(self.standard_scores(X))
        return np.clip((chance - LEAST_CHANCE) / (1 - 2 * LEAST_CHANCE), 0.0, 1.0)

    def in_margin(self, X: np.ndarray) -> tuple[np.ndarray, float]:
        """Return points that sample the margin, and the mass that each stands for.

        If few of the sample ``X`` lie in it, the nearest are drawn in by Newton steps.
        Each step halves their distance from the boundary, and so their mass.
        """
        mass, units = 1 / len(X), np.ptp(X, axis=0)
        near = X[np.argsort(np.abs(self.formula(X)), kind="stable")[:_N_NEAREST]]
        for _ in range(_MAX_HALVINGS):
            chances = self.chance_above(near)
            if np.mean((chances > 0) & (chances < 1)) > 1 / 8:
                return near if mass < 1 / len(X) else X, mass
            slopes = self.formula.gradient(near) * units
            steps = self.formula(near) / (np.sum(slopes**2, axis=1) + 1e-300)
            near, mass = (
                near - steps.clip(-1e9, 1e9)[:, None] * slopes * units / 2,
                mass / 2,
            )
        return near, mass

    def unknown_share(self, X: np.ndarray) -> np.ndarray:
        """Return the share of the formula's variance that more runs would remove."""
        return np.asarray(np.maximum(1 - self.noise / self._moments(X)[1] ** 2, 0.0))

    def draw_values(
        self, X: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return a column for each of some formulas that the runs allow."""
        variances, axes = np.linalg.eigh(self.covariance)
        root = axes * np.sqrt(np.abs(variances))
        changes = root @ rng.standard_normal((len(root), count))
        return np.asarray(
            self.formula.terms(X) @ (self.formula.coef[:, None] + changes)
        )

    def draw_sides(
        self, X: np.ndarray, normals: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Tell where the true formula is positive, once for each column of ``normals``.

        Those stand for its `noise`. A side that `chance_above` rules out is not drawn.
        """
        values = self.draw_values(X, normals.shape[1], rng)
        is_above = values + np.sqrt(self.noise) * normals > 0
        chances = self.chance_above(X)[:, None]
        return np.asarray((chances == 1) | (is_above & (chances > 0)))

    def gradient(self, X: np.ndarray, least: float = LEAST_CHANCE) -> np.ndarray:
        """Return the slope of `chance_above`, which ends at a ``least`` chance."""
        mean, deviation, pulls = self._moments(X)
        z = mean / deviation
        density = np.exp(-(z**2) / 2) * (ndtr(-np.abs(z)) > least)
        density /= np.sqrt(2 * np.pi) * (1 - 2 * least) * deviation
        coef = self.formula.coef - (z / deviation)[:, None] * pulls
        return density[:, None] * self.formula.gradient(X, coef)

    def _moments(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the true formula's mean and deviation, and ``terms @ covariance``."""
        terms = self.formula.terms(X)
        pulls = terms @ self.covariance
        uncertainty = np.abs(np.einsum("nk,nk->n", pulls, terms))
        return terms @ self.formula.coef, np.sqrt(uncertainty + self.noise), pulls
