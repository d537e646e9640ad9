"""Fit a sum of trees to each component of a field, sharing what they have in common.

The components are first rotated, so that the first few hold what a smooth fit predicts
worst. Members are grown on those alone, and so find each jump once, from all of the
components. Groups of components then share a Gaussian process's prior and terms, and
all of them share the networks.
"""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.folds import N_INNER_FOLDS, inner_folds
from .._data.sample import Sample
from .._ensemble.distillation.tree import Teacher, distil
from .._ensemble.grower import (
    NETWORK_GAIN,
    NETWORK_RANGE,
    gap_shares,
    process_parts,
    stacked,
)
from .._ensemble.mars.bagging import average, fair_rows
from .._ensemble.mars.consensus import firm_thresholds, pooled_thresholds
from .._ensemble.mars.factors import Knot
from .._ensemble.mars.member import grow_member
from .._ensemble.stacking import Part, weigh
from .._gaussian_process.expansion import fit_gaussian_processes
from .._runtime.parallel import run_tasks
from .._solvers.local import LocalFitter
from .._solvers.solver import Solver
from .components import ComponentFit, Components
from .reduction import Reduction

# Budget: the components that get members, those that get a process of their own too,
# and those that share one.
_N_HARD, _N_OWN, _GROUP_SIZE = 2, 4, 12
# Tuned: the networks' width. Budget: the networks for each fold, and the distilled
# tree's size over that for one output.
_WIDTH, _N_ROUNDS, _TREE_SIZE = 24, 3, 2


class JointGrower:
    """Collects the parts of each component's stack."""

    def __init__(
        self,
        sample: Sample,
        solver: Solver,
        seed: int,
        n_jobs: int | None,
        report: Callable[[str], None],
    ) -> None:
        self._runs, self._sample = sample, sample.without_repeats()
        self._fitter = LocalFitter(self._sample, solver)
        self._rng, self._n_jobs = np.random.default_rng(seed), n_jobs
        self._folds, self._report = inner_folds(self._sample, self._rng), report
        self._fair = np.ones(len(self._sample.y), dtype=bool)

    def grow(self, reduction: Reduction, fits_all: bool) -> Components:
        """Fit the components, unless ``fits_all`` only for as long as they pay."""
        reduction = reduction.combined(self._rotation(reduction.coordinates))
        self._samples = self._of_coordinates(reduction.coordinates)
        self._parts = [[self._constant(own.y)] for own in self._samples]
        knots = self._add_members()
        self._report(f"members grown; {len(knots)} shared thresholds")
        count = self._add_processes(reduction, knots, fits_all)
        del self._samples[count:], self._parts[count:]
        self._report(f"{count} components fitted; held-out error {self._error():.2g}")

        teacher = self._teacher()
        if teacher and not reduction.decoder.has_floor:
            # Only a floor has given up exact indices already.
            copies = distil(self._sample, teacher, self._rng, _TREE_SIZE)
            for k, own in enumerate(self._samples):
                self._parts[k].append(teacher.part(k, copies[k], own.scale))
            teacher = None
        stacks = [self._stack(k, knots, teacher) for k in range(count)]
        shares = np.array([share for _, share in stacks])
        committee = teacher.committee.weighted(shares) if teacher else None
        return Components(reduction, [fit for fit, _ in stacks], committee)

    def _of_coordinates(self, coordinates: np.ndarray) -> list[Sample]:
        return [self._runs.with_output(z).without_repeats() for z in coordinates.T]

    def _run(
        self, function: Callable, tasks: list[tuple]
    ) -> Generator[Any, None, None]:
        return run_tasks(function, tasks, self._n_jobs, prefer="processes")

    def _rotation(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the leading axes of a smooth fit's errors, then those of the rest."""
        rotation, coordinates = (
            np.eye(coordinates.shape[1]),
            coordinates[:, :_GROUP_SIZE],
        )
        if (count := coordinates.shape[1]) == 1:
            return rotation
        samples = self._of_coordinates(coordinates)
        fits = fit_gaussian_processes(self._sample, _columns(samples), [], self._folds)
        if fits:
            errors = [f.errors * s.scale for f, s in zip(fits, samples, strict=True)]
            hard, rest = np.hsplit(_axes(np.transpose(errors)), [_N_HARD])
            rest = rest @ _axes(coordinates @ rest) if rest.size else rest
            rotation[:count, :count] = np.hstack([hard, rest])
        return rotation

    def _constant(self, y: np.ndarray) -> Part:
        zero = self._fitter.fit_constant(self._fitter.root, 0 * y).expansion
        return Part([zero], np.zeros((1, 1)), y)

    def _add_members(self) -> list[Knot]:
        """Grow them on the hard components, and return the thresholds they agree on."""
        folds, X, hard = self._folds, self._sample.X, self._samples[:_N_HARD]
        bases = self._fitter.bases(self._fitter.root, self._sample)
        tasks = [
            (own, bases, fold, share, int(self._rng.integers(2**31)))
            for own in hard
            for fold, share in zip(folds, gap_shares(len(folds)), strict=True)
        ]
        grown, found = list(self._run(grow_member, tasks)), []
        for k, own in enumerate(hard):
            members = grown[k * N_INNER_FOLDS : (k + 1) * N_INNER_FOLDS]
            self._parts[k].append(bagged := average(members, folds, own.y))
            error = float(np.mean(bagged.errors**2))
            firm = firm_thresholds([member.findings for member in members], X, error)
            self._fair &= fair_rows(members, folds, firm, own)
            found += [f._replace(loss=f.loss * own.scale**2) for f in firm]
        self._fair |= not self._fair.any()
        return [finding[:2] for finding in pooled_thresholds(found, X)]

    def _add_processes(
        self, reduction: Reduction, knots: list[Knot], fits_all: bool
    ) -> int:
        """Fit one group after another, and return how many components were tried."""
        count, stakes = len(self._samples), reduction.stakes(self._runs)
        singles = [slice(k, k + 1) for k in range(min(_N_OWN, count) * (count > 1))]
        groups = [slice(k, k + _GROUP_SIZE) for k in range(0, count, _GROUP_SIZE)]
        tasks = [
            (self._sample, _columns(self._samples[group]), knots, self._folds)
            for group in singles + groups
        ]
        results = self._run(process_parts, tasks)
        for group, found in zip(singles + groups, results, strict=True):
            for parts, process in zip(self._parts[group], found, strict=True):
                parts += filter(None, [process])
            errors = [weigh(own, self._fair)[1] for own in self._parts[: group.stop]]
            may_stop = group in groups and not fits_all
            if may_stop and stakes.is_spent(np.array(errors), _GROUP_SIZE):
                results.close()
                return len(errors)
        return count

    def _error(self, teacher: Teacher | None = None) -> float:
        """Return the held-out error of all the stacks, perhaps with networks added."""
        total = 0.0
        for k, own in enumerate(self._samples):
            more = [teacher.part(k, None, own.scale)] if teacher else []
            total += own.scale**2 * weigh(self._parts[k] + more, self._fair)[1]
        return total

    def _teacher(self) -> Teacher | None:
        """Train networks on all the components at once; None if they do not help."""
        error, sample, rng = self._error(), self._sample, self._rng
        if not NETWORK_RANGE[0] < error < NETWORK_RANGE[1]:
            return None
        outputs = _columns(self._samples) * [own.scale for own in self._samples]
        teacher = Teacher(sample, outputs, self._folds, rng, self._n_jobs, _WIDTH)
        promise = self._error(teacher)
        self._report(f"networks tried; held-out error {promise:.2g}")
        if promise >= NETWORK_GAIN * error:
            return None
        teacher.train(
            [f for _ in range(_N_ROUNDS - 1) for f in inner_folds(sample, rng)]
        )
        return teacher

    def _stack(
        self, k: int, knots: list[Knot], teacher: Teacher | None
    ) -> tuple[ComponentFit, float]:
        """Return a component's fit, and the weight that it leaves to the networks."""
        own, parts, fair = self._samples[k], self._parts[k], self._fair
        weights, share = weigh(parts, fair)[0], 0.0
        if teacher:
            networks = teacher.part(k, None, own.scale)
            together = weigh([*parts, networks], fair)[0]
            errors = together @ [part.errors for part in [*parts, networks]]
            # The box parts still shape the error bars, which take the size of these.
            parts, share = [p._replace(errors=errors) for p in parts], together[-1]
            weights = together[:-1] / (1 - share) if together[:-1].any() else weights
        stack = stacked(own, parts, weights, fair, knots)
        left = (replace(e, coef=(1 - share) * e.coef) for e in stack.model.expansions)
        model = replace(stack.model, expansions=tuple(left))
        return ComponentFit(model, stack.error, stack.errors), share


def _columns(samples: list[Sample]) -> np.ndarray:
    return np.column_stack([sample.y for sample in samples])


def _axes(table: np.ndarray) -> np.ndarray:
    """Return the principal axes as columns, each with its largest entry positive."""
    axes = np.linalg.svd(table, full_matrices=len(table) < table.shape[1])[2]
    largest = np.take_along_axis(axes, np.abs(axes).argmax(axis=1)[:, None], axis=1)
    return np.asarray(axes * np.sign(largest)).T
