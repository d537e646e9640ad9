"""Refuse a study that cannot be fitted, and note what would spoil its results."""

import warnings

import numpy as np

from ..._diagnostics.outliers import extremes, find_outliers
from ..._results.numbers import counted
from ..words import joined, quoted
from .failures import locate_failures
from .other_outputs import find_other_outputs
from .roles import counts_rows
from .study import Study
from .summaries import find_summary

MIN_RUNS, MAX_RUNS, MAX_INPUTS = 10, 100_000, 300


def check_size(study: Study) -> None:
    """Refuse too few runs or too many, and outputs that never vary."""
    n_distinct, Y = len(np.unique(study.codes, axis=0)), study.Y
    if n_distinct < MIN_RUNS:
        raise ValueError(f"{MIN_RUNS} distinct runs are needed; found {n_distinct}.")
    if len(Y) > MAX_RUNS:
        raise ValueError(f"{len(Y):,} runs are more than the limit of {MAX_RUNS:,}.")
    if (Y[0] == Y).all():
        name = study.output_names[0]
        raise ValueError(
            f"'{name}' is {Y[0, 0]:g} in every run. Give another --target."
        )


def note_failures(study: Study, skips_failed: bool) -> None:
    """Find the outputs that are codes for a failure, and describe the skipped runs."""
    rows, X, Y = np.flatnonzero(study.done), study.codes, study.Y
    outputs = extremes(Y) if Y.shape[1] > 50 else list(Y.T)
    flags = np.array([find_outliers(X, y) for y in outputs])
    if len(coded := rows[flags.any(axis=0)]):
        codes = joined((f"{v:.10g}" for v in np.unique(np.array(outputs)[flags])), 5)
        finding = (
            f"The output is {codes} on {study.source.place(coded)}, far from every "
            "other result, which likely marks a failed run."
        )
        if skips_failed:
            study.done[coded] = False
            study.notes.append(f"{finding} It is skipped as one.")
        else:
            study.faults.append(
                f"{finding} It was fitted as a result, and distorts everything here. "
                "Give --skip-failed to leave it out."
            )
    if len(failed := np.flatnonzero(~study.done)):
        study.cautions.append(
            f"{counted(len(failed), 'failed run')} of {len(study.done)} "
            f"{'was' if len(failed) == 1 else 'were'} skipped, on "
            f"{study.source.place(failed)}. "
            f"{locate_failures(study.columns, study.names, ~study.done)} This can bias "
            "the indices: a simulator often fails where its output is extreme, and the "
            "surrogate only guesses there."
        )


def note_summary(study: Study) -> None:
    """Warn of a row of totals or means that the table's reader took for a run."""
    table = np.column_stack([np.delete(study.codes, study.categorical, 1), study.Y])
    if found := find_summary(table):
        place = study.source.place([np.flatnonzero(study.done)[found[0]]])
        study.faults.append(
            f"On {place}, every column holds the {found[1]} of the runs above. If that "
            "is a summary and not a run, delete it and any below it."
        )


def check_inputs(
    study: Study, is_given: np.ndarray, places: np.ndarray, output_places: np.ndarray
) -> None:
    """Stop or warn if a column that was taken for an input is likely none."""
    X, names, gaps = study.codes, study.names, places[:, None] - output_places
    distances = np.take_along_axis(gaps, np.abs(gaps).argmin(axis=1)[:, None], 1)[:, 0]
    counters = np.array(list(map(counts_rows, X.T))) & (len(names) > 1)
    with warnings.catch_warnings(action="ignore"):
        suspects = find_other_outputs(
            X, study.Y, names, distances, study.output_names, is_given | counters
        )
    if sure := [suspect for suspect in suspects if suspect.is_sure]:
        flagged = [suspect.name for suspect in suspects]
        others = quoted((name for name in names if name not in flagged), 30)
        raise ValueError(
            f"{quoted(flagged, 5)} would be taken for input, but '{sure[0].name}' "
            f"looks like another output: {sure[0].reason}. The other inputs are "
            f"{others}. Name all the outputs with --target, leave some out with "
            "--drop, or name the inputs with --inputs."
        )
    if len(names) > MAX_INPUTS:
        raise ValueError(
            f"{len(names)} inputs are more than the limit of {MAX_INPUTS}. If some are "
            "outputs, name them with --target, or the inputs with --inputs."
        )
    study.faults += [
        f"'{name}' was taken for an input, but looks like another output: {reason}. If "
        "it is one, the surrogate's accuracy is an illusion; add it to --target or "
        "--drop. If it is an input, say so with --inputs."
        for name, reason, _ in suspects
    ]
    study.cautions += [
        f"'{name}' counts the rows. If it is not an input, leave it out with --drop."
        for name in np.array(names)[counters & ~is_given]
    ]
    if fixed := np.array(names)[np.ptp(X, axis=0) == 0].tolist():
        study.notes.append(
            f"{quoted(fixed)} never varies, so its index of 0 says nothing of its "
            "effect."
        )
