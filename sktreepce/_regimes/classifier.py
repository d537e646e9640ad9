"""Place a boundary between labelled rows, and say how well they place it.

This is a probit classifier on a sparse polynomial, whose posterior is approximated by
expectation propagation (EP; Minka, 2001). When the rows can be separated, the noise
falls to nothing, and the posterior is even over all the boundaries that separate them.
Terms enter and leave by their effect on the evidence.

A label is given as its log odds, so a row that could be on either side has no say.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, ndtr

from .._data.weights import Weights
from .._model.boundary import Axes, Boundary, Formula, monomials
from .axes import candidate_axes

# Tuned: the log odds of a label that is certain.
CERTAIN = 10.0
# Budget: a rule of a higher degree could not be read.
_MAX_DEGREE = 3
# Tuned: the prior variances that a term may take, in a formula of variance 1, and that
# of the constant.
_VARIANCES, _CONSTANT_VARIANCE = np.array([0.5, 0.04, 0.003]), 2.0
# Tuned: the log odds against a term of each degree, and those added if no parent is in.
_ODDS_AGAINST, _ORPHAN_ODDS = np.array([0.0, 0.0, 1.0, 2.0]), 1.5
# Tuned: the share of a step that EP takes, since it updates all the rows at once.
_DAMPING = 0.6
# Tuned: a round ratio of two coefficients is a number of halves up to this, and about
# as many are likely.
_N_ROUND = 8
# Rounding: the noise of a sharp boundary, over the formula's spread.
_LEAST_NOISE = 1e-4
# Budget: the sweeps of a first fit and of a later one, and the most changes of terms.
_COLD_SWEEPS, _WARM_SWEEPS, _MAX_MOVES = 24, 5, 25


class _Posterior(NamedTuple):
    """The coefficients' moments, and each row's formula's if that row is left out."""

    mean: np.ndarray
    covariance: np.ndarray
    cavity_mean: np.ndarray
    cavity_variance: np.ndarray
    normaliser: float


@dataclass(frozen=True, eq=False)
class Classifier:
    """The state of EP: some terms, and a Gaussian site for each row.

    Attributes
    ----------
    axes, U : Axes, ndarray of shape (n_rows, n_axes)
        The variables, and their values on the rows.
    powers, variances : ndarray
        The terms, the constant first, and their coefficients' prior variances.
    noise : float
        The standard deviation that blurs the boundary.
    precisions, shifts : ndarray of shape (n_rows,)
        The natural parameters of the sites.
    weights : ndarray of shape (n_rows,) or None
        How many times each row's site counts. The parameters include that factor.
    evidence, log_score : float
        The log of the labels' marginal likelihood, times the terms' prior probability;
        and the part of it that is each label's chance, given the others.
    direction : ndarray of shape (n_axes,) or None
        If given, the axes enter only in these proportions, and ``U`` is that one sum.
    """

    axes: Axes
    U: np.ndarray
    powers: np.ndarray
    variances: np.ndarray
    noise: float
    precisions: np.ndarray
    shifts: np.ndarray
    weights: Weights = None
    evidence: float = -np.inf
    log_score: float = 0.0
    direction: np.ndarray | None = None

    @classmethod
    def start(
        cls,
        axes: Axes,
        X: np.ndarray,
        powers: np.ndarray,
        odds: np.ndarray,
        weights: Weights = None,
    ) -> "Classifier":
        """Fit given terms, of which the first is the constant."""
        variances = np.full(len(powers), _VARIANCES[0])
        variances[0], sites = _CONSTANT_VARIANCE, np.zeros((2, len(X)))
        blank = cls(axes, axes(X), powers, variances, 1.0, sites[0], sites[1], weights)
        return blank.swept(odds, _COLD_SWEEPS)

    def swept(self, odds: np.ndarray, n_sweeps: int = _WARM_SWEEPS) -> "Classifier":
        """Update the sites and the noise for these labels."""
        terms, label = monomials(self.U, self.powers), expit(odds)
        tau, nu, noise = self.precisions, self.shifts, self.noise
        counts = 1.0 if self.weights is None else self.weights
        for sweep in range(n_sweeps + 1):
            *_, mean, variance, normaliser = _posterior(
                terms, self.variances, tau, nu, np.maximum(counts, 1.0)
            )
            # With the cavities fixed, this has the evidence's slope in the noise.
            noises = np.maximum(noise * np.array([1.0, 0.6, 1.6]), _LEAST_NOISE)
            deviations = np.sqrt(variance + noises[:, None] ** 2)
            fits = 1 - label + (2 * label - 1) * ndtr(mean / deviations)
            totals = np.sum(counts * np.log(fits), axis=1)
            if sweep == n_sweeps:
                break
            best = int(np.argmax(totals))
            noise, deviation = min(noises[best], 3.0), deviations[best]
            z = mean / deviation
            slope = (2 * label - 1) * np.exp(-(z**2) / 2) / (2 * np.pi) ** 0.5
            slope /= fits[best] * deviation
            shrinkage = np.clip(slope * (slope + z / deviation) * variance, 0.0, 0.99)
            new_tau = shrinkage / (1 - shrinkage) / variance
            new_nu = slope * (1 + new_tau * variance) + new_tau * mean
            new_tau, new_nu = counts * new_tau, counts * new_nu
            tau, nu = tau + _DAMPING * (new_tau - tau), nu + _DAMPING * (new_nu - nu)
        evidence = (
            totals[0] + normaliser - _odds_against(self.powers, self.powers).sum()
        )
        scores = {"evidence": evidence, "log_score": totals[0]}
        return replace(self, noise=noise, precisions=tau, shifts=nu, **scores)

    def selected(self, odds: np.ndarray) -> "Classifier":
        """Add and drop terms, one at a time, while the evidence rises."""
        best = self.swept(odds)
        for _ in range(_MAX_MOVES):
            best = best._rescaled().swept(odds, 4)
            trials = (moved.swept(odds) for moved in best._moves())
            better = next((t for t in trials if t.evidence > best.evidence), None)
            if better is None:
                break
            best = better
        return best

    def with_round_coefficients(
        self, X: np.ndarray, odds: np.ndarray
    ) -> list["Classifier"]:
        """Return `rounded` planes on the inputs in use, as they are and in logs."""
        found = []
        for axes in candidate_axes(X, self.boundary().formula.axes.inputs):
            if len(axes.inputs) > 1:
                powers = plane_powers(len(axes.inputs))
                found += self.start(axes, X, powers, odds, self.weights).rounded(odds)
        return found

    def rounded(self, odds: np.ndarray) -> list["Classifier"]:
        """Fit a plane on all the axes again, with round coefficients.

        Like quantities add up or cancel, and a dimensionless group has whole or half
        exponents. Only the threshold is then left to find.
        """
        spreads, found = self.axes.spread, []
        slopes = self._posterior().mean[1:] / spreads
        penalty = (len(slopes) - 1) * np.log(_N_ROUND) + np.log(len(slopes))
        ratios = slopes / (abs(slopes)[:, None] + 1e-300)
        for halves in np.unique(np.round(2 * ratios.clip(-_N_ROUND, _N_ROUND)), axis=0):
            is_sum = not self.axes.is_log.any() and (abs(halves) == 2).all()
            is_group = self.axes.is_log.all() and abs(halves).max() <= _N_ROUND
            if is_sum or (is_group and halves.all()):
                direction = halves * spreads
                direction /= abs(direction).max()
                direction /= np.std(self.U @ direction)
                U, line = self.U @ direction[:, None], plane_powers(1)
                variances = np.array([_CONSTANT_VARIANCE, 1.0])
                fields = {"U": U, "powers": line, "variances": variances}
                tied = replace(self, direction=direction, **fields)
                tied = tied.swept(odds, _COLD_SWEEPS)
                found.append(replace(tied, evidence=tied.evidence - penalty))
        return found

    def without(self, rows: np.ndarray, odds: np.ndarray) -> "Classifier":
        """Fit the same terms again, as if some rows had no label."""
        kept = np.ones(len(odds))
        kept[rows] = 0.0
        sites = {"precisions": kept * self.precisions, "shifts": kept * self.shifts}
        return replace(self, **sites).swept(kept * odds)

    def left_out_chances(self) -> np.ndarray:
        """Return each row's probability of being above, from the other rows' labels."""
        *_, mean, variance, _ = self._posterior()
        return np.asarray(ndtr(mean / np.sqrt(variance + self.noise**2)))

    def boundary(self) -> Boundary:
        """Return the fitted boundary."""
        mean, covariance, *_ = self._posterior()
        # Scaling the formula moves no boundary, so the uncertainty about its scale is
        # removed.
        along = mean @ np.linalg.solve(covariance, mean) + 1e-300
        covariance = covariance - np.outer(mean, mean) / along
        powers = self.powers
        if self.direction is not None:
            powers = plane_powers(len(self.direction))
            shares = block_diag(1.0, self.direction[:, None])
            mean, covariance = shares @ mean, shares @ covariance @ shares.T
        formula = Formula(self.axes, powers, mean).trimmed()
        return Boundary(formula, covariance, float(self.noise**2))

    def _posterior(self) -> _Posterior:
        terms = monomials(self.U, self.powers)
        return _posterior(terms, self.variances, self.precisions, self.shifts)

    def _rescaled(self) -> "Classifier":
        """Scale the formula to variance 1, and give each term its likeliest prior."""
        mean, covariance, *_ = self._posterior()
        size = max(float(np.std(monomials(self.U, self.powers) @ mean)), 0.1)
        squares = (mean**2 + np.diag(covariance))[:, None] / size**2
        fits = squares / _VARIANCES + np.log(_VARIANCES)
        variances = np.append(_CONSTANT_VARIANCE, _VARIANCES[fits[1:].argmin(axis=1)])
        sites = {"precisions": self.precisions * size**2, "shifts": self.shifts * size}
        return replace(self, variances=variances, noise=self.noise / size, **sites)

    def _moves(self) -> list["Classifier"]:
        """List the few changes of terms that gain most if the sites stay fixed."""
        mean, covariance, *_ = self._posterior()
        terms, tau = monomials(self.U, self.powers), self.precisions
        uncertainty = np.diag(covariance)
        kept = _log_bayes_factor(
            np.maximum(1 / uncertainty - 1 / self.variances, 0),
            mean / uncertainty,
            self.variances,
        )
        losses = kept - _odds_against(self.powers, self.powers)
        losses[0] = np.inf

        new = _neighbours(self.powers)
        columns = monomials(self.U, new)
        links = (terms.T * tau) @ columns
        sharpness = tau @ columns**2 - np.sum(links * (covariance @ links), axis=0)
        pulls = (self.shifts - tau * (terms @ mean)) @ columns
        gains = _log_bayes_factor(np.abs(sharpness), pulls, _VARIANCES[:, None])
        priors = _VARIANCES[gains.argmax(axis=0)]
        gains = gains.max(axis=0) - _odds_against(new, self.powers)

        def dropping(kept: np.ndarray) -> Classifier:
            return replace(
                self, powers=self.powers[kept], variances=self.variances[kept]
            )

        def adding(k: int) -> Classifier:
            powers = np.vstack([self.powers, new[k]])
            return replace(
                self, powers=powers, variances=np.append(self.variances, priors[k])
            )

        weakest = np.arange(len(losses)) == np.argmin(losses)
        moves = [(-losses.min(), dropping(~weakest))] if len(losses) > 2 else []
        if np.sum(losses < 0) > 1 and np.sum(losses >= 0) > 1:
            moves.append((-losses[losses < 0].sum(), dropping(losses >= 0)))
        moves += [(gains[k], adding(k)) for k in np.argsort(-gains, kind="stable")[:2]]
        moves.sort(key=lambda move: -move[0])
        return [moved for gain, moved in moves if gain > -1]


def plane_powers(n_axes: int) -> np.ndarray:
    """Return the terms of a plane, the constant first."""
    return np.eye(n_axes + 1, n_axes, -1, np.int16)


def _posterior(
    terms: np.ndarray,
    variances: np.ndarray,
    tau: np.ndarray,
    nu: np.ndarray,
    copies: np.ndarray | float = 1.0,
) -> _Posterior:
    """Each row's site stands for some ``copies``, of which its cavity lacks one."""
    precision = (terms.T * tau) @ terms + np.diag(1 / variances)
    covariance, pull = np.linalg.inv(precision), nu @ terms
    mean, tau, nu = covariance @ pull, tau / copies, nu / copies
    fitted = terms @ mean
    uncertainty = np.maximum(np.einsum("nk,nk->n", terms @ covariance, terms), 1e-14)
    slack = np.maximum(1 - tau * uncertainty, 1e-6)
    cavity_variance, cavity_mean = (
        uncertainty / slack,
        (fitted - nu * uncertainty) / slack,
    )
    # What the evidence has beside each row's own probability, without a cancellation.
    sites = (tau * fitted**2 - 2 * nu * fitted + nu**2 * uncertainty) / slack - np.log(
        slack
    )
    volume = np.linalg.slogdet(precision)[1] + np.log(variances).sum()
    normaliser = (np.sum(copies * sites) + mean @ pull - volume) / 2
    return _Posterior(mean, covariance, cavity_mean, cavity_variance, normaliser)


def _log_bayes_factor(
    sharpness: np.ndarray, pulls: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """Return what terms add to the evidence (Tipping and Faul, 2003)."""
    growth = 1 + variances * sharpness
    return (pulls**2 * variances / growth - np.log(growth)) / 2


def _odds_against(powers: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    degrees = powers.sum(axis=1)
    steps = powers[:, None] - chosen
    has_parent = ((steps >= 0).all(axis=2) & (steps.sum(axis=2) == 1)).any(axis=1)
    is_new = (powers > 0) & ~chosen[chosen.sum(axis=1) == 1].any(axis=0)
    orphans = (degrees > 1) * ((~has_parent).astype(int) + is_new.sum(axis=1)) / 2
    return _ODDS_AGAINST[degrees] + _ORPHAN_ODDS * orphans


def _neighbours(powers: np.ndarray) -> np.ndarray:
    """Return the missing terms up to degree 2, and the chosen ones' children."""
    singles = np.eye(powers.shape[1], dtype=powers.dtype)
    pairs = [a + b for a, b in combinations_with_replacement(singles, 2)]
    children = (powers[:, None] + singles).reshape(-1, len(singles))
    known = set(map(np.ndarray.tobytes, powers))
    found = {
        term.tobytes(): term
        for term in (*singles, *pairs, *children[children.sum(axis=1) == _MAX_DEGREE])
    }
    new = [term for name, term in found.items() if name not in known]
    return np.array(new, dtype=powers.dtype).reshape(-1, len(singles))
