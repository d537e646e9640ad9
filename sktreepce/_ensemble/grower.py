"""Fit the three parts of a sum of trees, and stack them."""

from collections.abc import Callable, Generator, Iterable
from operator import call
from typing import Any

import numpy as np

from .._data.folds import N_INNER_FOLDS, Fold, inner_folds
from .._data.sample import BoxFit, Sample
from .._gaussian_process.expansion import fit_gaussian_processes
from .._runtime.parallel import run_tasks
from .._solvers.local import LocalFit, LocalFitter
from .._solvers.penalties import NULL_PENALTY, risk_factor
from .._solvers.solver import Solver
from .._solvers.uncertainty import uncertainty_of
from .._uncertainty.calibration import leaf_error_bars
from .distillation.tree import Teacher, distil
from .error_bars import misplacing_error, stack_error_bars
from .mars.bagging import average, fair_rows, gap_error
from .mars.consensus import firm_thresholds, reported_thresholds
from .mars.factors import Knot
from .mars.member import Member, grow_member
from .stacking import Part, stack, weigh

# With fewer rows a fold has under three, and one sparse expansion is fitted.
_MIN_ROWS = 10
# Budget: networks are tried when the stack's relative error lies in this range, and
# are distilled if they would leave less than this share of it.
NETWORK_RANGE, NETWORK_GAIN = (2e-3, 0.7), 0.9
# Tuned: the single expansion's risk is no held-out error, so it must win by this much.
_DECISIVE = 10.0
# Budget: a part that would have this many times another's error is not worth its time.
_OUTCLASSED = 10.0


def can_be_folded(sample: Sample) -> bool:
    """Tell whether there are rows enough to compare parts on folds."""
    return len(sample.y) >= _MIN_ROWS and sample.n_units >= N_INNER_FOLDS


def grow_ensemble(
    sample: Sample,
    solver: Solver,
    n_members: int,
    seed: int,
    n_jobs: int | None,
    report: Callable[[str], None],
) -> BoxFit:
    """Stack MARS members, a Gaussian process and perhaps a distilled tree."""
    fitter, X, y = LocalFitter(sample, solver), sample.X, sample.y
    if not can_be_folded(sample) or y.var() <= sample.floor:
        return _single_expansion(fitter, _fit_whole(sample, solver))

    rng = np.random.default_rng(seed)
    folds: list[Fold] = []
    while len(folds) < n_members:
        folds += inner_folds(sample, rng)
    bases = fitter.bases(fitter.root, sample)
    growths = [
        (grow_member, sample, bases, fold, share, int(rng.integers(2**31)))
        for fold, share in zip(folds, gap_shares(n_members), strict=False)
    ]
    members: list[Member] = []

    def run(*tasks: tuple) -> Generator[Any, None, None]:
        # Growing is mostly small array operations, which threads would take in turns.
        return run_tasks(call, tasks, n_jobs, prefer="processes")

    def collect(grown: Iterable[Member]) -> None:
        for member in grown:
            members.append(member)
            report(f"member {len(members)} of {n_members}")

    # One member for each fold finds the thresholds, and the others can then grow while
    # the Gaussian process is fitted.
    *first, single = run(*growths[:N_INNER_FOLDS], (_fit_whole, sample, solver))
    collect(first)
    bagged = average(members, folds, y)
    error = float(np.nanmean(bagged.errors**2))
    shared = firm_thresholds([member.findings for member in members], X, error)
    fair = fair_rows(members, folds, shared, sample)
    knots, error = [finding[:2] for finding in shared], _error(bagged, fair)
    # The other two parts have interactions, which a one-at-a-time design could never
    # refute.
    is_additive = sample.design.is_one_at_a_time
    choices = [] if is_additive else _choices_of_knots(knots, sample)
    fits = [(process_parts, sample, y[:, None], own, folds) for own in choices]
    results = run(*fits, *growths[N_INNER_FOLDS:])
    processes = [part for _ in fits for part in next(results) if part]
    if any(_OUTCLASSED * _error(process, fair) < error for process in processes):
        results.close()
    collect(results)
    parts = [average(members, folds, y), *processes]
    fair = fair_rows(members, folds, shared, sample)
    weights, error = weigh(parts, fair)
    report(f"Gaussian process fitted; held-out error {error:.2g}")

    if NETWORK_RANGE[0] < error < NETWORK_RANGE[1] and not is_additive:
        teacher = Teacher(sample, y[:, None], folds[:N_INNER_FOLDS], rng, n_jobs)
        if weigh([*parts, teacher.part(0)], fair)[1] < NETWORK_GAIN * error:
            parts.append(teacher.part(0, distil(sample, teacher, rng)[0]))
            weights, error = weigh(parts, fair)
        report(f"oblique boundaries tried; held-out error {error:.2g}")

    # With few rows to spare, only a fit that holds none out may see the output.
    constant = np.mean(y[fair] ** 2) / risk_factor(NULL_PENALTY, sample.n_units)
    if error > min(constant, _DECISIVE * single.risk / len(y)):
        return _single_expansion(fitter, single)

    found = reported_thresholds([member.findings for member in members], X)
    rows = [(f.feature, f.threshold, f.importance, f.agreement) for f in found]
    fit = stacked(sample, parts, weights, fair, knots)
    return fit._replace(thresholds=np.reshape(rows, (-1, 4)))


def stacked(
    sample: Sample,
    parts: list[Part],
    weights: np.ndarray,
    fair: np.ndarray,
    knots: list[Knot],
) -> BoxFit:
    """Add up some parts, and judge the sum on the ``fair`` rows."""
    expansions, contrasts = stack(parts, weights)
    errors = weights @ [part.errors for part in parts]
    model = sample.model(expansions)
    bars = stack_error_bars(model, contrasts, parts, weights, sample)
    error = float(np.mean(errors[fair] ** 2)) + misplacing_error(model, knots, sample)
    return BoxFit(model.with_error_bars(bars), error, errors)


def _choices_of_knots(knots: list[Knot], sample: Sample) -> list[list[Knot]]:
    """Offer the knots, and perhaps those of the continuous inputs alone.

    A polynomial can step between discrete values too, and members cut there even where
    the output only changes by degrees.
    """
    continuous = [knot for knot in knots if not sample.discrete[knot[0]]]
    return [knots] if continuous == knots else [knots, continuous]


def gap_shares(n_members: int) -> np.ndarray:
    """Space the members' jumps evenly over a gap, the first few as well as all."""
    shares = (np.arange(n_members) + 0.5) / n_members
    is_first = np.arange(n_members) % max(n_members // N_INNER_FOLDS, 1) == 0
    return np.append(shares[is_first], shares[~is_first])


def _error(part: Part, rows: np.ndarray) -> float:
    return weigh([part], rows)[1]


def _fit_whole(sample: Sample, solver: Solver) -> LocalFit:
    fitter = LocalFitter(sample, solver)
    return fitter.fit(fitter.root, sample)


def process_parts(
    sample: Sample,
    outputs: np.ndarray,
    knots: list[Knot],
    folds: list[Fold],
) -> list[Part | None]:
    """Fit processes with one prior to some columns; None if it explains nothing."""
    parts: list[Part | None] = []
    folds = folds[:N_INNER_FOLDS]
    for found in fit_gaussian_processes(sample, outputs, knots, folds):
        correction = gap_error(sample, found.expansions, knots)
        if sample.design.is_plain and found.loo_share > 0:
            # The folds underrate a process whose error falls faster than 1 / rows.
            left = min(found.loo_share / (1 - 1 / N_INNER_FOLDS), 1.0)
            correction -= (1 - left) * float(np.mean(found.errors**2))
        parts.append(Part(*found[:3], correction, found.loo_share))
    return parts or [None] * outputs.shape[1]


def _single_expansion(fitter: LocalFitter, fit: LocalFit) -> BoxFit:
    sample = fitter.sample
    fit = fitter.averaged(fit, sample)
    uncertainty = uncertainty_of(fit, sample)
    model = sample.model([fit.expansion])
    bars = leaf_error_bars(model, [uncertainty], sample)
    # Only the size of its held-out errors is known, so the residuals stand in for them.
    errors = sample.y - sample.evaluate([fit.expansion], sample.X)
    errors *= np.sqrt(max(fit.risk, fit.tse) / (fit.tse or 1.0))
    return BoxFit(model.with_error_bars(bars), uncertainty.size, errors)
