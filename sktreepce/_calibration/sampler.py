"""Sequential Monte Carlo from the prior to the posterior (Del Moral and others, 2006).

Each stage takes away some of a noise that is added to the measurements. Raising the
likelihood to a power instead would first gather the particles where the surrogate is
least sure. Two halves are resampled apart, and each moves by proposals that are fitted
to the other, so that no particle shapes its own proposal.
"""

from typing import NamedTuple

import numpy as np

from .density import NormalMixture
from .likelihood import Likelihood
from .prior import Prior

# Budget: the particles, and the terms of a polynomial that all of them may evaluate.
_LEAST_PARTICLES, _MOST_PARTICLES, _EFFORT = 600, 4000, 1e7
# Tuned: a stage keeps this share of the effective sample, as so many particles judge.
_KEPT, _N_JUDGES = 0.5, 400
# Budget: the stages, and the moves in each stage and at the end.
_MAX_STAGES, _MAX_MOVES, _MAX_LAST_MOVES = 150, 5, 30
# Tuned: moves go on until this share of the particles has left its place.
_RENEWED = 0.6
# Tuned: the numbers of components that a proposal may have.
_COUNTS = (2, 5, 12)
# Tuned: the shares of moves that are local, and that draw one input from its prior.
_LOCAL, _SINGLE = 0.35, 0.15
# Budget: the draws of the prior among which feasible ones are sought.
_MOST_DRAWS = 2**21


class Posterior(NamedTuple):
    """Equally weighted particles, and the independent draws that they are worth."""

    Z: np.ndarray
    fits: np.ndarray
    effective_size: float


def feasible_draws(prior: Prior, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return draws of the prior, followed by the likelihood's own coordinate."""
    found, n_drawn = np.empty((0, len(prior.columns))), 0
    while len(found) < count:
        if n_drawn > _MOST_DRAWS:
            raise ValueError(
                "The constraints leave almost no value of the unknown inputs that is "
                "feasible at every row of at. Check those rows, and their units."
            )
        Z = prior.draw(max(count, min(n_drawn, 2**14)), rng)
        found = np.vstack([found, Z[np.isfinite(prior.log_density(Z))]])
        n_drawn += len(Z)
    return np.hstack([found[:count], rng.standard_normal((count, 1))])


def sample(likelihood: Likelihood, rng: np.random.Generator) -> Posterior:
    """Return particles of the posterior."""
    count = np.clip(_EFFORT / likelihood.cost, _LEAST_PARTICLES, _MOST_PARTICLES)
    particles = _Particles(likelihood, 2 * int(count / 2), rng)
    for _ in range(_MAX_STAGES):
        if particles.blur:
            particles.sharpen()
            particles.renew(_RENEWED, _MAX_MOVES)
    if particles.blur:
        return Posterior(particles.Z, particles.fits, 1.0)
    particles.renew(0.95, _MAX_LAST_MOVES)
    size = min(particles.effective_size(), 10 * particles.least_kept)
    return Posterior(particles.Z, particles.fits, size)


class _Particles:
    """Rows ``Z`` with their fits, and the first particle that each descends from."""

    def __init__(
        self, likelihood: Likelihood, count: int, rng: np.random.Generator
    ) -> None:
        self._likelihood, self._rng = likelihood, rng
        self.Z = feasible_draws(likelihood.prior, count, rng)
        likelihood.refresh(self.Z)
        self.fits, self.blur = likelihood.fit(self.Z), np.inf
        self._logs, self._ancestors = np.zeros(count), np.arange(count)
        self._halves = slice(0, count // 2), slice(count // 2, count)
        self._step, self.least_kept = 0.5, float(count)

    def sharpen(self) -> None:
        """Lower the blur as far as the particles can follow, and resample them."""
        self._likelihood.refresh(self.Z)
        judges = slice(None, None, max(len(self.Z) // _N_JUDGES, 1))

        def log_weights(blur: float, rows: slice) -> np.ndarray:
            own = self._likelihood.log_density(self.Z[rows], self.fits[rows], blur)
            return np.asarray(own - self._logs[rows])

        def is_followed(blur: float) -> bool:
            return _kept_share(log_weights(blur, judges)) >= _KEPT

        blur = 0.0
        if not is_followed(0.0):
            high = np.log(min(self.blur, 1e4 * self.fits.shape[2]) * 0.9)
            low = high - (24 if np.isinf(self.blur) else 4)
            while high - low > 0.1:
                middle = (low + high) / 2
                low, high = (
                    (low, middle) if is_followed(np.exp(middle)) else (middle, high)
                )
            blur = float(np.exp(high))
        logs = log_weights(blur, slice(None))
        self.least_kept = min(self.least_kept, len(logs) * _kept_share(logs))
        rows = np.concatenate(
            [half.start + _resampled(logs[half], self._rng) for half in self._halves]
        )
        self.blur, self._logs = blur, (self._logs + logs)[rows]
        self.Z, self.fits = self.Z[rows], self.fits[rows]
        self._ancestors = self._ancestors[rows]

    def renew(self, share: float, max_moves: int) -> None:
        """Move the particles until this share of them has left its place."""
        stayed = np.ones(len(self.Z))
        for k in range(max_moves):
            if k % _MAX_MOVES == 0:
                proposals = [self._proposal(*self._halves[::own]) for own in (1, -1)]
            stayed *= self._move(proposals)
            if stayed.mean() < 1 - share:
                return

    def _proposal(self, moved: slice, other: slice) -> NormalMixture:
        seed = int(self._rng.integers(2**31))
        found = NormalMixture.best(self.Z[other], self.Z[moved], _COUNTS, seed)
        return found.joined(found.widened(2.0), 0.05)

    def _log_prior(self, Z: np.ndarray) -> np.ndarray:
        own = self._likelihood.prior.log_density(Z[:, :-1])
        return np.asarray(own - Z[:, -1] ** 2 / 2)

    def _move(self, proposals: list[NormalMixture]) -> np.ndarray:
        """Make one Metropolis step, and return how much of each place is left."""
        tried = map(self._propose, self._halves, proposals)
        new, ratios, left, is_local = map(np.concatenate, zip(*tried, strict=True))
        ratios += self._log_prior(new) - self._log_prior(self.Z)
        rows, is_accepted = np.isfinite(ratios), np.zeros(len(new), dtype=bool)
        if rows.any():
            fits = self._likelihood.fit(new[rows])
            logs = self._likelihood.log_density(new[rows], fits, self.blur)
            gains = ratios[rows] + logs - self._logs[rows]
            is_accepted[rows] = passes = -self._rng.exponential(size=len(logs)) < gains
            self.Z[is_accepted], self.fits[is_accepted] = new[is_accepted], fits[passes]
            self._logs[is_accepted] = logs[passes]
        self._step = min(self._step * np.exp(3 * is_accepted[is_local].mean() - 1), 1)
        return np.asarray(np.where(is_accepted, left, 1.0))

    def _propose(self, half: slice, mixture: NormalMixture) -> tuple[np.ndarray, ...]:
        """Return places, Hastings' log ratios, what each keeps, and the local ones."""
        rng, Z = self._rng, self.Z[half]
        kinds, left = rng.random(len(Z)), np.zeros(len(Z))
        is_local, is_single = kinds < _LOCAL, kinds > 1 - _SINGLE
        # Both a fresh draw and a Crank-Nicolson step are reversible for the mixture.
        new, own = mixture.draw(len(Z), rng), mixture.choose(Z[is_local], rng)
        steps = np.minimum(self._step * np.exp(rng.standard_normal((len(own), 1))), 1)
        kept = np.sqrt(1 - steps**2) * (Z[is_local] - mixture.means[own])
        new[is_local] = mixture.means[own] + kept + steps * mixture.scatter(own, rng)
        ratios = mixture.log_density(Z) - mixture.log_density(new)
        # This one lets a category change its label.
        places = (
            np.flatnonzero(is_single),
            rng.integers(Z.shape[1], size=is_single.sum()),
        )
        new[is_single] = Z[is_single]
        new[places] = rng.standard_normal(len(places[0]))
        ratios[is_single] = (new[places] ** 2 - Z[places] ** 2) / 2
        left[is_local], left[is_single] = 1 - steps[:, 0] ** 2, 1 - 1 / Z.shape[1]
        return new, ratios, left, is_local

    def effective_size(self) -> float:
        """Compare the spread between families with that within (Chan and Lai, 2013).

        Particles that have moved freely no longer resemble their relatives.
        """
        Z = self.Z[:, :-1] - self.Z[:, :-1].mean(axis=0)
        families, counts = np.unique(self._ancestors, False, True, True)[1:]
        sums = np.array([np.bincount(families, z) for z in Z.T])
        errors = np.sum(sums**2, axis=1) / (len(Z) ** 2 - counts @ counts)
        return float(min(np.min(Z.var(axis=0) / (errors + 1e-300)), len(Z)))


def _weights(logs: np.ndarray) -> np.ndarray:
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def _kept_share(logs: np.ndarray) -> float:
    """Return the effective size of a weighted sample, over its size."""
    return float(1 / np.sum(_weights(logs) ** 2) / len(logs))


def _resampled(logs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the rows of a systematic resampling."""
    levels = (np.arange(len(logs)) + rng.random()) / len(logs)
    return np.searchsorted(np.cumsum(_weights(logs))[:-1], levels, "right")
