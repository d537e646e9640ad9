"""The model of an output with two values: the chance of the higher one."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from .._distributions.joint import JointDistribution
from .boundary import Boundary
from .box_sum import BoxSum
from .interface import Errors, Model

# Rounding: the least chance, whose normal score is still finite.
_TINY = 1e-300


class Union(NamedTuple):
    """One outcome happens above any of some boundaries, and elsewhere by ``leak``.

    It is the higher outcome if ``is_high``. The ``weight`` is that in an average.
    """

    faces: tuple[Boundary, ...]
    leak: float
    is_high: bool
    weight: float = 1.0

    def chances(self, scores: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
        """Return those of the lower and the higher outcome, given the faces' scores."""
        outside = np.full(shape, np.log1p(-self.leak))
        for own in scores:
            outside += log_ndtr(-own)
        both = np.array([np.exp(outside), -np.expm1(outside)])
        return both if self.is_high else both[::-1]


@dataclass(frozen=True, eq=False)
class Outcome(Model):
    """``low + (high - low) * chance``, where the chance is an average of unions."""

    distribution: JointDistribution
    unions: tuple[Union, ...]
    low: float
    high: float
    offset: float
    scale: float

    @property
    def gates(self) -> tuple[Boundary, ...]:  # type: ignore[override]
        """The faces of the weightiest union, which is the first."""
        return self.unions[0].faces

    @property
    def n_coefficients(self) -> int:
        faces = (face for union in self.unions for face in union.faces)
        return sum(len(face.formula.coef) for face in faces) or 1

    @property
    def parts(self) -> list[BoxSum]:
        return []

    @property
    def box_sums(self) -> None:
        return None

    def under(self, distribution: JointDistribution) -> Self:
        return replace(self, distribution=distribution)

    def chances(self, X: np.ndarray) -> np.ndarray:
        """Return a row for each outcome. Both are accurate, however small."""
        total = np.zeros((2, len(X)))
        for union in self.unions:
            scores = [face.standard_scores(X) for face in union.faces]
            total += union.weight * union.chances(scores, (len(X),))
        return np.asarray(total / total.sum(axis=0))

    def predict(self, X: np.ndarray) -> np.ndarray:
        return np.asarray(self.low + (self.high - self.low) * self.chances(X)[1])

    def gradient(self, X: np.ndarray) -> np.ndarray:
        gradient = np.zeros(X.shape)
        for faces, leak, is_high, weight in self.unions:
            scores = np.reshape([f.standard_scores(X) for f in faces], (-1, len(X)))
            for k, face in enumerate(faces):
                others = ndtr(-np.delete(scores, k, axis=0)).prod(axis=0)
                size = (2 * is_high - 1) * weight * (1 - leak) * others
                gradient += size[:, None] * face.gradient(X, 0.0)
        return (self.high - self.low) * gradient

    def deviation(self, X: np.ndarray) -> np.ndarray:
        """Return the uncertainty about the chance, without what is chance itself."""
        variance, mean = np.zeros(len(X)), self.chances(X)[1]
        for union in self.unions:
            scores = [face.standard_scores(X) for face in union.faces]
            low, high = union.chances(scores, (len(X),))
            by_face = np.zeros(len(X))
            for face, own in zip(union.faces, scores, strict=True):
                # This is exact on the boundary (Sheppard's formula).
                share = np.arcsin(face.unknown_share(X)) / (np.pi / 2)
                by_face += share * ndtr(own) * ndtr(-own)
            variance += union.weight * (
                np.minimum(by_face, low * high) + (high - mean) ** 2
            )
        return np.asarray((self.high - self.low) * np.sqrt(variance))

    def draw_chances(
        self, X: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Return `chances` with a last axis of draws, each with its own boundaries."""
        chances = np.empty((2, len(X), count))
        picks = rng.choice(len(self.unions), count, p=[u.weight for u in self.unions])
        for k, union in enumerate(self.unions):
            n = int(np.sum(picks == k))
            scores = [f.draw_values(X, n, rng) / np.sqrt(f.noise) for f in union.faces]
            chances[..., picks == k] = union.chances(scores, (len(X), n))
        return chances

    def draw(self, X: np.ndarray, errors: Errors) -> np.ndarray:
        chances = self.draw_chances(X, errors.n_draws, errors.rng)[1]
        return np.asarray(self.low + (self.high - self.low) * chances)


def normal_scores(chances: np.ndarray) -> np.ndarray:
    """Return the normal score of the higher outcome's chance, given both."""
    low, high = chances
    return np.asarray(np.sign(low - high) * ndtri(np.minimum(low, high).clip(_TINY)))
