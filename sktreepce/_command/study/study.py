"""The runs of a table, checked and ready to be fitted."""

import warnings
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..._diagnostics.outliers import extremes, find_outliers
from ..._results.numbers import counted
from ..._validation.categories import is_label_law
from ..tables.cells import is_missing
from ..tables.columns import Column, Kind, Source, read_numbers
from ..tables.rows import Dialect
from ..tables.table import Table, read_tables
from ..words import joined, quoted
from .failures import locate_failures
from .other_outputs import find_other_outputs
from .roles import Choices, choose_inputs, choose_outputs, counts_rows
from .summaries import find_summary

MIN_RUNS, MAX_RUNS, MAX_INPUTS = 10, 100_000, 300


@dataclass(eq=False)
class Study:
    """Inputs and outputs of all the runs, of which ``done`` flags those to fit.

    Attributes
    ----------
    columns : list of ndarray
        Each input's numbers, or its labels as objects; NaN or None in a gap.
    outputs : ndarray of shape (n_runs, n_outputs)
        With NaN in a gap.
    laws : list
        Each input's entry of ``distributions``.
    left_out : dict of str to str
        The columns that were set aside unasked, and why.
    faults, cautions : list of str
        What is likely to spoil the results, and what limits them.
    """

    title: str
    source: Source
    names: list[str]
    columns: list[np.ndarray]
    output_names: list[str]
    outputs: np.ndarray
    done: np.ndarray
    laws: list[Any]
    units: dict[str, str]
    left_out: dict[str, str]
    notes: list[str]
    faults: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    @property
    def categorical(self) -> list[int]:
        """The positions of the inputs that are labels."""
        return [j for j, x in enumerate(self.columns) if x.dtype == object]

    @property
    def X(self) -> np.ndarray:
        """The inputs of the runs that are fitted."""
        return np.column_stack(self.columns)[self.done]

    @property
    def Y(self) -> np.ndarray:
        """Their outputs."""
        return self.outputs[self.done]

    @property
    def codes(self) -> np.ndarray:
        """Their inputs, with a number for each label."""
        own = (x[self.done] for x in self.columns)
        return np.column_stack(
            [
                np.unique(x, return_inverse=True)[1] if x.dtype == object else x
                for x in own
            ]
        ).astype(np.float64)

    def is_placed(self, labels: dict[str, tuple[Any, ...]]) -> np.ndarray:
        """Flag the runs, failed or not, whose inputs are numbers or known labels."""
        flags = [
            [own in labels[name] for own in x] if name in labels else np.isfinite(x)
            for name, x in zip(self.names, self.columns, strict=True)
        ]
        return np.asarray(np.all(flags, axis=0))

    def titled(self, name: str) -> str:
        """Return a column's name with its unit."""
        return f"{name} [{unit}]" if (unit := self.units.get(name)) else name


def from_options(kind: type, options: Namespace, **given: Any) -> Any:
    """Fill a dataclass with the options of the same names."""
    return kind(
        **{own.name: getattr(options, own.name) for own in fields(kind)} | given
    )


def load_table(options: Namespace, expected: Sequence[str]) -> Table:
    """Read the command's files, in which some names are ``expected``."""
    return read_tables(options.files, from_options(Dialect, options), expected)


def make_study(table: Table, choices: Choices, skips_failed: bool) -> Study:
    """Take the columns apart, and refuse what cannot be fitted as it is."""
    targets = choose_outputs(table, choices)
    has_result = np.all([column.is_number for column in targets], axis=0)
    for column in targets:
        if not column.is_number.any():
            raise ValueError(
                f"{column.describe(0)} is no number, and nor is the rest of this "
                "output."
            )
    inputs, left_out = choose_inputs(
        table, choices, targets, np.flatnonzero(has_result)
    )
    if not (inputs and targets):
        raise ValueError("two columns are needed at least: an input and the output.")
    laws = {table.select([name])[0]: law for name, law in choices.laws.items()}
    coded = table.select(choices.categorical)
    labelled = [
        column
        for column in inputs
        if column in coded
        or is_label_law(laws.get(column))
        or column.kind(np.flatnonzero(has_result)) not in (Kind.NUMBERS, Kind.NOTHING)
    ]
    notes = list(table.notes)
    values, is_known = read_columns(inputs + targets, labelled, notes)
    study = Study(
        joined(source.name for source in table.sources),
        targets[0].source,
        [column.name for column in inputs],
        values[: len(inputs)],
        [column.name for column in targets],
        np.column_stack(values[len(inputs) :]),
        np.asarray(is_known.all(axis=0)),
        [laws.get(column) for column in inputs],
        {c.name: c.unit for c in inputs + targets if c.unit.strip("-1")},
        left_out,
        notes,
    )
    if not skips_failed:
        _refuse_gaps(targets, is_known[len(inputs) :], inputs, is_known[: len(inputs)])
    _check_size(study)
    _note_failures(study, skips_failed)
    _note_summary(study)
    _check_size(study)
    is_given = [bool(choices.inputs) or c in laws or c in labelled for c in inputs]
    places = [np.array([*map(table.columns.index, own)]) for own in (inputs, targets)]
    _check_inputs(study, np.array(is_given), *places)
    return study


def read_columns(
    columns: list[Column], labelled: list[Column], notes: list[str]
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return each column's values, and a row for each that flags the usable ones."""
    numbers = iter(read_numbers([c for c in columns if c not in labelled]))
    values = [c.labels(notes) if c in labelled else next(numbers) for c in columns]
    is_known = [x.astype(bool) if x.dtype == object else np.isfinite(x) for x in values]
    return values, np.array(is_known)


def describe_gap(column: Column, is_known: np.ndarray) -> str:
    """Name a column's first cell that cannot be used, and count the others."""
    rows = np.flatnonzero(~is_known)
    problem = (
        "a missing value"
        if is_missing(column.cells[rows[0]])
        else "not a finite number"
    )
    others = f" (see also {column.source.place(rows[1:])})" if rows[1:].size else ""
    return f"{column.describe(rows[0])} is {problem}{others}."


def _refuse_gaps(
    targets: list[Column],
    has_output: np.ndarray,
    inputs: list[Column],
    has_input: np.ndarray,
) -> None:
    if len(failed := np.flatnonzero(~has_output.all(axis=0))):
        column = targets[int(has_output[:, failed[0]].argmin())]
        raise ValueError(
            f"{counted(len(failed), 'run')} of {has_output.shape[1]} gave no result, "
            f"on {column.source.place(failed)} ({column.describe(failed[0])}). Repair "
            "or rerun them, or give --skip-failed to analyse the others."
        )
    for column, is_known in zip(inputs, has_input, strict=True):
        if not is_known.all():
            raise ValueError(
                f"{describe_gap(column, is_known)} Correct it, give --skip-failed to "
                "analyse the other runs, or leave this input out with "
                f'--drop "{column.name}".'
            )


def _check_size(study: Study) -> None:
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


def _note_failures(study: Study, skips_failed: bool) -> None:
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


def _note_summary(study: Study) -> None:
    table = np.column_stack([np.delete(study.codes, study.categorical, 1), study.Y])
    if found := find_summary(table):
        place = study.source.place([np.flatnonzero(study.done)[found[0]]])
        study.faults.append(
            f"On {place}, every column holds the {found[1]} of the runs above. If that "
            "is a summary and not a run, delete it and any below it."
        )


def _check_inputs(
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
