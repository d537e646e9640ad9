"""The model of many outputs: a few components, each a model of the inputs."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._distributions.marginals import Law
from .box_sum import BoxSum
from .expansion import Expansion, unique_rows
from .mixture import Expert, Mixture
from .network import Committee


class Decoder(NamedTuple):
    """Outputs are ``max(mean + units * (scores @ loadings), floor)``.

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

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        """Return the outputs, in their own units."""
        outputs = scores @ self.loadings
        outputs *= self.units
        outputs += self.mean
        return np.asarray(np.maximum(outputs, self.floor, out=outputs))

    def standardised(
        self, scores: np.ndarray, outputs: np.ndarray | slice
    ) -> np.ndarray:
        """Return a row for each of some outputs, less its mean and in its unit."""
        values = self.loadings[:, outputs].T @ scores.T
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
    ``relative`` is the mean square over the output's variance.
    """

    dropped: np.ndarray
    calibration: np.ndarray
    relative: np.ndarray


@dataclass(frozen=True, eq=False)
class Field:
    """Decodes the scores of some components, to which a ``committee`` may add."""

    laws: tuple[Law, ...]
    components: tuple[Expert | Mixture, ...]
    committee: Committee | None
    decoder: Decoder
    errors: OutputErrors

    # The outputs have means of their own.
    offset = 0.0

    @property
    def scale(self) -> float:
        """The root of the training outputs' summed variance."""
        return self.decoder.scale

    @property
    def models(self) -> list[BoxSum | Mixture]:
        """The components, without their error bars."""
        return [c.model if isinstance(c, Expert) else c for c in self.components]

    @property
    def n_coefficients(self) -> int:
        """Number of terms in the components, and of the networks' weights."""
        networks = self.committee.networks if self.committee else ()
        n_weights = sum(array.size for network in networks for array in network)
        return n_weights + sum(model.n_coefficients for model in self.models)

    @property
    def box_sums(self) -> list[BoxSum] | None:
        """The scores as box models, if they are."""
        found = [model for model in self.models if isinstance(model, BoxSum)]
        is_plain = self.committee is None and len(found) == len(self.components)
        return found if is_plain else None

    @cached_property
    def _shared(self) -> tuple[BoxSum, np.ndarray] | None:
        """The components' terms taken together, if that halves their number."""
        models = [model for model in self.models if isinstance(model, BoxSum)]
        if len(models) < len(self.components):
            return None
        terms, coef = merged(models)
        n_apart = sum(model.n_coefficients for model in models)
        return (terms, coef) if 2 * terms.n_coefficients < n_apart else None

    def scores(self, X: np.ndarray) -> np.ndarray:
        """Return a column for each component."""
        if self._shared:
            terms, coef = self._shared
            scores = terms.combine(X, coef).T + [m.offset for m in self.models]
        else:
            scores = np.column_stack([model.predict(X) for model in self.models])
        return scores + self.committee(X) if self.committee else scores

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return a column for each output."""
        return self.decoder(self.scores(X))

    def gradient(self, X: np.ndarray) -> np.ndarray:
        """Return the slopes by row, output and input."""
        slopes = np.stack([model.gradient(X) for model in self.models], axis=1)
        if self.committee:
            slopes += self.committee.gradient(X).swapaxes(1, 2)
        gradient = (self.decoder.loadings * self.decoder.units).T @ slopes
        if self.decoder.has_floor:
            gradient[self.predict(X) == self.decoder.floor] = 0.0
        return np.asarray(gradient)

    def deviation(self, X: np.ndarray) -> np.ndarray:
        """Return the standard deviation of each output's error."""
        variances = self._score_variances(X) @ self.decoder.loadings**2
        variances += self.errors.dropped
        variances *= self.errors.calibration
        np.sqrt(variances, out=variances)
        variances *= self.decoder.units
        return np.asarray(variances)

    def whole_deviation(self, X: np.ndarray) -> np.ndarray:
        """Return the root of the errors' summed variance, in the decoder's units."""
        dropped, calibration, _ = self.errors
        weights = self.decoder.loadings**2 @ calibration
        return np.sqrt(self._score_variances(X) @ weights + dropped @ calibration)

    def _score_variances(self, X: np.ndarray) -> np.ndarray:
        deviations = [
            c.deviation(X) if isinstance(c, Expert) else c.deviation(X, c.predict(X))
            for c in self.components
        ]
        return np.column_stack(deviations) ** 2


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
    return BoxSum(models[0].laws, tuple(expansions), 0.0, 1.0), np.hstack(blocks)
