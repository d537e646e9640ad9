"""Fit a sum of trees to each component of a field, sharing what they have in common.

The components are first rotated, so that the first few hold what a smooth fit predicts
worst. Members are grown on those alone, and so find each jump once, from all of the
components. Groups of components then share a Gaussian process's prior and terms, and
all of them share the networks. Those with most error may also get a radial process.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._data.folds import N_INNER_FOLDS
from .._data.sample import Sample
from .._ensemble.stacking import Part, weigh
from .._ensemble.stacks import FitContext, Stacks, SumSettings, columns
from .._gaussian_process.expansion import fit_gaussian_processes
from .components import ComponentFit, Components
from .processes import fit_processes
from .reduction import Reduction

_SUMS = SumSettings(N_INNER_FOLDS, width=24, n_network_rounds=3, tree_size=2)


@dataclass(frozen=True)
class FieldSettings:
    """How the components of a field share their fit.

    Attributes
    ----------
    rotates : bool
        Whether the components are rotated first.
    n_hard, n_own, group_size : int
        The components that get members, those that get a process of their own too, and
        those that share one.
    has_radial_process : bool
        Whether the components with most error may each be averaged with such a process.
    sums : SumSettings
        Those of the components' sums.
    """

    rotates: bool = True
    n_hard: int = 2
    n_own: int = 4
    group_size: int = 12
    has_radial_process: bool = True
    sums: SumSettings = _SUMS


def fit_together(
    runs: Sample,
    reduction: Reduction,
    fits_all: bool,
    context: FitContext,
    settings: FieldSettings,
) -> Components:
    """Fit the components, unless ``fits_all`` only for as long as they pay.

    The context has the distinct rows of the ``runs``.
    """
    if settings.rotates:
        rotation = _rotation(runs, reduction.coordinates, context, settings)
        reduction = reduction.combined(rotation)
    outputs = _outputs(runs, reduction.coordinates)
    stacks = Stacks(context, outputs, [own.scale for own in outputs], settings.n_hard)
    nothing = replace(context.sample, y=0 * context.sample.y)
    zero = context.fitter.fit_constant(context.fitter.root, nothing).expansion
    for k, own in enumerate(outputs):
        stacks.add(k, "constant", Part([zero], np.zeros((1, 1)), own.whiten(own.y)))
    stacks.add_members(N_INNER_FOLDS)
    context.report(f"members grown; {len(stacks.knots)} shared thresholds")

    count, size, stakes = len(outputs), settings.group_size, reduction.stakes(runs)
    singles = [slice(k, k + 1) for k in range(min(settings.n_own, count) * (count > 1))]
    groups = [slice(k, min(k + size, count)) for k in range(0, count, size)]
    for group in stacks.add_processes(singles + groups, [stacks.knots]):
        errors = [weigh(stacks.parts(k), stacks.fair)[1] for k in range(group.stop)]
        if group in groups and not fits_all and stakes.is_spent(np.array(errors), size):
            stacks.keep(count := group.stop)
            break
    context.report(f"{count} components fitted; held-out error {stacks.error():.2g}")

    teacher, is_exact = stacks.train_networks(), not reduction.decoder.has_floor
    if teacher and is_exact:
        # Only a floor has given up exact indices already.
        stacks.add_distilled(teacher)
        teacher = None
    networks = [
        [teacher.part(k, None, stacks.scales[k])] if teacher else []
        for k in range(count)
    ]
    found = {}
    if settings.has_radial_process:
        found = fit_processes(stacks, networks, context, is_exact)
    fits, shares, processes = [], np.zeros(count), {}
    for k in range(count):
        others = networks[k] + ([found[k].part] if k in found else [])
        fit, weights = _stack(stacks, k, others)
        fits.append(fit)
        shares[k] = weights[0] if teacher else 0.0
        if k in found and weights[-1]:
            process = found[k].process
            scale = weights[-1] * process.scale
            processes[k] = replace(process, offset=0.0, scale=scale)
    committee = teacher.committee.weighted(shares) if teacher else None
    return Components(reduction, fits, committee, tuple(processes.items()))


def _outputs(runs: Sample, coordinates: np.ndarray) -> list[Sample]:
    return [runs.with_output(z).without_repeats() for z in coordinates.T]


def _rotation(
    runs: Sample, coordinates: np.ndarray, context: FitContext, settings: FieldSettings
) -> np.ndarray:
    """Return the leading axes of a smooth fit's errors, then those of the rest."""
    rotation, first = (
        np.eye(coordinates.shape[1]),
        coordinates[:, : settings.group_size],
    )
    if (count := first.shape[1]) == 1:
        return rotation
    outputs = _outputs(runs, first)
    if fits := fit_gaussian_processes(
        context.sample, columns(outputs), [], context.folds
    ):
        errors = [f.errors * own.scale for f, own in zip(fits, outputs, strict=True)]
        hard, rest = np.hsplit(_axes(np.transpose(errors)), [settings.n_hard])
        rest = rest @ _axes(first @ rest) if rest.size else rest
        rotation[:count, :count] = np.hstack([hard, rest])
    return rotation


def _stack(
    stacks: Stacks, k: int, others: list[Part]
) -> tuple[ComponentFit, np.ndarray]:
    """Return a component's fit, and the weights that it leaves to some other parts."""
    parts, fair = stacks.parts(k), stacks.fair
    weights, shares = weigh(parts, fair)[0], np.empty(0)
    if others:
        together = weigh(parts + others, fair)[0]
        errors = together @ [part.errors for part in parts + others]
        own, shares = np.split(together, [len(parts)])
        # The box parts still shape the error bars, which take the size of these.
        parts = [part._replace(errors=errors) for part in parts]
        weights = own / own.sum() if own.any() else weights
    fit = stacks.stacked(k, parts, weights)
    left = (replace(e, coef=(1 - shares.sum()) * e.coef) for e in fit.model.expansions)
    model = replace(fit.model, expansions=tuple(left))
    return ComponentFit(model, fit.error, fit.errors), shares


def _axes(table: np.ndarray) -> np.ndarray:
    """Return the principal axes as columns, each with its largest entry positive."""
    axes = np.linalg.svd(table, full_matrices=len(table) < table.shape[1])[2]
    largest = np.take_along_axis(axes, np.abs(axes).argmax(axis=1)[:, None], axis=1)
    return np.asarray(axes * np.sign(largest)).T
