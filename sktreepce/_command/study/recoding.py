"""Take the weights out of a table, and turn outputs of two labels into 0 and 1."""

from collections import Counter
from dataclasses import replace

import numpy as np

from ..._data.weights import Weights
from ..tables.columns import Column, Kind, read_numbers
from ..tables.table import Table
from .roles import Choices


def without_weights(table: Table, choices: Choices) -> tuple[Table, Weights]:
    """Return the other columns of the rows whose weight is not 0, and those weights."""
    if not choices.weights:
        return table, None
    column, *others = table.select([choices.weights])
    taken = [*choices.target, *choices.inputs, *choices.distributions.marginals]
    if others or column in map(table.find, taken):
        raise ValueError("--weights must name one column, which is no input or output.")
    (weights,) = read_numbers([column])
    if len(negative := np.flatnonzero(weights < 0)):
        raise ValueError(f"{column.describe(negative[0])} is a negative weight.")
    if not (weights > 0).any():
        raise ValueError(f"no weight in '{column.name}' is a number above 0.")
    rows, notes = np.flatnonzero(weights != 0), [*table.notes]
    if len(dropped := np.flatnonzero(weights == 0)):
        notes.append(
            f"The weight is 0 on {column.source.place(dropped)}, so that is left out."
        )
    sources = {own: replace(own, lines=own.lines[rows]) for own in table.sources}
    columns = [
        Column(own.name, own.unit, [own.cells[k] for k in rows], sources[own.source])
        for own in table.columns
        if own is not column
    ]
    return Table(columns, notes), weights[rows]


def with_numeric_outcomes(table: Table, choices: Choices) -> Table:
    """Count the rarer label of such a target as 1. Its unit then names that label."""
    columns, notes = [*table.columns], [*table.notes]
    for column in table.select(choices.target):
        if column.kind(np.arange(len(column.cells))) is not Kind.LABELS:
            continue
        labels = column.labels(notes).tolist()
        if len(counts := Counter(filter(None, labels))) == 2:
            rare, common = sorted(counts, key=lambda label: (counts[label], label))
            pairs = zip(labels, column.cells, strict=True)
            cells = [
                str(int(label == rare)) if label else cell for label, cell in pairs
            ]
            recoded = Column(column.name, f"1 = {rare}", cells, column.source)
            columns[columns.index(column)] = recoded
            notes.append(
                f"In '{column.name}', '{rare}' counts as 1 and '{common}' as 0."
            )
    return Table(columns, notes)
