"""Average the members of a sum of trees, and blend in one shrunk expansion."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._model.box_sum import BoxSum
from .._model.expansion import Expansion
from .._model.local import LocalFitter
from .._model.sample import Sample, spread_rows
from .._model.shrunk import Shrunk, fit_shrunk
from .calibration import Spread, calibrate
from .consensus import Finding, agreed_thresholds
from .member import Member, grow_member
from .parallel import run_tasks

_N_FOLDS = 4
# With fewer rows nothing can be held out, and one sparse expansion is fitted.
_MIN_ROWS = 10
_MAX_SHARED_KNOTS = 6
_FIRM_AGREEMENT = 0.75
# Least importance of a firm threshold, relative to the held-out error.
_FIRM_IMPORTANCE = 0.3
# Shares of the rows within which members' thresholds are reported as one, and used as one.
_LOOSE, _TIGHT = 0.01, 0.002
# A part with less weight than this is not worth its terms.
_MIN_WEIGHT = 0.03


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
    """Fit the members and the shrunk expansion, and weigh them on held-out rows."""
    sample = fitter.sample
    X, y = sample.X, sample.y
    if len(y) < _MIN_ROWS or y.var() <= sample.floor:
        fit = fitter.fit(fitter.root, X, y)
        no_contrasts = np.empty((0, len(fit.expansion.coef)))
        return Ensemble([fit.expansion], [], Spread(no_contrasts, fit.press / len(y)))

    rng = np.random.default_rng(seed)
    folds: list[np.ndarray] = []
    while len(folds) < n_members:
        folds += np.array_split(rng.permutation(len(y)), _N_FOLDS)
    bases = fitter.bases(fitter.root, X)
    tasks = [
        (sample, bases, folds[k], (k + 0.5) / n_members, int(rng.integers(2**31)))
        for k in range(n_members)
    ]
    # Growing is mostly small array operations, which threads would take in turns.
    members: list[Member] = []
    for member in run_tasks(grow_member, tasks, n_jobs, prefer="processes"):
        members.append(member)
        report(f"member {len(members)} of {n_members}")

    errors = np.full((n_members, len(y)), np.nan)
    for row, member, fold in zip(errors, members, folds, strict=False):
        row[fold] = y[fold] - member.held_out
    findings = [member.findings for member in members]
    shared = _firm_thresholds(findings, X, errors)
    shrunk = fit_shrunk(sample, [f[:2] for f in shared], folds[:_N_FOLDS])
    weight = 0.0
    if shrunk is not None:
        fair = np.ones(len(y), dtype=bool)
        for member, fold in zip(members, folds, strict=False):
            fair[fold] &= ~_misplaced(member, shared, X[fold])
        handicap = _gap_handicap(sample, shrunk, shared)
        weight = _blend_weight(errors[:, fair], shrunk.errors[fair], handicap)
    found = agreed_thresholds(findings, X, _LOOSE)
    report(f"done, with weight {weight:.2f} on the shrunk expansion")
    expansions, contrasts = _blend(members, shrunk, weight)
    shrunk_errors = np.zeros(len(y)) if shrunk is None else shrunk.errors
    return Ensemble(
        expansions, found, calibrate(contrasts, errors, shrunk_errors, weight)
    )


def _firm_thresholds(
    findings: list[list[Finding]], X: np.ndarray, errors: np.ndarray
) -> list[Finding]:
    """Return the thresholds that members pin to the same place, and that matter."""
    least = _FIRM_IMPORTANCE * np.nanmean(errors**2)
    return [
        finding
        for finding in agreed_thresholds(findings, X, _TIGHT)
        if finding.agreement >= _FIRM_AGREEMENT and finding.importance > least
    ][:_MAX_SHARED_KNOTS]


def _gap_handicap(sample: Sample, shrunk: Shrunk, shared: list[Finding]) -> float:
    """Return the squared error that members save by spreading each jump over its gap.

    Held-out rows cannot show it. A jump of size ``J`` in a gap of about two rows costs
    ``J**2 / 2`` when placed in the middle, and ``J**2 / 3`` when spread.
    """
    model = BoxSum(sample.laws, tuple(shrunk.expansions), 0.0, 1.0)
    handicap = 0.0
    for feature, threshold, *_ in shared:
        # Between the levels of a discrete input, no new row falls in the gap.
        if len(np.unique(sample.X[:, feature])) > len(sample.y) / 2:
            X = np.tile(sample.X[spread_rows(len(sample.y), 200)], (2, 1))
            X[:, feature] = np.repeat(
                [np.nextafter(threshold, -np.inf), threshold], len(X) // 2
            )
            handicap += np.mean(np.subtract(*model.predict(X).reshape(2, -1)) ** 2) / 6
    return handicap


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


def _blend_weight(
    errors: np.ndarray, shrunk_errors: np.ndarray, handicap: float
) -> float:
    """Return the weight of the shrunk expansion that least errs on held-out rows."""
    counts = np.isfinite(errors).sum(axis=0)
    seen = counts > 0
    if not seen.any():
        return 0.5
    counts, errors, other = counts[seen], errors[:, seen], shrunk_errors[seen]
    mean = np.nanmean(errors, axis=0)
    # Only a few members missed each row; the average of all has less of their scatter.
    scatter = np.nansum((errors - mean) ** 2, axis=0) / np.maximum(counts - 1, 1)
    excess = np.sum(scatter * (1 / counts - 1 / len(errors)))
    gap = np.sum((mean - other) ** 2) - excess + handicap
    weight = (mean @ (mean - other) - excess) / gap if gap > 0 else 0.5
    return float(weight > 0.5 if abs(weight - 0.5) > 0.5 - _MIN_WEIGHT else weight)


def _blend(
    members: list[Member], shrunk: Shrunk | None, weight: float
) -> tuple[list[Expansion], np.ndarray]:
    """Return the weighted expansions, and contrasts between versions of the model.

    A contrast is a row of coefficients for all the terms. The squares of the contrasts
    add up to the variance of a draw from the mixture of the versions.
    """
    families = []
    if weight < 1:
        coefs = [np.concatenate([e.coef for e in m.expansions]) for m in members]
        parts = [expansion for member in members for expansion in member.expansions]
        versions = block_diag(*coefs)
        families.append((1 - weight, parts, versions, versions.mean(axis=0)))
    if shrunk is not None and weight > 0:
        own = np.concatenate([expansion.coef for expansion in shrunk.expansions])
        families.append((weight, shrunk.expansions, shrunk.fold_coef, own))
    coef = np.concatenate([share * own for share, _, _, own in families])
    versions = block_diag(*(versions for _, _, versions, _ in families))
    chances = np.concatenate([np.full(len(v), s / len(v)) for s, _, v, _ in families])
    parts = [expansion for _, group, _, _ in families for expansion in group]
    pieces = np.split(coef, np.cumsum([len(part.coef) for part in parts])[:-1])
    expansions = [replace(part, coef=c) for part, c in zip(parts, pieces, strict=True)]
    return expansions, np.sqrt(chances)[:, None] * (versions - coef)
