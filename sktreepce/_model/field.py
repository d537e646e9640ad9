"""The model of many outputs: a few components, each a model of the inputs."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._distributions.joint import JointDistribution
from .box_sum import BoxSum
from .expansion import Expansion, unique_rows
from .interface import HOLDS_RUNS, Errors, Model, Predictor
from .network import Committee

# Budget: the outputs that stand for a larger field when it is sampled.
_N_PROBES = 32


class Decoder(NamedTuple):
    """Outputs are ``max(mean + units * (coordinates @ loadings), floor)``.

    The rows of ``loadings`` are orthonormal. In its ``units``, the training outputs'
    variances add up to 1. The whole field's variance is reported times ``scale ** 2``.
    """

    mean: np.ndarray
    units: np.ndarray
    loadings: np.ndarray
    floor: np.ndarray
    scale: float

    @property
    def has_floor(self) -> bool:
        """Whether any output is held above a value."""
        return bool(np.isfinite(self.floor).any())

    def __call__(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the outputs, in their own units."""
        outputs = coordinates @ self.loadings
        outputs *= self.units
        outputs += self.mean
        return np.asarray(np.maximum(outputs, self.floor, out=outputs))

    def standardised(
        self, coordinates: np.ndarray, outputs: np.ndarray | slice
    ) -> np.ndarray:
        """Return a row for each of some outputs, less its mean and in its unit."""
        values = self.loadings[:, outputs].T @ coordinates.T
        least = self.least(outputs)[:, None]
        return np.asarray(np.maximum(values, least, out=values))

    def in_own_units(self, values: np.ndarray) -> np.ndarray:
        """Undo `standardised`, for one value of each output."""
        return np.asarray(self.mean + self.units * values)

    def least(self, outputs: np.ndarray | slice) -> np.ndarray:
        """Return the floor of `standardised`."""
        return (self.floor[outputs] - self.mean[outputs]) / self.units[outputs]


class OutputErrors(NamedTuple):
    """Held-out squared errors by output, in the decoder's units.

    An error bar's square is ``calibration * (that of the components + dropped)``.
    ``relative`` is the mean square over the output's variance. Between two outputs,
    the errors' correlation is in ``modes.T @ modes``.
    """

    dropped: np.ndarray
    calibration: np.ndarray
    relative: np.ndarray
    modes: np.ndarray


@dataclass(frozen=True, eq=False)
class Field(Model):
    """Decodes the coordinates of some components.

    A ``committee`` may add to them all, and each of the ``processes`` to the one whose
    number it has.
    """

    distribution: JointDistribution
    components: tuple[Model, ...]
    committee: Committee | None
    decoder: Decoder
    errors: OutputErrors
    processes: tuple[tuple[int, Predictor], ...] = ()

    # The outputs have means of their own.
    offset = 0.0

    @property
    def scale(self) -> float:  # type: ignore[override]
        """The root of the training outputs' summed variance."""
        return self.decoder.scale

    @property
    def units(self) -> np.ndarray:
        return self.decoder.units

    @property
    def floor(self) -> np.ndarray:
        return self.decoder.floor

    @property
    def leading(self) -> Model:
        """The first component, which is the hardest to fit."""
        return self.components[0]

    def leading_output(self, y: np.ndarray) -> np.ndarray:
        mean, units, loadings, *_ = self.decoder
        return np.asarray((y - mean) / units @ loadings[0])

    @property
    def parts(self) -> list[BoxSum]:
        return [part for component in self.components for part in component.parts]

    @property
    def n_coefficients(self) -> int:
        """Number of terms in the components, of kernels, and of networks' weights."""
        networks = self.committee.networks if self.committee else ()
        n_weights = sum(array.size for network in networks for array in network)
        return n_weights + sum(own.n_coefficients for own in self._predictors)

    @property
    def _predictors(self) -> list[Predictor]:
        return [*self.components, *(own for _, own in self.processes)]

    @property
    def cost(self) -> int:
        surplus = sum(own.cost - own.n_coefficients for own in self._predictors)
        return self.n_coefficients + surplus

    @property
    def box_sums(self) -> list[BoxSum] | None:
        """The components as boxes. The decoder's floor may still bend their sum."""
        return None if self.committee or self.processes else self._boxed_components

    def under(self, distribution: JointDistribution) -> Self:
        components = tuple(model.under(distribution) for model in self.components)
        return replace(self, distribution=distribution, components=components)

    def without_runs(self) -> Self:
        if self.processes:
            raise ValueError(HOLDS_RUNS.format("FieldPCERegressor"))
        return replace(
            self, components=tuple(c.without_runs() for c in self.components)
        )

    @property
    def _boxed_components(self) -> list[BoxSum] | None:
        found = [own for model in self.components for own in model.box_sums or ()]
        return found if len(found) == len(self.components) else None

    @cached_property
    def _shared(self) -> tuple[BoxSum, np.ndarray] | None:
        """The components' terms taken together, if that halves their number."""
        if not (models := self._boxed_components):
            return None
        terms, coef = merged(models)
        n_apart = sum(model.n_coefficients for model in models)
        return (terms, coef) if 2 * terms.n_coefficients < n_apart else None

    def coordinates(self, X: np.ndarray) -> np.ndarray:
        """Return a column for each component."""
        if self._shared:
            terms, coef = self._shared
            coordinates = terms.combine(X, coef).T + [m.offset for m in self.components]
        else:
            coordinates = np.column_stack(
                [model.predict(X) for model in self.components]
            )
        for k, process in self.processes:
            coordinates[:, k] += process.predict(X)
        return coordinates + self.committee(X) if self.committee else coordinates

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return a column for each output."""
        return self.decoder(self.coordinates(X))

    def gradient(self, X: np.ndarray) -> np.ndarray:
        """Return the slopes by row, output and input."""
        slopes = np.stack([model.gradient(X) for model in self.components], axis=1)
        for k, process in self.processes:
            slopes[:, k] += process.gradient(X)
        if self.committee:
            slopes += self.committee.gradient(X).swapaxes(1, 2)
        gradient = (self.decoder.loadings * self.decoder.units).T @ slopes
        if self.decoder.has_floor:
            gradient[self.predict(X) == self.decoder.floor] = 0.0
        return np.asarray(gradient)

    def deviation(self, X: np.ndarray) -> np.ndarray:
        """Return the standard deviation of each output's error."""
        variances = self._coordinate_variances(X) @ self.decoder.loadings**2
        variances += self.errors.dropped
        variances *= self.errors.calibration
        np.sqrt(variances, out=variances)
        variances *= self.decoder.units
        return np.asarray(variances)

    def draw(self, X: np.ndarray, errors: Errors) -> np.ndarray:
        """Return joint draws by row, output and draw."""
        modes, floor = self.errors.modes, self.decoder.floor
        rest = np.sqrt(np.maximum(1 - np.sum(modes**2, axis=0), 0.0))
        draws = modes.T @ np.stack([errors.normals() for _ in modes], axis=1)
        draws += rest[:, None] * errors.rng.standard_normal(draws.shape[1:])
        draws *= errors.resize(self.deviation(X)[..., None])
        # An output that is predicted far below its floor stays on it.
        without_floor = self.decoder._replace(floor=np.full(len(floor), -np.inf))
        draws += without_floor(self.coordinates(X))[..., None]
        return np.asarray(np.maximum(draws, floor[:, None], out=draws))

    def relative_deviation(self, X: np.ndarray) -> np.ndarray:
        dropped, calibration, *_ = self.errors
        weights = self.decoder.loadings**2 @ calibration
        return np.sqrt(self._coordinate_variances(X) @ weights + dropped @ calibration)

    def _coordinate_variances(self, X: np.ndarray) -> np.ndarray:
        return np.column_stack([model.deviation(X) for model in self.components]) ** 2

    def probe(
        self, samples: Iterable[np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        coordinates = list(map(self.coordinates, samples))
        variances = np.var(coordinates[0], axis=0) @ self.decoder.loadings**2
        chosen, weights = draw_outputs(variances, rng)
        values = np.array(
            [self.decoder.standardised(own, chosen) for own in coordinates]
        )
        return weights[:, None] * values


def merged(models: Sequence[BoxSum]) -> tuple[BoxSum, np.ndarray]:
    """Return the distinct terms of some models, and each model's row of coefficients.

    The rows include the models' scales, and not their offsets.
    """
    groups = defaultdict(list)
    for k, model in enumerate(models):
        for expansion in model.expansions:
            groups[expansion.bases].append((k, expansion))
    expansions, blocks = [], []
    for bases, members in groups.items():
        alphas, places = unique_rows(np.vstack([e.alphas for _, e in members]))
        owners = np.concatenate([np.full(len(e.coef), k) for k, e in members])
        values = np.concatenate([models[k].scale * e.coef for k, e in members])
        blocks.append(np.zeros((len(models), len(alphas))))
        np.add.at(blocks[-1], (owners, places), values)
        expansions.append(Expansion(bases, alphas, np.ones(len(alphas))))
    return BoxSum(models[0].distribution, tuple(expansions), 0.0, 1.0), np.hstack(
        blocks
    )


def draw_outputs(
    variances: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return a few outputs, and weights with which their variances stand for all."""
    if len(variances) <= _N_PROBES:
        return np.arange(len(variances)), np.ones(len(variances))
    chances = (
        variances / variances.sum()
        if variances.any()
        else variances + 1 / len(variances)
    )
    levels = (np.arange(_N_PROBES) + rng.random()) / _N_PROBES
    chosen = np.searchsorted(np.cumsum(chances[:-1]), levels, "right")
    return chosen, np.maximum(_N_PROBES * chances[chosen], 1e-300) ** -0.5
