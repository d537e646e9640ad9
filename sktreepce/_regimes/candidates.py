"""The candidates of a regime model: their held-out errors, and their average."""

from typing import NamedTuple

import numpy as np

from .._data.sample import BoxFit, Sample
from .._distributions.joint import JointDistribution
from .._model.boundary import Boundary
from .._model.mixture import Branch, Expert, Mixture
from .._model.plateau import Plateau
from .._uncertainty.calibration import calibrated
from .misplacement import with_misplacement
from .partition import Region
from .plateaus import with_plateaus


class Candidate(NamedTuple):
    """Branches, their gates, and each row's held-out prediction."""

    branches: list[Branch]
    held_out: np.ndarray
    gates: tuple[Boundary, ...] = ()
    inner: np.ndarray | None = None

    @property
    def known(self) -> np.ndarray:
        """That prediction, if the row's regime is known."""
        return self.held_out if self.inner is None else self.inner

    @classmethod
    def of_base(cls, fit: BoxFit, y: np.ndarray) -> "Candidate":
        """Return the base model, which was fitted to ``y``."""
        return cls([Branch(Expert(fit.model))], y - fit.model.scale * fit.errors)


class Runs(NamedTuple):
    """The distinct runs, and their outputs in the user's units, with any bounds."""

    sample: Sample
    y: np.ndarray
    bounds: tuple[float, float]

    def errors(self, candidates: list[Candidate]) -> np.ndarray:
        """Return a row of whitened errors for each, where they all have one."""
        held_out = (c.held_out.clip(*self.bounds) for c in candidates)
        own = np.array([self.sample.whiten(self.y - own) for own in held_out])
        return np.asarray(own[:, np.isfinite(own).all(axis=0)] / self.sample.scale)

    def least_error(self, candidates: list[Candidate]) -> float:
        """Return the least of their mean squares."""
        return float(np.mean(self.errors(candidates) ** 2, axis=1).min())


def average(
    weights: np.ndarray,
    candidates: list[Candidate],
    bounds: tuple[float, float],
) -> Candidate:
    """Return the weighted mean of some candidates, of which one may have gates."""
    used = [(float(w), c) for w, c in zip(weights, candidates, strict=True) if w]
    return Candidate(
        [b._replace(weight=w * b.weight) for w, c in used for b in c.branches],
        np.sum([w * c.held_out.clip(*bounds) for w, c in used], axis=0),
        tuple(gate for _, c in used for gate in c.gates),
        np.sum([w * c.known.clip(*bounds) for w, c in used], axis=0),
    )


def as_model(
    chosen: Candidate,
    plateaus: list[Plateau],
    root: Region | None,
    sample: Sample,
    y: np.ndarray,
) -> tuple[Mixture, float]:
    """Return a candidate's model, and its error on new runs."""
    branches, held_out, gates, _ = chosen
    distribution, inner = JointDistribution(sample.marginals), chosen.known
    model = Mixture(distribution, tuple(branches), sample.offset, sample.scale, gates)
    model, held_out = with_plateaus(model, plateaus, root, sample, y, held_out)
    errors = sample.whiten((y - np.array([held_out, inner])).T).T / sample.scale
    errors = errors[:, np.isfinite(errors[0])]
    return calibrated(model, sample, errors[1]), with_misplacement(
        model, sample, *errors
    )
