"""The steps that fit a sum of trees, to one output or to several that share the work.

Each output gets a stack of parts. Members grown on the first outputs find thresholds,
Gaussian processes may jump at those, and networks then follow what is oblique.
"""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._data.folds import N_INNER_FOLDS, Fold, inner_folds
from .._data.sample import BoxFit, Sample
from .._gaussian_process.expansion import fit_gaussian_processes
from .._model.expansion import Expansion
from .._runtime.parallel import run_tasks
from .._solvers.local import LocalFitter
from .._solvers.settings import DEFAULTS, SolverSettings
from .._solvers.solver import Solver
from .distillation.tree import Teacher, distil
from .error_bars import misplacing_error, stack_error_bars
from .mars.bagging import average, fair_rows, gap_error
from .mars.consensus import firm_thresholds, pooled_thresholds
from .mars.factors import Knot
from .mars.findings import Finding
from .mars.member import Member, grow_member
from .mars.settings import MemberSettings
from .stacking import Part, stack, weigh

_MEMBER = MemberSettings()
# Tuned: the most variance of networks between levels, where no fold may test them, over
# the outputs'. Budget: the points at which it is taken.
_SWELLING, _N_PROBES = 3.0, 1000


@dataclass(frozen=True)
class SumSettings:
    """What a sum of trees is made of.

    Attributes
    ----------
    n_members : int
        The members of each output that gets any.
    member, solver : MemberSettings, SolverSettings
        How each of them is grown, and how one sparse expansion is fitted.
    draft_lag : float
        A draft has no members if the first has over this share of the process's error.
    single_margin : float
        One sparse expansion replaces the stack if it wins by this factor. Its risk is
        no held-out error, so a close contest means nothing.
    compares_fairly : bool
        Whether the members' errors beside a jump are excused in the stacking.
    has_process, process_jumps : bool
        Whether there is a Gaussian process, and whether it may jump at the thresholds.
    fits_levels : bool
        Whether a second one fits what the stack leaves on the levels of a design.
    network_range, network_gain : tuple of float, float
        Networks are tried when the relative error lies in this range, and are used if
        they leave less than this share of it.
    width, n_network_rounds, tree_size : int
        The units of a layer, the networks for each fold, and the size of the distilled
        tree as a multiple of the usual one.
    """

    n_members: int = 8
    member: MemberSettings = _MEMBER
    solver: SolverSettings = DEFAULTS
    # Tuned: the next two.
    draft_lag: float = 0.7
    single_margin: float = 10.0
    compares_fairly: bool = True
    has_process: bool = True
    process_jumps: bool = True
    fits_levels: bool = True
    network_range: tuple[float, float] = (2e-3, 0.7)
    network_gain: float = 0.9
    width: int = 12
    n_network_rounds: int = 1
    tree_size: int = 1


class FitContext:
    """The runs, their folds, and the random stream that the parts of a fit share."""

    def __init__(
        self,
        sample: Sample,
        solver: Solver,
        settings: SumSettings,
        seed: int,
        n_jobs: int | None,
        report: Callable[[str], None],
    ) -> None:
        self.sample, self.fitter = sample, LocalFitter(sample, solver)
        self.settings, self.n_jobs, self.report = settings, n_jobs, report
        self.rng = np.random.default_rng(seed)

    @cached_property
    def folds(self) -> list[Fold]:
        """At least one for each member. Each four of them test every row once."""
        rounds = range(0, self.settings.n_members, N_INNER_FOLDS)
        return [fold for _ in rounds for fold in inner_folds(self.sample, self.rng)]

    def run(self, function: Callable, tasks: list[tuple]) -> Generator[Any, None, None]:
        """Yield the results in order; closing the generator drops the other tasks."""
        # Fits are mostly small array operations, which threads would take in turns.
        return run_tasks(function, tasks, self.n_jobs, prefer="processes")


class Stacks:
    """The parts of each output, which counts in the total error by its ``scales``.

    Attributes
    ----------
    members : list of list of Member
        Those of each of the first ``n_hard`` outputs.
    knots : list of Knot
        The thresholds that the first members agree on.
    fair : ndarray of shape (n_rows,)
        Flags the rows on which the parts are compared.
    """

    def __init__(
        self,
        context: FitContext,
        outputs: list[Sample],
        scales: Sequence[float],
        n_hard: int,
    ) -> None:
        self._context, self.outputs, self.scales = context, outputs, np.array(scales)
        self.members: list[list[Member]] = [[] for _ in outputs[:n_hard]]
        self.knots: list[Knot] = []
        self.fair = np.ones(len(context.sample.y), dtype=bool)
        self._firm: list[list[Finding]] = [[] for _ in self.members]
        self._parts: list[dict[str, Part]] = [{} for _ in outputs]
        self._seeds = [
            [
                int(context.rng.integers(2**31))
                for _ in context.folds[: context.settings.n_members]
            ]
            for _ in self.members
        ]

    def parts(self, k: int) -> list[Part]:
        """Return those of one output."""
        own = self._parts[k]
        return [own[name] for name in sorted(own, key="members".__ne__)]

    @property
    def has_members(self) -> bool:
        """Whether the members are among the parts, which then start with them."""
        return "members" in self._parts[0]

    def set_members_aside(self) -> None:
        """Do without the members until `add_members` is called again."""
        for own in self._parts:
            own.pop("members", None)
        self.knots, self.fair = [], np.ones_like(self.fair)

    def add(self, k: int, name: str, part: Part) -> None:
        """Give an output a part, in place of any that had this name."""
        self._parts[k][name] = part

    def keep(self, count: int) -> None:
        """Drop all but the first outputs."""
        self.outputs, self.scales = self.outputs[:count], self.scales[:count]

    def error(self, teacher: Teacher | None = None) -> float:
        """Return the held-out error of all the stacks, perhaps with networks added."""
        total = 0.0
        for k, scale in enumerate(self.scales):
            more = [teacher.part(k, None, scale)] if teacher else []
            total += scale**2 * weigh(self.parts(k) + more, self.fair)[1]
        return total

    def add_members(self, count: int) -> None:
        """Grow members until there are so many. The first four set the knots."""
        context, n_members = self._context, self._context.settings.n_members
        sample, folds = context.sample, context.folds
        bases = context.fitter.bases(context.fitter.root, sample)
        new = range(len(self.members[0]), min(count, n_members))
        settings, shares = context.settings.member, _gap_shares(n_members)
        tasks = [
            (own, bases, folds[m], shares[m], seeds[m], settings)
            for own, seeds in zip(self.outputs, self._seeds, strict=False)
            for m in new
        ]
        for number, member in enumerate(context.run(grow_member, tasks)):
            (members := self.members[number // len(new)]).append(member)
            context.report(f"member {len(members)} of {n_members}")
        fair = []
        for k, members in enumerate(self.members):
            bagged = average(members, folds, self.outputs[k])
            self.add(k, "members", bagged)
            if len(members) <= N_INNER_FOLDS:
                findings = [member.findings for member in members]
                error = float(np.nanmean(bagged.errors**2))
                self._firm[k] = firm_thresholds(findings, sample.X, error)
            excused = self._firm[k] if context.settings.compares_fairly else []
            fair.append(fair_rows(members, folds, excused, sample))
        self.fair = both if (both := np.all(fair, axis=0)).any() else fair[0]
        shared = pooled_thresholds(self._firm, self.scales, sample.X)
        self.knots = [finding[:2] for finding in shared]

    def add_processes(
        self, groups: list[slice], choices: list[list[Knot]]
    ) -> Generator[slice, None, None]:
        """Fit each group of outputs with one prior, and yield it when that is done.

        Each of the ``choices`` of knots gives its own process.
        """
        context, settings = self._context, self._context.settings
        choices = choices if settings.process_jumps else [[]] * bool(choices)
        jobs = [(g, knots) for g in groups for knots in choices if settings.has_process]
        tasks = [
            (context.sample, columns(self.outputs[group]), knots, context.folds)
            for group, knots in jobs
        ]
        with closing(context.run(_process_parts, tasks)) as results:
            for (group, knots), found in zip(jobs, results, strict=True):
                for k, part in enumerate(found, group.start):
                    self.add(k, f"process of {group} at {knots}", part)
                yield group

    def train_networks(self) -> Teacher | None:
        """Train networks on all the outputs at once; None if they do not help."""
        context, settings, error = self._context, self._context.settings, self.error()
        if not settings.network_range[0] < error < settings.network_range[1]:
            return None
        outputs, folds = (
            columns(self.outputs) * self.scales,
            context.folds[:N_INNER_FOLDS],
        )
        teacher = Teacher(
            context.sample, outputs, folds, context.rng, context.n_jobs, settings.width
        )
        promise = self.error(teacher)
        context.report(f"networks tried; held-out error {promise:.2g}")
        if promise >= settings.network_gain * error:
            return None
        rounds = range(1, settings.n_network_rounds)
        if more := [
            fold for _ in rounds for fold in inner_folds(context.sample, context.rng)
        ]:
            teacher.train(more)
        return teacher

    def add_distilled(self, teacher: Teacher) -> None:
        """Give each output a copy of the networks, as a tree of small boxes."""
        context = self._context
        copies = distil(
            context.sample, teacher, context.rng, context.settings.tree_size
        )
        if context.sample.has_levels.any() and _swells(context.sample, copies):
            return
        for k, scale in enumerate(self.scales):
            self.add(k, "networks", teacher.part(k, copies[k], scale))

    def stacked(self, k: int, parts: list[Part], weights: np.ndarray) -> BoxFit:
        """Add up some parts of an output, and judge the sum on the fair rows."""
        sample, (expansions, contrasts) = self.outputs[k], stack(parts, weights)
        errors = weights @ [part.errors for part in parts]
        model = sample.model(expansions)
        bars = stack_error_bars(model, contrasts, parts, weights, sample)
        error = float(np.mean(errors[self.fair] ** 2))
        error += misplacing_error(model, self.knots, sample)
        return BoxFit(model.with_error_bars(bars), error, sample.unwhiten(errors))


def columns(samples: list[Sample]) -> np.ndarray:
    """Return the standardised outputs side by side."""
    return np.column_stack([sample.y for sample in samples])


def _swells(sample: Sample, copies: list[list[Expansion]]) -> bool:
    """Tell whether fits are far larger between a design's levels than the outputs."""
    rng, inputs = np.random.default_rng(0), range(len(sample.marginals))
    X = np.column_stack([rng.choice(sample.between_rows(j), _N_PROBES) for j in inputs])
    return sum(np.mean(sample.evaluate(own, X) ** 2) for own in copies) > _SWELLING


def _gap_shares(n_members: int) -> np.ndarray:
    """Space the members' jumps evenly over a gap, the first few as well as all."""
    shares = (np.arange(n_members) + 0.5) / n_members
    is_first = np.arange(n_members) % max(n_members // N_INNER_FOLDS, 1) == 0
    return np.append(shares[is_first], shares[~is_first])


def _process_parts(
    sample: Sample,
    outputs: np.ndarray,
    knots: list[Knot],
    folds: list[Fold],
) -> list[Part]:
    """Fit processes with one prior to some columns; none if it explains nothing."""
    parts: list[Part] = []
    folds = folds[:N_INNER_FOLDS]
    for found in fit_gaussian_processes(sample, outputs, knots, folds):
        correction = gap_error(sample, found.expansions, knots)
        if sample.design.is_plain and found.loo_share > 0:
            # The folds underrate a process whose error falls faster than 1 / rows.
            left = min(found.loo_share / (1 - 1 / N_INNER_FOLDS), 1.0)
            correction -= (1 - left) * float(np.mean(found.errors**2))
        parts.append(Part(*found[:3], correction, found.loo_share))
    return parts
