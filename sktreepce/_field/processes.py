"""Fit radial processes to the components that hold most of a field's error."""

from typing import NamedTuple

import numpy as np

from .._data.folds import N_INNER_FOLDS, Fold
from .._data.sample import Sample
from .._ensemble.cross_fit import MAX_ROWS, CrossFit
from .._ensemble.stacking import Part, weigh
from .._ensemble.stacks import FitContext, Stacks
from .._gaussian_process.process import Process

# Budget: the most components that get a process, and their least share of the error.
_MAX_PROCESSES, _LEAST_SHARE = 6, 0.05
# Tuned: exact indices are given up only for less than this share of the error.
_LEFT = 0.85


class ProcessFit(NamedTuple):
    """A process, and its errors as a part of a stack."""

    process: Process
    part: Part


def fit_processes(
    stacks: Stacks, networks: list[list[Part]], context: FitContext, is_exact: bool
) -> dict[int, ProcessFit]:
    """Return the processes by component; none if they would not pay for exact indices.

    ``networks`` lists what each component has beside its box parts.
    """

    def error(k: int, *more: Part) -> float:
        parts = [*stacks.parts(k), *networks[k], *more]
        return float(stacks.scales[k] ** 2 * weigh(parts, stacks.fair)[1])

    errors = np.array(list(map(error, range(len(networks)))))
    total = errors.sum() + max(1 - np.sum(stacks.scales**2), 0.0)
    worst = np.argsort(-errors, kind="stable")[:_MAX_PROCESSES]
    worst = worst[errors[worst] > _LEAST_SHARE * total].tolist()
    promise = errors[worst].sum() / total
    if len(context.sample.y) > MAX_ROWS or (is_exact and promise < 1 - _LEFT):
        return {}
    folds = context.folds[:N_INNER_FOLDS]
    tasks = [(stacks.outputs[k], folds, context.rng.integers(2**31)) for k in worst]
    found = dict(zip(worst, context.run(_fit, tasks), strict=True))
    left = total - sum(errors[k] - error(k, own.part) for k, own in found.items())
    context.report(f"radial processes tried; held-out error {left:.2g}")
    return {} if is_exact and left > _LEFT * total else found


def _fit(sample: Sample, folds: list[Fold], seed: int) -> ProcessFit:
    inputs = np.arange(len(sample.marginals))
    fit = CrossFit(sample, inputs, folds, np.random.default_rng(seed))
    part = Part([], np.empty(0), sample.whiten(fit.errors()))
    return ProcessFit(fit.process(), part)
