"""Fit the three parts of a sum of trees, and blend them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..._model.expansion import Expansion
from ..._model.local import LocalFit, LocalFitter
from ..._model.prices import HURDLE
from ..._model.sample import Sample
from ..._model.shrunk import fit_shrunk
from ..parallel import run_tasks
from .blending import Part, blend, coefficients, weigh
from .calibration import Spread, calibrate
from .consensus import firm_thresholds, reported_thresholds
from .findings import Finding, squared_jumps
from .member import Member, grow_member
from .staircase import Teacher, fit_staircase

_N_FOLDS = 4
# With fewer rows nothing can be held out, and one sparse expansion is fitted.
_MIN_ROWS = 10
# Networks are tried when the blend's relative error lies in this range, and become a
# staircase if they would leave less than this share of it.
_STAIRCASE_RANGE = (2e-3, 0.7)
_STAIRCASE_GAIN = 0.9


class Ensemble(NamedTuple):
    """The blended expansions, the thresholds found, and the uncertainty."""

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
    """Fit members, a shrunk expansion and perhaps a staircase; blend them."""
    sample = fitter.sample
    X, y = sample.X, sample.y
    if len(y) < _MIN_ROWS or y.var() <= sample.floor:
        return _single_expansion(fitter.fit(fitter.root, X, y), len(y))

    rng = np.random.default_rng(seed)
    folds: list[np.ndarray] = []
    while len(folds) < n_members:
        folds += np.array_split(rng.permutation(len(y)), _N_FOLDS)
    bases = fitter.bases(fitter.root, X)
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
    for member, fold in zip(members, folds, strict=False):
        fair[fold] &= ~_misplaced(member, shared, X[fold])
    fair = fair if fair.any() else judged
    shrunk = fit_shrunk(sample, [f[:2] for f in shared], folds[:_N_FOLDS])
    if shrunk is not None:
        handicap = _gap_handicap(sample, shrunk.expansions, shared) / len(y)
        parts.append(Part(*shrunk, handicap))
    weights, error = weigh(parts, fair)
    report(f"shrunk expansion fitted; held-out error {error:.2g}")

    if _STAIRCASE_RANGE[0] < error < _STAIRCASE_RANGE[1]:
        teacher = Teacher(sample, folds[:_N_FOLDS], rng, n_jobs)
        promise = Part([], np.empty(0), teacher.errors, teacher.correction)
        if weigh([*parts, promise], fair)[1] < _STAIRCASE_GAIN * error:
            parts.append(_staircase(sample, teacher, rng))
            weights, error = weigh(parts, fair)
        report(f"oblique boundaries tried; held-out error {error:.2g}")

    if error > np.mean(y[fair] ** 2) * np.exp(-HURDLE / len(y)):
        return _single_expansion(fitter.fit_constant(fitter.root, y), len(y))

    expansions, contrasts = blend(parts, weights)
    errors = weights @ [part.errors[judged] for part in parts]
    spread = calibrate(sample.model(expansions), contrasts, X, errors, rng)
    return Ensemble(expansions, reported_thresholds(findings, X), spread)


def _single_expansion(fit: LocalFit, n_rows: int) -> Ensemble:
    no_contrasts = np.empty((0, len(fit.expansion.coef)))
    return Ensemble([fit.expansion], [], Spread(no_contrasts, fit.press / n_rows))


def _average(members: list[Member], folds: list[np.ndarray], y: np.ndarray) -> Part:
    """Average the members. A row that none of them held out has an error of NaN."""
    counts, sums, squares = np.zeros((3, len(y)))
    for member, fold in zip(members, folds, strict=False):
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


def _staircase(sample: Sample, teacher: Teacher, rng: np.random.Generator) -> Part:
    """Fit the staircase; its error is the teacher's plus that of copying it."""
    expansions = fit_staircase(sample, teacher, rng)
    copied = sample.evaluate(expansions, sample.X)
    errors = teacher.errors + teacher(sample.X) - copied
    return Part(expansions, coefficients(expansions)[None], errors, teacher.correction)


def _gap_handicap(
    sample: Sample, expansions: list[Expansion], shared: list[Finding]
) -> float:
    """Return the squared error that members save by spreading each jump over its gap.

    Held-out rows cannot show it. A jump of size ``J`` in a gap of about two rows costs
    ``J**2 / 2`` when placed in the middle, and ``J**2 / 3`` when spread.
    """
    # Between the levels of a discrete input, no new row falls in the gap.
    knots = [
        (j, threshold)
        for j, threshold, *_ in shared
        if len(np.unique(sample.X[:, j])) > len(sample.y) / 2
    ]
    return float(squared_jumps(sample, expansions, knots).sum() / 6)


def _misplaced(member: Member, shared: list[Finding], X: np.ndarray) -> np.ndarray:
    """Flag held-out rows that a member put on the wrong side of an agreed threshold.

    The shrunk expansion is given thresholds placed with all the rows, so these rows
    would tilt the comparison in its favour.
    """
    flagged = np.zeros(len(X), dtype=bool)
    for feature, threshold, *_ in shared:
        drafts = [t for j, t in member.draft_knots if j == feature]
        if drafts:
            draft = min(drafts, key=lambda t: abs(t - threshold))
            between = (X[:, feature] < draft) != (X[:, feature] < threshold)
            if between.sum() <= max(0.02 * len(X), 3):
                flagged |= between
    return flagged
