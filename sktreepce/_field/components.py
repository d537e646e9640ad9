"""Fit a field's components one by one, and put fitted components together."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._data.sample import Sample
from .._distributions.joint import JointDistribution
from .._model.field import Field
from .._model.interface import Model, Predictor
from .._model.network import Committee
from .._runtime.parallel import run_tasks
from .reduction import Reduction

# Tuned: components are fitted until this many in a row do not pay.
_PATIENCE = 3
# Budget: the components that are handed to the workers at a time.
_BATCH_SIZE = 8


class ComponentFit(NamedTuple):
    """A component's model, and its relative errors as in `BoxFit`."""

    model: Model
    error: float
    errors: np.ndarray


class Components(NamedTuple):
    """The components that were tried, their fits, and what else adds to them."""

    reduction: Reduction
    fits: list[ComponentFit]
    committee: Committee | None = None
    processes: tuple[tuple[int, Predictor], ...] = ()

    def worthwhile(self, sample: Sample) -> "Components":
        """Keep them up to the last that pays."""
        pay = self.reduction.stakes(sample).worthwhile(_errors(self.fits))
        return self._replace(fits=self.fits[: np.flatnonzero(pay).max(initial=0) + 1])

    def field(self, sample: Sample, optimism: float) -> tuple[Field, float]:
        """Return their field and its error, which ``optimism`` multiplies."""
        reduction, fits, committee, processes = self
        reduction = reduction.combined(
            np.eye(reduction.coordinates.shape[1], len(fits))
        )
        by_run = [
            sample.with_output(z).by_run(fit.errors, optimism * fit.error)
            for z, fit in zip(reduction.coordinates.T, fits, strict=True)
        ]
        means, held_out = np.transpose(by_run, (1, 2, 0))
        # The scatter of repeated runs thus counts with what was dropped.
        reduction = reduction._replace(coordinates=means)
        errors = reduction.output_errors(held_out, sample.without_repeats().n_units)
        field = Field(
            JointDistribution(sample.marginals),
            tuple(fit.model for fit in fits),
            committee and committee.weighted(np.ones(len(fits))),
            reduction.decoder,
            errors._replace(calibration=optimism * errors.calibration),
            tuple((k, own) for k, own in processes if k < len(fits)),
        )
        return field, float(errors.relative @ reduction.variances)


def fit_apart(
    fit_one: Callable[[Sample, np.ndarray], ComponentFit],
    sample: Sample,
    reduction: Reduction,
    fits_all: bool,
    n_jobs: int | None,
    report: Callable[[str], None],
) -> Components:
    """Fit the components, unless ``fits_all`` only for as long as they pay."""
    tasks = [(sample.with_output(z), z) for z in reduction.coordinates.T]
    fits, stakes = list[ComponentFit](), reduction.stakes(sample)
    for start in range(0, len(tasks), _BATCH_SIZE):
        batch = tasks[start : start + _BATCH_SIZE]
        for fit in (results := run_tasks(fit_one, batch, n_jobs, prefer="processes")):
            fits.append(fit)
            report(f"component {len(fits)}; held-out error {fit.error:.2g}")
            if not fits_all and stakes.is_spent(_errors(fits), _PATIENCE):
                results.close()
                return Components(reduction, fits)
    return Components(reduction, fits)


def _errors(fits: list[ComponentFit]) -> np.ndarray:
    return np.array([fit.error for fit in fits])
