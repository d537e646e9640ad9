"""The errors that a least-squares fit makes on rows left out, without refitting."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._data.design import places_in_blocks

# Tuned: a row's error is magnified at most this much, as extrapolation is bounded too.
_MAX_MAGNIFICATION = 10.0
# Rounding: with this ridge, what only one block determines is 0 when it is left out.
_RIDGE = 1e-10


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """A row's error is its residual over its ``slack``, one minus its leverage."""

    slack: np.ndarray

    def of_span(self, q: np.ndarray) -> Self:
        """Return the same scheme for the fit whose hat matrix is ``q.T @ q``."""
        return type(self)(1 - np.einsum("kn,kn->n", q, q))

    def extended(self, direction: np.ndarray) -> Self:
        """Return the same scheme after a unit vector joins the span."""
        return type(self)(self.slack - direction**2)

    def errors(self, residual: np.ndarray) -> np.ndarray:
        """Return each row's held-out error."""
        return residual / np.maximum(self.slack, 1 / _MAX_MAGNIFICATION)

    def unbounded_errors(self, residual: np.ndarray) -> np.ndarray:
        """Return the errors of far rows at their full size."""
        return residual / np.maximum(self.slack, 1e-9)

    def variance_along(self, directions: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Estimate the variance of the errors' projections, by White's sandwich."""
        return directions**2 @ errors**2

    def design_effect(self, q: np.ndarray, residual: np.ndarray) -> float:
        """Return how many rows tell as much as one independent row would (Kish)."""
        return 1.0


@dataclass(frozen=True, eq=False)
class LeaveBlockOut(LeaveOneOut):
    """A block's errors are ``inv(I - H) @ residual``, with its part of the hat matrix.

    Blocks are padded to one size, and ``slots`` are the rows' places among them.
    ``least_effect`` is the design effect of ``y`` itself.
    """

    y: np.ndarray
    slots: np.ndarray
    inverses: np.ndarray
    least_effect: float = 1.0

    def of_span(self, q: np.ndarray) -> Self:
        padded = self._padded(q)
        hats = padded.transpose(1, 2, 0) @ padded.transpose(1, 0, 2)
        inverses = np.linalg.inv((1 + _RIDGE) * np.eye(hats.shape[1]) - hats)
        return replace(self, slack=1 - np.einsum("kn,kn->n", q, q), inverses=inverses)

    def extended(self, direction: np.ndarray) -> Self:
        u = self._padded(direction)
        v = np.einsum("gab,gb->ga", self.inverses, u)
        # Sherman and Morrison's update.
        scaled = v / np.maximum(1 - np.einsum("ga,ga->g", u, v), _RIDGE)[:, None]
        inverses = self.inverses + v[:, :, None] * scaled[:, None]
        return replace(self, slack=self.slack - direction**2, inverses=inverses)

    def errors(self, residual: np.ndarray) -> np.ndarray:
        padded = self._padded(residual + _RIDGE * self.y)
        return np.einsum("gab,gb->ga", self.inverses, padded).ravel()[self.slots]

    unbounded_errors = errors

    def variance_along(self, directions: np.ndarray, errors: np.ndarray) -> np.ndarray:
        return (self._padded(directions * errors).sum(axis=-1) ** 2).sum(axis=-1)

    def design_effect(self, q: np.ndarray, residual: np.ndarray) -> float:
        errors, n_blocks = self.errors(residual), len(self.inverses)
        ratios = self.variance_along(q, errors) / (np.mean(errors**2) + 1e-300)
        # Terms that fit each block by chance leave errors that look independent.
        effect = max(ratios[0], ratios.mean(), self.least_effect)
        # Terms that are constant in a block use up blocks, not rows.
        used_up = (
            self.slack.mean() * (errors @ residual) / (residual @ residual + 1e-300)
        )
        return float(
            min(effect, len(errors) / n_blocks) * np.clip(used_up, 1, n_blocks)
        )

    def _padded(self, values: np.ndarray) -> np.ndarray:
        shape = self.inverses.shape[:2]
        padded = np.zeros((*values.shape[:-1], shape[0] * shape[1]))
        padded[..., self.slots] = values
        return padded.reshape(*values.shape[:-1], *shape)


def held_out_scheme(y: np.ndarray, blocks: np.ndarray | None) -> LeaveOneOut:
    """Leave out rows or, if they have any, blocks. Nothing is fitted yet."""
    if blocks is None:
        return LeaveOneOut(np.ones(len(y)))
    blocks, centred = np.unique(blocks, return_inverse=True)[1], y - y.mean()
    places = places_in_blocks(blocks)
    width = places.max() + 1
    inverses = np.tile(np.eye(width), (blocks.max() + 1, 1, 1))
    effect = np.sum(np.bincount(blocks, centred) ** 2) / (centred @ centred + 1e-300)
    slots = blocks * width + places
    return LeaveBlockOut(np.ones(len(y)), y, slots, inverses, max(float(effect), 1.0))
