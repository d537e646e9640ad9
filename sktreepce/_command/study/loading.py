"""Make a study of the command's files."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from ..._distributions.constraints import Inequality
from ..._distributions.declaration import Declaration
from ..._results.numbers import counted
from ..._validation.categories import is_label_marginal
from ..._validation.dependence import named_pairs, texts_of
from ..tables.cells import is_missing, loosely, tidy
from ..tables.columns import Column, Kind, read_numbers
from ..tables.rows import Dialect
from ..tables.table import Table, read_tables
from ..words import joined, quoted
from .checks import check_inputs, check_size, note_counters, note_summary
from .dependence import estimated_groups
from .failures import guess_codes, note_skipped, skip_named_codes
from .recoding import with_numeric_outcomes, without_weights
from .roles import Choices, choose_inputs, choose_outputs
from .study import Study


def from_options(kind: type, options: Namespace, **given: Any) -> Any:
    """Fill a dataclass with the options of the same names."""
    names = (own.name for own in fields(kind) if own.name not in given)
    return kind(**{name: getattr(options, name) for name in names}, **given)


def load_table(options: Namespace, expected: Sequence[str]) -> Table:
    """Read the command's files, in which some names are ``expected``."""
    return read_tables(options.files, from_options(Dialect, options), expected)


def make_study(table: Table, choices: Choices, skips_failed: bool) -> Study:
    """Take the columns apart, and refuse what cannot be fitted as it is."""
    table, weights = without_weights(table, choices)
    table = with_numeric_outcomes(table, choices)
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
        unused = "".join(f" '{name}' {why}." for name, why in left_out.items())
        raise ValueError(
            "two columns are needed at least: an input and the output."
            + f"{unused} --inputs can bring a column back." * bool(unused)
        )
    marginals = {
        table.select([name])[0]: marginal
        for name, marginal in choices.distributions.marginals.items()
    }
    coded = table.select(choices.categorical)
    labelled = [
        column
        for column in inputs
        if column in coded
        or is_label_marginal(marginals.get(column))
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
        [marginals.get(column) for column in inputs],
        {c.name: c.unit for c in inputs + targets if c.unit.strip("-1")},
        left_out,
        notes,
        weights=weights,
        is_blank=np.all(
            [[not tidy(cell) for cell in c.cells] for c in targets], axis=0
        ),
    )
    if not skips_failed:
        _refuse_gaps(targets, is_known[len(inputs) :], inputs, is_known[: len(inputs)])
    if weights is not None and len(
        gaps := np.flatnonzero(study.done & np.isnan(weights))
    ):
        raise ValueError(
            f"'{choices.weights}' holds no finite weight on "
            f"{study.source.place(gaps)}. A weight of 0 leaves a run out."
        )
    skip_named_codes(study, choices.failed_value)
    check_size(study)
    if not np.isnan(choices.failed_value).any():
        guess_codes(study, skips_failed)
    note_skipped(study)
    note_summary(study)
    check_size(study)
    note_counters(study, [c for c in table.columns if c.name in left_out])
    is_given = [bool(choices.inputs) or c in marginals for c in inputs]
    places = [np.array([*map(table.columns.index, own)]) for own in (inputs, targets)]
    check_inputs(study, np.array(is_given), *places)
    _name_dependence(study, table, choices.distributions)
    study.groups = estimated_groups(study)
    return study


def _name_dependence(study: Study, table: Table, declared: Declaration) -> None:
    """Give the study a correlation and constraints in the names of its own columns."""

    def own(name: str) -> str:
        return column.name if (column := table.find(name)) else name

    for one, other, value in named_pairs(declared.correlation) or []:
        study.correlation.setdefault(own(one), {})[own(other)] = value
    for inequality in map(Inequality, texts_of(declared.constraint)):
        names = {name: own(name) for name in inequality.names}
        study.constraints.append(inequality.renamed(names))


def read_columns(
    columns: list[Column], labelled: list[Column], notes: list[str]
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return each column's values, and a row for each that flags the usable ones."""
    numbers = iter(read_numbers([c for c in columns if c not in labelled]))
    values = [c.labels(notes) if c in labelled else next(numbers) for c in columns]
    is_known = [x.astype(bool) if x.dtype == object else np.isfinite(x) for x in values]
    return values, np.array(is_known)


def known_labels(
    column: Column, given: np.ndarray, labels: tuple[Any, ...]
) -> list[Any]:
    """Return the model's own label for each run."""
    exact = {tidy(str(label)): label for label in labels}
    loose = {loosely(text): label for text, label in exact.items()}
    loose = loose if len(loose) == len(exact) else {}
    found = [exact.get(text, loose.get(loosely(text))) for text in given]
    if None in found:
        raise ValueError(
            f"{column.describe(found.index(None))} is a label that no run had. The "
            f"model knows {quoted(labels)}."
        )
    return found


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
