"""Read a table of measurements, and match it with a model by names and units."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._calibration.observations import Observations, read_observations
from ..._wrappers.surrogate import Surrogate
from ..tables.cells import is_missing, loosely, tidy
from ..tables.columns import Column
from ..tables.names import is_variant, unit_in, without_unit
from ..tables.table import Table
from ..words import quoted
from .loading import describe_gap, known_labels, read_columns

# The headers of a table with a row for each measurement.
_HEADERS = {
    "output": ("output", "name", "quantity", "variable"),
    "value": ("value", "observed", "measured"),
    "std": ("std", "noise", "sd", "sigma"),
    "unit": ("unit", "units"),
    "discrepancy": ("discrepancy",),
}
_LAYOUTS = (
    "Give the columns 'output', 'value' and 'std', or else a column for each measured "
    "output, with NAME_std beside it. Further columns are inputs that are known."
)


class Vocabulary(NamedTuple):
    """The names of a model's inputs and outputs, and the units that it knows."""

    inputs: Sequence[str]
    outputs: Sequence[str]
    units: Mapping[str, str]

    @property
    def expected(self) -> list[str]:
        """The words that a table of measurements may hold."""
        return [*self.inputs, *self.outputs, *(own[0] for own in _HEADERS.values())]

    def find(self, name: str, unit: str, names: Sequence[str]) -> str | None:
        """Return the model's spelling of a name, and refuse another unit."""
        found = [own for own in names if own == name]
        found = found or [own for own in names if is_variant(own, name)]
        units = [unit] if found else [unit, unit_in(name)]
        found = found or [
            own
            for own in names
            if is_variant(without_unit(own), without_unit(name))
            and (unit_in(own) or own == without_unit(own))
            and (unit_in(name) or name == without_unit(name))
        ]
        if len(found) != 1:
            return None
        wanted = self.units.get(found[0]) or unit_in(found[0])
        for own in units:
            if wanted and own.strip("-1") and own.split() != wanted.split():
                raise ValueError(
                    f"'{without_unit(name)}' is in {own} here, but the model has it in "
                    f"{wanted}. Convert its values, and its unit."
                )
        if not wanted and len(units) > 1 and units[1]:
            # Nothing says that the runs were in this unit.
            return None
        return found[0]


def read_measurements(
    table: Table,
    model: Surrogate,
    words: Vocabulary,
    noise: float | None,
    discrepancy: float | None,
) -> Observations:
    """Return the observations; ``noise`` and ``discrepancy`` fill any empty cells."""
    known: dict[str, Column] = {}
    others = []
    for column in table.columns:
        if name := words.find(column.name, column.unit, words.inputs):
            _claim(known, name, column)
        else:
            others.append(column)
    roles = {
        column: role
        for column in others
        for role, spellings in _HEADERS.items()
        if loosely(without_unit(column.name)) in spellings
    }
    is_long = {"output", "value"} <= {*roles.values()}
    read = _by_row if is_long else _by_column
    at = _known_inputs(known, model, table.notes)
    values, spreads, discrepancies = read(others, roles, words, table.notes)
    spreads[np.isnan(spreads)] = np.nan if noise is None else noise
    discrepancies[np.isnan(discrepancies)] = discrepancy or 0.0
    source = table.columns[0].source
    for problem, is_wrong in (
        (
            "no noise. Give its standard deviation in the table, or --noise",
            np.isnan(spreads),
        ),
        ("a noise that is not positive. No measurement is exact", spreads <= 0),
        ("a negative discrepancy", discrepancies < 0),
    ):
        for row, k in np.argwhere(is_wrong & ~np.isnan(values))[:1]:
            raise ValueError(
                f"'{words.outputs[k]}' on {source.place([row])} has {problem}."
            )
    if np.isnan(values).all():
        raise ValueError(f"holds no measurement. {_LAYOUTS}")
    rows, arrays = _packed(at, np.array([values, spreads, discrepancies]))
    at = {name: x[rows] for name, x in at.items()}
    values, spreads, discrepancies = arrays
    return read_observations(model, words.outputs, values, spreads, discrepancies, at)


def _claim(taken: dict[Any, Column], key: Any, column: Column) -> None:
    if taken.setdefault(key, column) is not column:
        raise ValueError(
            f"the columns '{taken[key].name}' and '{column.name}' mean the same. "
            "Delete one."
        )


def _known_inputs(
    columns: dict[str, Column], model: Surrogate, notes: list[str]
) -> dict[str, np.ndarray]:
    labels = {model.names[j]: own for j, own in model.labels.items()}
    labelled = [column for name, column in columns.items() if name in labels]
    values, is_known = read_columns([*columns.values()], labelled, notes)
    for (name, column), x, flags in zip(columns.items(), values, is_known, strict=True):
        if not flags.all():
            raise ValueError(
                f"{describe_gap(column, flags)} Each row needs the known inputs."
            )
        if name in labels:
            x[:] = known_labels(column, x, labels[name])
    return dict(zip(columns, values, strict=True))


def _numbers(columns: Sequence[Column], notes: list[str]) -> list[np.ndarray]:
    """Read cells that hold a number, or nothing."""
    values, is_known = read_columns([*columns], [], notes)
    for column, flags in zip(columns, is_known, strict=True):
        if not (is_read := flags | [*map(is_missing, column.cells)]).all():
            raise ValueError(
                f"{describe_gap(column, is_read)} Correct it, or empty it."
            )
        if not (is_plain := flags | [not tidy(own) for own in column.cells]).all():
            notes.append(f"{describe_gap(column, is_plain)} It counts as empty.")
    return values


def _unknown(what: str, words: Vocabulary) -> ValueError:
    return ValueError(
        f"{what} is not known to the model, whose outputs are {quoted(words.outputs)}, "
        f"and whose inputs are {quoted(words.inputs, 30)}. {_LAYOUTS} --drop leaves a "
        "column out."
    )


def _by_row(
    columns: list[Column], roles: dict[Column, str], words: Vocabulary, notes: list[str]
) -> np.ndarray:
    """Read a table with a row for each measurement."""
    found: dict[str, Column] = {}
    for column in columns:
        if column not in roles:
            raise _unknown(f"the column '{column.name}'", words)
        _claim(found, roles[column], column)
    names, given = (
        found["output"],
        [r for r in ("value", "std", "discrepancy") if r in found],
    )
    numbers = dict(
        zip(given, _numbers([found[role] for role in given], notes), strict=True)
    )
    units = {own.unit or unit_in(own.name) for own in map(found.__getitem__, given)}
    arrays = np.full((3, len(names.cells), len(words.outputs)), np.nan)
    for row, cell in enumerate(names.cells):
        own = {tidy(found["unit"].cells[row])} if "unit" in found else set()
        if len(stated := (units | own) - {""}) > 1:
            raise ValueError(
                f"{names.describe(row)} has the units {quoted(sorted(stated))}."
            )
        if not (name := words.find(tidy(cell), "".join(stated), words.outputs)):
            raise _unknown(names.describe(row), words)
        arrays[:, row, words.outputs.index(name)] = [
            numbers[role][row] if role in numbers else np.nan
            for role in ("value", "std", "discrepancy")
        ]
    return arrays


def _by_column(
    columns: list[Column], roles: dict[Column, str], words: Vocabulary, notes: list[str]
) -> np.ndarray:
    """Read a table with a column for each output, as 'predict' writes it."""
    found: dict[tuple[int, int | None], Column] = {}
    for column in columns:
        text, unit, layer = column.name, column.unit, 0
        if not words.find(text, unit, words.outputs):
            layer = {"std": 1, "discrepancy": 2}.get(roles.get(column, ""), 0)
            if layer:
                _claim(found, (layer, None), column)
                continue
            if text.endswith("_std") or without_unit(text).endswith("_std"):
                text, layer = "".join(text.rpartition("_std")[::2]), 1
        if not (name := words.find(text, unit, words.outputs)):
            raise _unknown(f"the column '{column.name}'", words)
        _claim(found, (layer, words.outputs.index(name)), column)
    arrays = np.full(
        (3, len(columns[0].cells) if columns else 0, len(words.outputs)), np.nan
    )
    pairs = zip(found, _numbers([*found.values()], notes), strict=True)
    # A column for all the outputs comes first, and those for one of them overrule it.
    for (layer, k), x in sorted(pairs, key=lambda pair: pair[0][1] is not None):
        if k is None:
            shared, measured = found[layer, k], (own for n, own in found if n == 0)
            for own in measured:
                assert own is not None
                unit = shared.unit or unit_in(shared.name)
                words.find(words.outputs[own], unit, words.outputs)
        arrays[layer, :, slice(None) if k is None else slice(k, k + 1)] = x[:, None]
    return arrays


def _packed(
    at: dict[str, np.ndarray], arrays: np.ndarray
) -> tuple[list[int], np.ndarray]:
    """Join rows that measure different outputs at the same known inputs.

    Returns the first row of each, and the joined arrays.
    """
    is_measured, places = ~np.isnan(arrays[0]), dict[Any, list[int]]()
    rows, packed = list[int](), np.full(arrays.shape, np.nan)
    for row in np.flatnonzero(is_measured.any(axis=1)).tolist():
        own, same = (
            is_measured[row],
            places.setdefault((*(x[row] for x in at.values()),), []),
        )
        free = (k for k in same if np.isnan(packed[0, k, own]).all())
        if (place := next(free, len(rows))) == len(rows):
            same.append(place)
            rows.append(row)
        packed[:, place, own] = arrays[:, row, own]
    return rows, packed[:, : len(rows)]
