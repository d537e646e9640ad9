"""Fit the three parts of a sum of trees, and stack them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._model.expansion import Expansion
from .._runtime.parallel import run_tasks
from .._solvers.design import Design
from .._solvers.folds import Fold, deal
from .._solvers.local import LocalFit, LocalFitter
from .._solvers.penalties import NULL_PENALTY
from .._solvers.sample import Sample
from .distillation.tree import Teacher, distil
from .gaussian_process.posterior import fit_gaussian_process
from .mars.consensus import firm_thresholds, reported_thresholds
from .mars.findings import Finding, squared_jumps
from .mars.member import Member, grow_member
from .stacking.calibration import Spread, calibrate
from .stacking.weights import Part, coefficients, stack, weigh

_N_FOLDS = 4
# With fewer rows nothing can be held out, and one sparse expansion is fitted.
_MIN_ROWS = 10
# Networks are tried when the stack's relative error lies in this range, and are
# distilled if they would leave less than this share of it.
_NETWORK_RANGE = (2e-3, 0.7)
_NETWORK_GAIN = 0.9
# Withholding levels leaves the parts at least this share of the rows.
_LEAST_KEPT = 0.5
# With fewer levels, withholding one hides the curvature that the fits must compare on.
_MIN_LEVELS = 5
# The single expansion's risk is not a held-out error, so it must win by this factor.
_DECISIVE = 10.0


class Ensemble(NamedTuple):
    """The stacked expansions, the thresholds found, and the uncertainty."""

    expansions: list[Expansion]
    thresholds: list[Finding]
    spread: Spread


def grow_ensemble(
    fitter: LocalFitter,
    n_members: int,
    seed: int,
    n_jobs: int | None,
    report: Callable[[str], None],
) -> Ensemble:
    """Stack MARS members, a Gaussian process and perhaps a distilled tree."""
    sample = fitter.sample
    X, y = sample.X, sample.y
    single = fitter.fit(fitter.root, sample)
    n_units = sample.n_units
    if len(y) < _MIN_ROWS or n_units < _N_FOLDS or y.var() <= sample.floor:
        return _single_expansion(fitter.averaged(single, sample), len(y))

    rng = np.random.default_rng(seed)
    design = _design_of_folds(sample)
    folds: list[Fold] = []
    while len(folds) < n_members:
        folds += deal(X, design, _N_FOLDS, rng, _LEAST_KEPT)[0]
    bases = fitter.bases(fitter.root, sample)
    tasks = [
        (sample, bases, folds[k], (k + 0.5) / n_members, int(rng.integers(2**31)))
        for k in range(n_members)
    ]
    members: list[Member] = []
    # Growing is mostly small array operations, which threads would take in turns.
    for member in run_tasks(grow_member, tasks, n_jobs, prefer="processes"):
        members.append(member)
        report(f"member {len(members)} of {n_members}")
    parts = [_average(members, folds, y)]
    judged = np.isfinite(parts[0].errors)
    findings = [member.findings for member in members]

    shared = firm_thresholds(findings, X, float(np.nanmean(parts[0].errors ** 2)))
    fair = judged.copy()
    for member, (_, test) in zip(members, folds, strict=False):
        fair[test] &= ~_misplaced(member, shared, sample.take(test))
    fair = fair if fair.any() else judged
    # The other two parts have interactions, which a star design could never refute.
    is_additive = sample.design.is_star
    knots = [finding[:2] for finding in shared]
    posterior = (
        None if is_additive else fit_gaussian_process(sample, knots, folds[:_N_FOLDS])
    )
    if posterior is not None:
        gap_error = _gap_error(sample, posterior.expansions, shared) / len(y)
        parts.append(Part(*posterior, gap_error))
    weights, error = weigh(parts, fair)
    report(f"Gaussian process fitted; held-out error {error:.2g}")

    if _NETWORK_RANGE[0] < error < _NETWORK_RANGE[1] and not is_additive:
        teacher = Teacher(sample, folds[:_N_FOLDS], rng, n_jobs)
        promise = Part([], np.empty(0), teacher.errors, teacher.correction)
        if weigh([*parts, promise], fair)[1] < _NETWORK_GAIN * error:
            parts.append(_distilled(sample, teacher, rng))
            weights, error = weigh(parts, fair)
        report(f"oblique boundaries tried; held-out error {error:.2g}")

    # With few rows to spare, only a fit that holds none out may see the output.
    useless = error > np.mean(y[fair] ** 2) * np.exp(-NULL_PENALTY / n_units)
    if useless or _DECISIVE * single.risk < error * len(y):
        return _single_expansion(fitter.averaged(single, sample), len(y))

    expansions, contrasts = stack(parts, weights)
    errors = weights @ [part.errors[judged] for part in parts]
    spread = calibrate(sample.model(expansions), contrasts, X, errors, rng)
    return Ensemble(expansions, reported_thresholds(findings, X), spread)


def _design_of_folds(sample: Sample) -> Design:
    """Withhold blocks or else levels, of the inputs that have some to spare."""
    design, spare = sample.design, sample.design.stepped.copy()
    for j in np.flatnonzero(spare):
        spare[j] = (
            design.blocks is None and len(np.unique(sample.X[:, j])) >= _MIN_LEVELS
        )
    return replace(design, stepped=spare)


def _single_expansion(fit: LocalFit, n_rows: int) -> Ensemble:
    no_contrasts = np.empty((0, len(fit.expansion.coef)))
    return Ensemble(
        [fit.expansion], [], Spread(no_contrasts, (fit.press + fit.between) / n_rows)
    )


def _average(members: list[Member], folds: list[Fold], y: np.ndarray) -> Part:
    """Average the members. A row that none of them held out has an error of NaN."""
    counts, sums, squares = np.zeros((3, len(y)))
    for member, (_, fold) in zip(members, folds, strict=False):
        errors = y[fold] - member.held_out
        counts[fold] += 1
        sums[fold] += errors
        squares[fold] += errors**2
    counts[counts == 0] = np.nan
    # Only a few members missed each row; the average of all has less of their scatter.
    scatter = (squares - sums**2 / counts) / np.maximum(counts - 1, 1)
    excess = scatter * (1 / counts - 1 / len(members))
    expansions = [
        Expansion(e.bases, e.alphas, e.coef / len(members))
        for member in members
        for e in member.expansions
    ]
    versions = block_diag(*(coefficients(member.expansions) for member in members))
    return Part(expansions, versions, sums / counts, -excess)


def _distilled(sample: Sample, teacher: Teacher, rng: np.random.Generator) -> Part:
    """Distil the teacher; the tree's error is its own plus that of copying it."""
    expansions = distil(sample, teacher, rng)
    copied = sample.evaluate(expansions, sample.X)
    errors = teacher.errors + teacher(sample.X) - copied
    return Part(expansions, coefficients(expansions)[None], errors, teacher.correction)


def _gap_error(
    sample: Sample, expansions: list[Expansion], shared: list[Finding]
) -> float:
    """Return the squared error that members save by spreading each jump over its gap.

    Held-out rows cannot show it. For each new row in its gap, a jump of size ``J``
    costs ``J**2 / 4`` when placed in the middle, and ``J**2 / 6`` when spread.
    """
    knots = [(j, threshold) for j, threshold, *_ in shared]
    gap_rows = []
    for j, _ in knots:
        n_rows, n_levels = len(sample.y), len(np.unique(sample.X[:, j]))
        # Between the levels of a discrete input, no new row falls in the gap.
        is_open = sample.design.stepped[j] or n_levels > n_rows / 2
        gap_rows.append(is_open * max(n_rows / n_levels, 2))
    return float(squared_jumps(sample, expansions, knots) @ gap_rows / 12)


def _misplaced(member: Member, shared: list[Finding], rows: Sample) -> np.ndarray:
    """Flag held-out rows that a member put on the wrong side of an agreed threshold.

    The Gaussian process is given thresholds placed with all the rows, so these rows
    would tilt the comparison in its favour.
    """
    X, flagged = rows.X, np.zeros(len(rows.y), dtype=bool)
    for feature, threshold, *_ in shared:
        drafts = [t for j, t in member.draft_knots if j == feature]
        if drafts:
            draft = min(drafts, key=lambda t: abs(t - threshold))
            between = (X[:, feature] < draft) != (X[:, feature] < threshold)
            if len(np.unique(X[between, feature])) <= _few(rows, feature):
                flagged |= between
    return flagged


def _few(rows: Sample, feature: int) -> float:
    """Return the most values between two thresholds that are the same one."""
    return 1 if rows.design.stepped[feature] else max(0.02 * len(rows.y), 3)
