"""Indices of a whole field: each input's share of the outputs' summed variance."""

from collections.abc import Callable
from functools import cached_property
from operator import methodcaller

import numpy as np

from .._model.field import Field
from .pointwise import Moments, exact_pointwise, sampled_moments, sampled_pointwise
from .sampled import N_DESIGNS, Outputs, SampledShares
from .shares import ExactShares, Shares, is_constant

# Budget: the outputs that stand for a larger field, in each batch of each design.
_N_PROBES = 32


def field_shares(field: Field) -> "ExactFieldShares | SampledFieldShares":
    """Return the exact shares, if the components allow and no floor is reached."""
    if field.box_sums and not field.decoder.has_floor:
        return ExactFieldShares(field)
    moments = sampled_moments(field)
    if field.box_sums and not moments.reaches_floor:
        return ExactFieldShares(field)
    return SampledFieldShares(field, moments)


class ExactFieldShares:
    """Has the methods of `ExactShares`.

    The loadings are orthonormal, so the components' variances add up to the outputs'.
    """

    def __init__(self, field: Field) -> None:
        self._field, models = field, field.box_sums or []
        self.engines = list(map(ExactShares, models))
        scales, offsets = np.transpose([(m.scale, m.offset) for m in models])
        means, variances, errors = np.transpose(
            [
                (e.mean, e.variance * (not e.is_constant), e.rounding_error)
                for e in self.engines
            ]
        )
        self._variances = scales**2 * variances
        self.variance = float(self._variances.sum())
        self.rounding_error = float(scales**2 @ errors)
        self.is_constant = is_constant(0.0, self.variance)
        of_outputs = (offsets + scales * means) @ field.decoder.loadings
        self.mean = float(field.decoder.in_own_units(of_outputs).mean() / field.scale)

    def of_inputs(self) -> Shares:
        """Return a row of first-order and a row of total indices."""
        return self._average(methodcaller("of_inputs"))

    def of_group(self, group: np.ndarray) -> Shares:
        """Return the closed and the total index of a boolean mask of inputs."""
        return self._average(methodcaller("of_group", group))

    def of_pairs(self) -> Shares:
        """Return the matrix of second-order indices."""
        return self._average(methodcaller("of_pairs"))

    def by_shapley(self) -> Shares:
        """Return the Shapley effects."""
        return self._average(methodcaller("by_shapley"))

    def of_outputs(self) -> tuple[Moments, np.ndarray, np.ndarray]:
        """Return each output's moments, its indices, and their sampling error."""
        return exact_pointwise(self._field)

    def _average(self, shares: Callable[[ExactShares], Shares]) -> Shares:
        values = np.array([shares(engine).values for engine in self.engines])
        weights = self._variances / (np.inf if self.is_constant else self.variance)
        return Shares(np.tensordot(weights, values, 1).clip(0.0, 1.0))


class SampledFieldShares(SampledShares):
    """Samples the outputs of a large field too, in proportion to their variance."""

    def __init__(self, field: Field, moments: Moments) -> None:
        super().__init__(field)
        self._field, self._of_outputs = field, moments

    @cached_property
    def _moments(self) -> tuple[float, float]:
        means = self._field.decoder.in_own_units(self._of_outputs.mean)
        average = means.mean() / self._field.scale
        return float(average), float(self._of_outputs.variance.sum())

    @property
    def is_constant(self) -> bool:
        """Whether there is no variance to share."""
        return is_constant(0.0, self.variance)

    def of_outputs(self) -> tuple[Moments, np.ndarray, np.ndarray]:
        """Return each output's moments, its indices, and their sampling error."""
        return self._of_outputs, *sampled_pointwise(self._field)

    def _outputs(self, seed: int) -> Outputs:
        rng = np.random.default_rng(seed)
        probes = [
            draw_outputs(self._of_outputs.variance, rng) for _ in range(N_DESIGNS)
        ]

        def outputs(X: np.ndarray) -> np.ndarray:
            by_design = np.split(self._field.scores(X), N_DESIGNS)
            return np.hstack(
                [
                    weights[:, None] * self._field.decoder.standardised(scores, chosen)
                    for scores, (chosen, weights) in zip(by_design, probes, strict=True)
                ]
            )

        return outputs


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
