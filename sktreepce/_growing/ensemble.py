"""Average the members of a sum of trees, and blend in one shrunk expansion."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._model.expansion import Expansion
from .._model.local import LocalFitter
from .._model.sample import Sample
from .._model.shrunk import Shrunk, fit_shrunk
from .calibration import Spread, calibrate
from .consensus import Finding, agreed_thresholds
from .member import Member, grow_member
from .parallel import run_tasks

_N_FOLDS = 4
# With fewer rows nothing can be held out, and one sparse expansion is fitted.
_MIN_ROWS = 10
_MAX_SHARED_KNOTS = 6
_MIN_KNOT_IMPORTANCE = 1e-6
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

    found = agreed_thresholds([member.findings for member in members], X)
    shared = [
        f for f in found[:_MAX_SHARED_KNOTS] if f.importance > _MIN_KNOT_IMPORTANCE
    ]
    shrunk = fit_shrunk(sample, [f[:2] for f in shared], folds[:_N_FOLDS])
    errors = np.full((n_members, len(y)), np.nan)
    fair = np.ones(len(y), dtype=bool)
    for row, member, fold in zip(errors, members, folds, strict=False):
        row[fold] = y[fold] - member.held_out
        fair[fold] &= ~_misplaced(member, shared, X[fold])
    weight = (
        0.0 if shrunk is None else _blend_weight(errors[:, fair], shrunk.errors[fair])
    )
    report(f"done, with weight {weight:.2f} on the shrunk expansion")
    expansions, contrasts = _blend(members, shrunk, weight)
    shrunk_errors = np.zeros(len(y)) if shrunk is None else shrunk.errors
    return Ensemble(
        expansions, found, calibrate(contrasts, errors, shrunk_errors, weight)
    )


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


def _blend_weight(errors: np.ndarray, shrunk_errors: np.ndarray) -> float:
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
    gap = np.sum((mean - other) ** 2) - excess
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
