"""Split a text file, a workbook or an array into rows of cells."""

import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..files import open_archive
from ..words import quoted
from .cells import Cell, is_number
from .decoding import decode

MAX_CELLS = 5_000_000

_DELIMITERS = "\t;|, "
_OTHER_FORMATS = (b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89HDF")
_TECPLOT_NAMES = re.compile(r'^ *VARIABLES *=(.*(?:\n *".*)*)', re.I | re.M)
_TECPLOT_RECORD = re.compile(
    r"^ *(ZONE\b|[A-Z_]+ *=|(DATASET)?AUXDATA\b).*", re.I | re.M
)


@dataclass(frozen=True)
class Dialect:
    """What the user has said of a file's format. None stands for "detect it"."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_line: int | None = None
    sheet: str | None = None


class Row(NamedTuple):
    """The cells of a row, up to its last filled one."""

    line: int
    cells: list[Cell]


class Rows(NamedTuple):
    """A file's rows that are not empty, and the ``delimiter`` if it is text."""

    rows: list[Row]
    delimiter: str = ""
    word_for_line: str = "line"


def read_rows(
    data: bytes, dialect: Dialect, expected: Sequence[str], notes: list[str]
) -> Rows:
    """Tell the format by the content, since solvers name their files anyhow."""
    if data.startswith(b"\x93NUMPY"):
        return Rows(_of_array(data), word_for_line="row")
    if data.startswith(b"PK\x03\x04"):
        return Rows(_of_workbook(data, dialect.sheet, notes), word_for_line="row")
    if data.startswith(_OTHER_FORMATS) or data[:4] == data[-4:] == b"PAR1":
        raise ValueError(
            "this is an old workbook, an archive or a binary table. Save it as CSV, "
            ".xlsx or .npy."
        )
    text = decode(data, dialect.encoding, expected, notes)
    text, delimiter = re.sub(r"\r\n?", "\n", text), dialect.delimiter
    if declared := re.match(r'"?sep=([^\n])[^\n]*', text, re.I):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    text = _without_tecplot(re.sub(r"^```\w*$", "", text, flags=re.M))
    delimiter = delimiter or _detect_delimiter(text)
    return Rows(_limited(_split(text, delimiter)), delimiter)


def _row(line: int, cells: list[Cell]) -> Iterator[Row]:
    while cells and cells[-1] == "":
        cells.pop()
    if cells:
        yield Row(line, cells)


def _limited(rows: Iterator[Row]) -> list[Row]:
    kept, n_cells = [], 0
    for row in rows:
        kept.append(row)
        _check_size(n_cells := n_cells + len(row.cells))
    return kept


def _check_size(n_cells: int) -> None:
    if n_cells > MAX_CELLS:
        raise ValueError(f"has more than the limit of {MAX_CELLS:,} cells.")


def _split(text: str, delimiter: str) -> Iterator[Row]:
    lines = io.StringIO(text.replace("\t", " ") if delimiter == " " else text)
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for record in reader:
            yield from _row(line, [cell.strip() for cell in record])
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: {error}. Is a quote left open?") from None


def _detect_delimiter(text: str) -> str:
    """Return the delimiter under which the most characters read as numbers."""

    def score(delimiter: str) -> tuple[int, int]:
        rows = list(islice(_split(text[:100_000], delimiter), 500))
        cells = [cell for row in rows if len(row.cells) > 1 for cell in row.cells]
        # A table of labels alone has no numbers, and spaces may be part of its labels.
        return sum(len(str(c)) for c in cells if is_number(c)), len(cells) * (
            delimiter != " "
        )

    return max(_DELIMITERS, key=score)


def _without_tecplot(text: str) -> str:
    """Rewrite Tecplot's records as one row of names, keeping the lines' numbers."""
    if not (found := _TECPLOT_NAMES.search(text)):
        return text
    if re.search(r"= *(FE)?BLOCK\b", text, re.I):
        raise ValueError("this Tecplot file is packed in blocks. Write it as POINT.")
    names = [a or b for a, b in re.findall(r'"([^"]*)"|([^\s,"]+)', found[1])]
    header = " ".join(f'"{name}"' for name in names) + "\n" * found[0].count("\n")
    before, after = (
        _TECPLOT_RECORD.sub("", part).replace(",", " ")
        for part in (text[: found.start()], text[found.end() :])
    )
    return before + header + after


def _of_array(data: bytes) -> list[Row]:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise ValueError(
            f"this array cannot be read as plain data ({error})."
        ) from None
    names = list(array.dtype.names or ())
    _check_size(array.size * max(len(names), 1))
    kinds = {array.dtype[name].kind for name in names} or {array.dtype.kind}
    if array.ndim not in ((1,) if names else (1, 2)) or not kinds <= set("biufUS"):
        raise ValueError(
            f"this array has shape {array.shape} and type {array.dtype}. It needs a "
            "row of real numbers for each run."
        )
    records = (array if names or array.ndim == 2 else array[:, None]).tolist()
    rows = [Row(k, list(map(_as_cell, own))) for k, own in enumerate(records, 1)]
    return [Row(0, list(names)), *rows] if names else rows


def _as_cell(value: Any) -> Cell:
    if isinstance(value, int | float):
        return float(value)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else str(value).strip()


def _of_workbook(data: bytes, wanted: str | None, notes: list[str]) -> list[Row]:
    """Read the one sheet that holds a table, or else the one that is asked for."""
    if "xl/workbook.xml" not in open_archive(data).namelist():
        raise ValueError(
            "this archive is not an .xlsx workbook. Save it as one, or CSV."
        )
    sheets = _read_sheets(data, wanted)
    tables = [
        name
        for name, rows in sheets.items()
        if sum(any(map(is_number, row.cells)) for row in rows) > len(rows) / 2
    ] or list(sheets)[:1]
    if len(tables) > 1:
        raise ValueError(f"the sheets {quoted(tables)} hold tables. Give one --sheet.")
    if len(sheets) > 1:
        notes.append(f"The table is on the sheet '{tables[0]}'.")
    return sheets[tables[0]] if tables else []


def _read_sheets(data: bytes, wanted: str | None) -> dict[str, list[Row]]:
    import openpyxl

    def rows(sheet: Any) -> Iterator[Row]:
        # Some writers state a wrong size, which would cut the table short.
        sheet.reset_dimensions()
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            yield from _row(line, list(map(_as_cell, values)))

    # Its warnings are about styles, and its errors on a damaged file of any type.
    with warnings.catch_warnings(action="ignore"):
        try:
            book = openpyxl.load_workbook(io.BytesIO(data), True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            if wanted is not None and wanted not in sheets:
                raise ValueError(
                    f"there is no sheet '{wanted}', only {quoted(sheets)}."
                )
            chosen = sheets if wanted is None else [wanted]
            return {name: _limited(rows(sheets[name])) for name in chosen}
        except ValueError:
            raise
        except Exception as error:
            raise ValueError(f"this workbook is damaged ({error}).") from None
