"""A mixture of normal distributions, as a smooth picture of some points."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from sklearn.mixture import GaussianMixture

from .._runtime.quiet import holding_filters

# Rounding: the least variance of a component, over that of all the points.
_LEAST_VARIANCE = 1e-12
# Budget: the steps of expectation-maximisation, and the points that it sees.
_N_STEPS, _MAX_POINTS = 12, 1500


class NormalMixture(NamedTuple):
    """Its covariances are ``roots @ roots.T``, and ``inverses`` undo the roots."""

    weights: np.ndarray
    means: np.ndarray
    roots: np.ndarray
    inverses: np.ndarray

    @classmethod
    def of(
        cls, weights: Sequence[float], means: np.ndarray, covariances: np.ndarray
    ) -> Self:
        """Factorise the covariances."""
        roots = np.linalg.cholesky(covariances)
        return cls(np.asarray(weights), means, roots, np.linalg.inv(roots))

    @classmethod
    def fit(cls, Z: np.ndarray, count: int, seed: int) -> Self:
        """Fit so many components, each drawn a little towards its own diagonal."""
        Z, d = Z[:: -(-len(Z) // _MAX_POINTS)], Z.shape[1]
        centre, spread = Z.mean(axis=0), Z.std(axis=0) + 1e-12
        fit = GaussianMixture(
            count,
            tol=0.02,
            reg_covar=_LEAST_VARIANCE,
            max_iter=_N_STEPS,
            init_params="kmeans" if count > 1 else "random_from_data",
            random_state=seed,
        )
        # A rough fit serves, so it need not converge.
        with holding_filters(Warning):
            fit.fit((Z - centre) / spread)
        covariances = fit.covariances_ * (1 + 1e-9 * np.eye(d))
        covariances *= np.outer(spread, spread)
        return cls.of(fit.weights_, centre + spread * fit.means_, covariances)

    @classmethod
    def best(
        cls, Z: np.ndarray, held_out: np.ndarray, counts: Sequence[int], seed: int
    ) -> Self:
        """Fit more and more components, while that suits some other points better."""
        n_distinct, best = len(np.unique(Z[:, 0])), cls.fit(Z, 1, seed)
        score, n_worse = best.log_density(held_out).mean(), 0
        for count in counts:
            if n_worse == 2 or count * 3 * (Z.shape[1] + 2) > n_distinct:
                break
            # One component more must not leave any point out in the cold.
            own = cls.fit(Z, count, seed).joined(best, 0.05)
            if (own_score := own.log_density(held_out).mean()) > score + 0.02:
                best, score, n_worse = own, own_score, 0
            else:
                n_worse += 1
        return best

    def joined(self, other: Self, share: float) -> Self:
        """Return the mixture in which ``other`` has this share of the weight."""
        weights = np.append((1 - share) * self.weights, share * other.weights)
        pairs = zip(self[1:], other[1:], strict=True)
        return type(self)(weights, *map(np.concatenate, pairs))

    def widened(self, factor: float) -> Self:
        """Multiply each component's spread."""
        return self._replace(roots=self.roots * factor, inverses=self.inverses / factor)

    def log_parts(self, Z: np.ndarray) -> np.ndarray:
        """Return the log of each component's weighted density, up to a constant."""
        white = (Z - self.means[:, None]) @ self.inverses.swapaxes(1, 2)
        log_sizes = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        squares = np.einsum("knd,knd->nk", white, white)
        return np.asarray(np.log(self.weights) - log_sizes - squares / 2)

    def log_density(self, Z: np.ndarray) -> np.ndarray:
        """Return the log of the whole density, up to the same constant."""
        return np.asarray(np.logaddexp.reduce(self.log_parts(Z), axis=1))

    def choose(self, Z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the component that each point came from."""
        parts = self.log_parts(Z)
        return np.asarray(np.argmax(parts + rng.gumbel(size=parts.shape), axis=1))

    def scatter(self, components: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a deviation from the mean of each of these components."""
        normals = rng.standard_normal((len(components), self.means.shape[1], 1))
        return np.asarray((self.roots[components] @ normals)[..., 0])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return independent points."""
        components = rng.choice(len(self.weights), count, p=self.weights)
        return np.asarray(self.means[components] + self.scatter(components, rng))
