"""Decide which columns of a table are outputs, which are inputs, and which neither."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._distributions.declaration import Declaration
from ..tables.cells import loosely
from ..tables.columns import Column, Kind
from ..tables.table import Table
from ..words import quoted
from .counters import numbers_the_runs

# RAVEN writes these beside each run. They follow from the inputs.
_SAMPLING_WEIGHT = re.compile(r"pointprobability|probabilityweight.*")
_NO_INPUT = {
    Kind.NOTHING: "is empty",
    Kind.ONE_LABEL: "has the same text in every run",
    Kind.IDENTIFIERS: "holds text that differs from run to run",
}


@dataclass(frozen=True)
class Choices:
    """What the user has said of the columns, and their ``distributions``.

    ``failed_value`` holds the codes for a failed run. A NaN among them says that there
    are no others, so that none is guessed.
    """

    target: Sequence[str] = ()
    inputs: Sequence[str] = ()
    drop: Sequence[str] = ()
    categorical: Sequence[str] = ()
    distributions: Declaration = field(default_factory=lambda: Declaration({}))
    failed_value: Sequence[float] = ()
    weights: str | None = None

    @property
    def names(self) -> list[str]:
        """Every name that it gives."""
        return [
            *self.target,
            *self.inputs,
            *self.drop,
            *self.categorical,
            *self.distributions.marginals,
            *filter(None, [self.weights]),
        ]


def choose_outputs(table: Table, choices: Choices) -> list[Column]:
    """Return those that are asked for, or those of a second file, or the last one."""
    dropped, inputs = table.select(choices.drop), table.select(choices.inputs)
    if choices.target:
        return [c for c in table.select(choices.target) if c not in dropped]
    taken = {*dropped, *inputs, *map(table.find, choices.distributions.marginals)}
    free = [c for c in table.columns if c not in taken and c.is_number.any()]
    free = [c for c in free if not _bookkeeping(c)]
    if len(table.sources) > 1:
        return [column for column in free if column.source is not table.sources[0]]
    return free[-1:]


def choose_inputs(
    table: Table, choices: Choices, outputs: list[Column], done: np.ndarray
) -> tuple[list[Column], dict[str, str]]:
    """Return the inputs, and the reason for each column that is left out unasked."""
    dropped, asked = set(table.select(choices.drop)), table.select(choices.inputs)
    declared = set(
        table.select([*choices.categorical, *choices.distributions.marginals])
    )
    if both := [c.name for c in outputs if c in asked or c in declared]:
        raise ValueError(f"{quoted(both)} cannot be both an input and an output.")
    inputs, left_out = [], {}
    for column in asked or table.columns:
        if column in dropped or column in outputs:
            continue
        reason = _bookkeeping(column) or _NO_INPUT.get(column.kind(done))
        if reason and not (asked or column in declared):
            left_out[column.name] = reason
        else:
            inputs.append(column)
    names = [column.name for column in inputs + outputs]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"the table has '{twice}' twice. Rename one.")
    return inputs, left_out


def _bookkeeping(column: Column) -> str | None:
    """Say what a column records, if that is how the runs were made."""
    if _SAMPLING_WEIGHT.fullmatch(loosely(column.name)):
        return "is a weight of the sampling"
    return "numbers the runs" if numbers_the_runs(column) else None
