"""The distribution of all the inputs, which every sampled result is drawn from."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .copula import Copula
from .dependence import INDEPENDENT, Dependence
from .marginals import AtomicMarginal, Marginal
from .sobol import normal_points

# Budget: the points that describe an input under constraints.
_N_RESTRICTED = 2**13


class Draw(NamedTuple):
    """Points, with the normal scores of those inputs that depend on others."""

    X: np.ndarray
    Z: np.ndarray


class JointDistribution:
    """Inputs with the given marginals, which any constraints then cut.

    A point is named by its inputs ``X``, by each input's own normal score ``Z``, or by
    independent standard normal numbers ``U``, in which tails are easy to reach.
    """

    def __init__(
        self, marginals: Iterable[Marginal], dependence: Dependence = INDEPENDENT
    ) -> None:
        self.marginals, self.dependence = tuple(marginals), dependence
        self.n_inputs = len(self.marginals)

    @cached_property
    def copulas(self) -> tuple[Copula, ...]:
        """One for each group of inputs that depend on one another."""
        if self.dependence is INDEPENDENT:
            return ()
        return self.dependence.copulas(self.marginals)

    @property
    def is_independent(self) -> bool:
        """Whether it is the product of its marginals."""
        return not self.copulas

    @property
    def groups(self) -> np.ndarray:
        """A number for each input, which it shares with those that it depends on."""
        groups = np.arange(self.n_inputs)
        for copula in self.copulas:
            groups[copula.columns] = copula.columns[0]
        return groups

    @property
    def mass(self) -> float:
        """The probability with which `at_normal` obeys the constraints."""
        return prod(copula.mass for copula in self.copulas)

    def admits(self, X: np.ndarray) -> np.ndarray:
        """Flag the points that obey the constraints."""
        flags = np.ones(len(X), dtype=bool)
        for constraint in self.dependence.constraints:
            flags &= constraint(lambda j: X[:, j])
        return flags

    def feasible(self, U: np.ndarray) -> np.ndarray:
        """Return those of the points ``U`` that obey the constraints."""
        return U[self.admits(self.at_normal(U))] if self.dependence.constraints else U

    @cached_property
    def restricted_marginals(self) -> tuple[Marginal, ...]:
        """The marginals once the constraints have cut them, by a sample if they do."""
        marginals = list(self.marginals)
        cut = {j for own in self.dependence.constraints for j in own.columns.values()}
        X = self.spread_points(_N_RESTRICTED) if cut else np.empty((0, 0))
        for j in cut:
            own = AtomicMarginal.from_sample(X[:, j])
            marginals[j] = AtomicMarginal(own.atoms, own.weights, own.support)
        return tuple(marginals)

    def correlated(self, U: np.ndarray) -> np.ndarray:
        """Return the scores of the points ``U``, whatever the constraints."""
        Z = U.copy() if self.copulas else U
        for copula in self.copulas:
            Z[:, copula.columns] = copula.correlated(U[:, copula.columns])
        return Z

    def at_normal(self, U: np.ndarray) -> np.ndarray:
        """Return the inputs at the points ``U``, whatever the constraints."""
        return self.at_scores(self.correlated(U))

    def to_normal(self, X: np.ndarray) -> np.ndarray:
        """Undo `at_normal`, as nearly as `scores` and `Copula.whitened` can."""
        U = self.scores(X)
        for copula in self.copulas:
            U[:, copula.columns] = copula.whitened(U[:, copula.columns])
        return U

    def sample(self, U: np.ndarray) -> Draw:
        """Do as `at_normal`, but replace the points that break a constraint."""
        # Other points must get other replacements.
        Z, rng = U.copy(), np.random.default_rng(U[0].copy().view(np.uint64))
        for copula in self.copulas:
            Z[:, copula.columns] = copula.sample(U[:, copula.columns], rng)
        return Draw(self.at_scores(Z), Z)

    def at_levels(self, levels: np.ndarray) -> Draw:
        """Return a sample, given independent uniform numbers."""
        if self.copulas:
            return self.sample(ndtri(levels))
        pairs = zip(self.marginals, levels.T, strict=True)
        X = np.column_stack([marginal.ppf(q) for marginal, q in pairs])
        return Draw(X, X)

    def pair_at_levels(self, levels: np.ndarray) -> list[Draw]:
        """Return two independent samples, from twice as many columns of levels."""
        return list(map(self.at_levels, np.hsplit(levels, 2)))

    def spread_points(self, count: int) -> np.ndarray:
        """Return an even sample of the distribution, the same one every time."""
        U = normal_points(count, self.n_inputs, np.random.default_rng(0))
        return self.sample(U).X if self.copulas else self.near_scores(U)

    def splits(self, kept: np.ndarray) -> bool:
        """Tell whether some flagged input depends on one that is not flagged."""
        return any(np.ptp(1 * kept[copula.columns]) for copula in self.copulas)

    def blend(
        self, a: Draw, b: Draw, kept: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Keep the flagged inputs of ``a``, and draw the others given those.

        An input that depends on none of them takes its value in ``b``.
        """
        X = np.where(kept, a.X, b.X)
        for copula in self.copulas:
            own = copula.columns
            if kept[own].any() and not kept[own].all():
                Z = copula.blend(
                    a.Z[None, :, own], b.Z[None, :, own], kept[None, own], rng
                )
                X[:, own] = np.where(kept[own], X[:, own], copula.values(Z[0]))
        return X

    def given(
        self, j: int, x: np.ndarray, b: Draw, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw the other inputs, given a value of one for each point of ``b``.

        Where the constraints leave no room, the point is one that they do not admit.
        """
        X, Z = b.X.copy(), b.Z.copy()
        Z[:, j] = np.interp(x, *self.marginals[j].score_table)
        for copula in self.copulas:
            own = copula.columns
            if j in own and len(own) > 1:
                k = int(np.searchsorted(own, j))
                X[:, own] = copula.values(copula.given(k, Z[:, own], b.Z[:, own], rng))
        X[:, j] = x
        return X

    def walk(
        self, a: Draw, b: Draw, rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Go from ``b`` to ``a`` by blends that keep one more input each time.

        Yields that input for each row, and the points. Chunks of rows take the inputs
        in random orders, each of which the next chunk reverses.
        """
        size = max((copula.chunk_size for copula in self.copulas), default=1)
        shape = len(a.X) // size, size, self.n_inputs
        orders = np.argsort(rng.random((shape[0], shape[2])), axis=1)
        orders[1::2] = orders[::2, ::-1]
        X, ends = b.X.reshape(shape).copy(), a.X.reshape(shape)
        chunks, kept = np.arange(shape[0]), np.zeros(orders.shape, dtype=bool)
        for step in orders.T:
            kept[chunks, step] = True
            X[chunks, :, step] = ends[chunks, :, step]
            for copula in self.copulas:
                own = copula.columns
                moved = np.flatnonzero(np.isin(step, own) & ~kept[:, own].all(axis=1))
                if len(moved):
                    at = np.ix_(moved, np.arange(size), own)
                    pair = a.Z.reshape(shape)[at], b.Z.reshape(shape)[at]
                    X[at] = copula.values(copula.blend(*pair, kept[moved][:, own], rng))
            yield np.repeat(step, size), X.reshape(a.X.shape).copy()

    @property
    def _tables(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [marginal.score_table for marginal in self.marginals]

    def at_scores(self, Z: np.ndarray) -> np.ndarray:
        """Return the inputs with these normal scores."""
        pairs = zip(self.marginals, Z.T, strict=True)
        return np.column_stack([marginal.of_scores(z) for marginal, z in pairs])

    def near_scores(self, Z: np.ndarray) -> np.ndarray:
        """Do the same to a few digits, at a cost that no slow quantile can raise."""
        columns = [
            marginal.of_scores(z)
            if isinstance(marginal, AtomicMarginal)
            else np.interp(z, own, x)
            for marginal, z, (x, own) in zip(
                self.marginals, Z.T, self._tables, strict=True
            )
        ]
        return np.column_stack(columns)

    def scores(self, X: np.ndarray) -> np.ndarray:
        """Invert `near_scores`. An atom gets the middle of its mass."""
        columns = [np.interp(x, *t) for x, t in zip(X.T, self._tables, strict=True)]
        return np.column_stack(columns)

    def positions(self, X: np.ndarray) -> np.ndarray:
        """Return coordinates in which to measure distances, each of variance about 1.

        Scores would stretch the ends of a bounded distribution, so it keeps its own
        values.
        """
        positions = self.scores(X)
        for j, (center, scale) in self._frames.items():
            marginal = self.marginals[j]
            x = marginal.warp.forward(X[:, j].clip(*marginal.support))
            positions[:, j] = (x - center) / scale
        return positions

    @cached_property
    def _frames(self) -> dict[int, tuple[float, float]]:
        frames = {}
        for j, marginal in enumerate(self.marginals):
            if np.isfinite(marginal.support).all():
                center, scale, *_ = marginal.recurrence(-np.inf, np.inf, 1)
                frames[j] = center, scale
        return frames
