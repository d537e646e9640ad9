"""The caveats that cross-validation adds to those of a table and its model."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..._model.caveat import Caveat
from ..._results.numbers import counted
from ..words import percent
from .validation import deviations, relative_squares

if TYPE_CHECKING:
    from .findings import Findings

# Error bars are too short if they hold less than this share of the runs.
_LEAST_COVERAGE = 0.85
# With fewer runs, the cross-validated error is itself a rough figure.
_FEW_RUNS = 30
# A run stands out if it has this share of the squared error.
_STRAY = 0.25


def validation_caveats(findings: "Findings") -> Iterator[Caveat]:
    """Yield those that the held-out runs show."""
    own, n_runs = findings.validation, len(findings.job.y)
    if strays := _strays(findings):
        yield Caveat("stray_runs", strays)
    if (
        findings.noise
        and findings.rests_on_noise
        and not (findings.noise.is_repeated or findings.is_poor)
    ):
        yield Caveat(
            "unconfirmed_noise",
            "No run was repeated, so the noise is only inferred. If the simulator "
            "is deterministic, that scatter is detail which the surrogate misses, "
            "and the indices leave it out. Repeat some runs to tell which it is.",
        )
    if findings.is_poor:
        yield Caveat(
            "poor_fit",
            "The surrogate misses much of the output's variation, and the indices "
            "and thresholds describe only the part that it captures. More runs may "
            "help, unless the output is noisy or an input is missing from the "
            "table.",
        )
    elif not findings.is_settled:
        name = findings.study.names[own.shifts.argmax()]
        yield Caveat(
            "rough_indices",
            "The indices are not settled: when some runs are left out, the total "
            f"index of '{name}' typically moves by {own.shifts.max():.3f}.",
        )
    # Beyond what chance would do to bars that are right.
    least = min(_LEAST_COVERAGE, 0.95 - 0.6 / len(own.tested) ** 0.5)
    if own.coverage < least and findings.has_equal_runs and not findings.is_binary:
        yield Caveat(
            "short_error_bars",
            f"The 95% error bars held only {own.coverage:.0%} of the unseen "
            "outputs, so they are too short.",
        )
    if own.n_units < _FEW_RUNS:
        kind = "runs" if own.n_units == n_runs else "independent runs"
        yield Caveat(
            "few_runs",
            f"With {own.n_units} {kind}, even the estimate of the error is rough.",
        )
    if n_untested := n_runs - len(own.tested):
        yield Caveat(
            "rare_labels",
            f"{counted(n_untested, 'run')} could not be held out to test on, for "
            "want of other runs with the same label.",
        )


def _strays(findings: "Findings") -> str | None:
    """Name the one or two runs that spoil the error, if that is what happened."""
    own, misses = findings.validation, findings.validation.misses
    if findings.is_accurate or findings.is_binary or len(misses) < _FEW_RUNS:
        return None
    is_stray = misses > _STRAY * misses.sum()
    if misses[is_stray].sum() < misses.sum() / 2:
        return None
    rows = np.sort(np.flatnonzero(findings.study.done)[own.tested[is_stray]])
    share = percent(misses[is_stray].sum() / misses.sum())
    others, rest = own.observed[~is_stray], ""
    if np.ptp(others, axis=0).any():
        residuals = others - own.predicted[~is_stray]
        error = relative_squares(
            findings.job.model, deviations(others), residuals
        ).mean()
        explained = percent(max(1 - error, 0))
        rest = f"Of the other runs' variation, {explained} is explained. "
    return (
        f"{share} of the error comes from {findings.study.source.place(rows)} alone. "
        f"{rest}Such a run often lies beside a jump, where more runs would help. "
        "Only if the simulator went wrong there, empty that result and give "
        "--skip-failed."
    )
