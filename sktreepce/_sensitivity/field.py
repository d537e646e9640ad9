"""Indices of a whole field: each input's share of the outputs' summed variance."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from operator import methodcaller

import numpy as np

from .._distributions.sobol import N_DESIGNS
from .._model.field import Field, draw_outputs
from .pointwise import Moments, exact_pointwise, sampled_moments, sampled_pointwise
from .sampled import Outputs, SampledShares
from .shares import Decomposition, ExactShares, Shares, is_constant


class FieldDecomposition(Decomposition):
    """Also shares out the variance of each output."""

    @property
    def is_constant(self) -> bool:
        return is_constant(0.0, self.variance)

    @abstractmethod
    def of_outputs(self) -> tuple[Moments, np.ndarray, np.ndarray]:
        """Return each output's moments, its indices, and their sampling error."""


def field_shares(field: Field) -> FieldDecomposition:
    """Return the exact shares, if the components allow and no floor is reached."""
    is_exact = field.distribution.is_independent and field.box_sums
    if is_exact and not field.decoder.has_floor:
        return ExactFieldShares(field)
    moments = sampled_moments(field)
    if is_exact and not moments.reaches_floor:
        return ExactFieldShares(field)
    return SampledFieldShares(field, moments)


class ExactFieldShares(FieldDecomposition):
    """Averages the components' exact shares.

    The loadings are orthonormal, so the components' variances add up to the outputs'.
    """

    def __init__(self, field: Field) -> None:
        self._field, models = field, field.box_sums or []
        self._components = list(map(ExactShares, models))
        scales, offsets = np.transpose([(m.scale, m.offset) for m in models])
        means, variances, errors = np.transpose(
            [
                (e.mean, e.variance * (not e.is_constant), e.rounding_error)
                for e in self._components
            ]
        )
        self._variances = scales**2 * variances
        self._rounding_error = float(scales**2 @ errors)
        self._means = (offsets + scales * means) @ field.decoder.loadings

    @property
    def mean(self) -> float:
        means = self._field.decoder.in_own_units(self._means)
        return float(means.mean() / self._field.scale)

    @property
    def variance(self) -> float:
        return float(self._variances.sum())

    @property
    def rounding_error(self) -> float:
        return self._rounding_error

    def of_inputs(self, n_rounds: int | None = None) -> Shares:
        return self._average(methodcaller("of_inputs"))

    def of_group(self, group: np.ndarray) -> Shares:
        return self._average(methodcaller("of_group", group))

    def of_pairs(self) -> Shares:
        return self._average(methodcaller("of_pairs"))

    def by_shapley(self, n_rounds: int | None = None) -> Shares:
        return self._average(methodcaller("by_shapley"))

    def of_outputs(self) -> tuple[Moments, np.ndarray, np.ndarray]:
        return exact_pointwise(self._field)

    def main_effect(self, j: int, x: np.ndarray) -> tuple[np.ndarray, float]:
        coordinates = [own.main_effect(j, x)[0] for own in self._components]
        return self._field.decoder(np.column_stack(coordinates)), 0.0

    def _average(self, shares: Callable[[ExactShares], Shares]) -> Shares:
        values = np.array([shares(engine).values for engine in self._components])
        weights = self._variances / (np.inf if self.is_constant else self.variance)
        return Shares(np.tensordot(weights, values, 1).clip(0.0, 1.0))


class SampledFieldShares(SampledShares, FieldDecomposition):
    """Samples the outputs of a large field too, in proportion to their variance."""

    def __init__(self, field: Field, moments: Moments) -> None:
        super().__init__(field)
        self._field, self._of_outputs = field, moments

    @cached_property
    def _moments(self) -> tuple[float, float]:
        means = self._field.decoder.in_own_units(self._of_outputs.mean)
        average = means.mean() / self._field.scale
        return float(average), float(self._of_outputs.variance.sum())

    def of_outputs(self) -> tuple[Moments, np.ndarray, np.ndarray]:
        return self._of_outputs, *sampled_pointwise(self._field)

    def _outputs(self, seed: int) -> Outputs:
        rng = np.random.default_rng(seed)
        probes = [
            draw_outputs(self._of_outputs.variance, rng) for _ in range(N_DESIGNS)
        ]

        def outputs(X: np.ndarray) -> np.ndarray:
            by_design = np.split(self._field.coordinates(X), N_DESIGNS)
            return np.hstack(
                [
                    weights[:, None]
                    * self._field.decoder.standardised(coordinates, chosen)
                    for coordinates, (chosen, weights) in zip(
                        by_design, probes, strict=True
                    )
                ]
            )

        return outputs
