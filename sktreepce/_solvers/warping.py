"""Choose, by trial fits, the variables in which skewed inputs are expanded."""

from dataclasses import replace

import numpy as np

from .._data.sample import Sample
from .._polynomials.warps import IDENTITY, Warp, log_warp, sample_warp
from .default import ForwardSelection
from .local import LocalFitter
from .solver import Solver

# Tuned: with fewer rows, a trial fit cannot tell the candidates apart.
_MIN_ROWS = 20
# Budget: the rows of a trial fit.
_MAX_TRIAL_ROWS = 2000
# Tuned: the first candidate is the safest in the tails, so it wins a close contest.
_CLEAR_WIN = 0.7


def with_best_warps(sample: Sample, solver: Solver) -> Sample:
    """Return the sample with the warps under which one sparse expansion fits it best.

    The candidates depend on the rows, so declaring a distribution takes none of them
    away.
    """
    is_free = solver.settings.tries_warps and not sample.keeps_warps
    if not is_free or solver.fits_every_term or len(sample.y) < _MIN_ROWS:
        return sample
    of_marginals = [marginal.warp for marginal in sample.marginals]
    of_rows = [sample_warp(column) for column in sample.X.T]
    safest = _or_else(of_marginals, of_rows)
    logs = _or_else([log_warp(column) for column in sample.X.T], safest)
    plain = (IDENTITY,) * len(safest)
    candidates = list(
        dict.fromkeys([safest, plain, logs, _or_else(of_rows, of_marginals)])
    )

    sparse = ForwardSelection(
        solver.degree, solver.truncation, settings=solver.settings
    )
    best, least = _warped(sample, safest), np.inf
    for warps in candidates if len(candidates) > 1 else []:
        trial = best if warps == safest else _warped(sample, warps)
        rows = trial.thinned(_MAX_TRIAL_ROWS)
        fitter = LocalFitter(rows, sparse)
        fit = fitter.fit(fitter.root, rows)
        if fit.tse + fit.between <= 10 * len(rows.y) * sample.floor:
            if warps != safest or warps == plain:
                return trial
            least = 0.0
        elif fit.risk < least:
            best, least = trial, fit.risk * (_CLEAR_WIN if warps == safest else 1.0)
    return best


def _or_else(preferred: list[Warp], fallback: list[Warp] | tuple) -> tuple[Warp, ...]:
    pairs = zip(preferred, fallback, strict=True)
    return tuple(other if warp.is_identity else warp for warp, other in pairs)


def _warped(sample: Sample, warps: tuple[Warp, ...]) -> Sample:
    pairs = zip(sample.marginals, warps, strict=True)
    marginals = tuple(
        marginal if marginal.warp == warp else marginal.warped(warp)
        for marginal, warp in pairs
    )
    return (
        sample
        if marginals == sample.marginals
        else replace(sample, marginals=marginals)
    )
