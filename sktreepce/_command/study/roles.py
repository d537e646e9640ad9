"""Decide which columns of a table are outputs, which are inputs, and which neither."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..tables.columns import Column, Kind
from ..tables.table import Table
from ..words import quoted

_RUN_NUMBER = re.compile(
    r"((run|case|sample|eval|trial|sim(ulation)?|job|row|exp(eriment)?)\W?_?)?"
    r"(id|no\.?|nr\.?|num(ber)?|index|idx|#)?|unnamed: \d+|n°",
    re.I,
)
_NO_INPUT = {
    Kind.NOTHING: "is empty",
    Kind.ONE_LABEL: "has the same text in every run",
    Kind.IDENTIFIERS: "holds text that differs from run to run",
}


@dataclass(frozen=True)
class Choices:
    """What the user has said of the columns, and the ``laws`` by name."""

    target: Sequence[str] = ()
    inputs: Sequence[str] = ()
    drop: Sequence[str] = ()
    categorical: Sequence[str] = ()
    laws: dict[str, Any] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """Every name that it gives."""
        return [*self.target, *self.inputs, *self.drop, *self.categorical, *self.laws]


def choose_outputs(table: Table, choices: Choices) -> list[Column]:
    """Return those that are asked for, or those of a second file, or the last one."""
    dropped, inputs = table.select(choices.drop), table.select(choices.inputs)
    if choices.target:
        return [c for c in table.select(choices.target) if c not in dropped]
    taken = {*dropped, *inputs, *map(table.find, choices.laws)}
    free = [c for c in table.columns if c not in taken and c.is_number.any()]
    free = [c for c in free if not _numbers_the_runs(c, c is table.columns[0])]
    if len(table.sources) > 1:
        return [column for column in free if column.source is not table.sources[0]]
    return free[-1:]


def choose_inputs(
    table: Table, choices: Choices, outputs: list[Column], done: np.ndarray
) -> tuple[list[Column], dict[str, str]]:
    """Return the inputs, and the reason for each column that is left out unasked."""
    dropped, asked = set(table.select(choices.drop)), table.select(choices.inputs)
    declared = set(table.select([*choices.categorical, *choices.laws]))
    if both := [c.name for c in outputs if c in asked or c in declared]:
        raise ValueError(f"{quoted(both)} cannot be both an input and an output.")
    inputs, left_out = [], {}
    for column in asked or table.columns:
        if column in dropped or column in outputs:
            continue
        reason = _NO_INPUT.get(column.kind(done))
        if _numbers_the_runs(column, column is table.columns[0]):
            reason = "numbers the runs"
        if reason and not (asked or column in declared):
            left_out[column.name] = reason
        else:
            inputs.append(column)
    names = [column.name for column in inputs + outputs]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"the table has '{twice}' twice. Rename one.")
    return inputs, left_out


def counts_rows(values: np.ndarray) -> bool:
    """Tell whether whole numbers rise from row to row, mostly by 1."""
    steps = np.diff(values)
    is_rising = len(steps) > 1 and steps.min() > 0 and not (values % 1).any()
    return bool(is_rising and np.median(steps) == 1)


def _numbers_the_runs(column: Column, is_first: bool) -> bool:
    values = column.readings[0]
    if not np.isfinite(values).all() or (values % 1).any():
        return False
    if _RUN_NUMBER.fullmatch(column.name):
        return len(np.unique(values)) == len(values)
    is_counter = values[0] in (0, 1) and counts_rows(values)
    return is_first and not column.unit and is_counter
