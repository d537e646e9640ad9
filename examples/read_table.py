"""Read a table of numbers from a CSV file as people and spreadsheets save it.

What the file marks is detected. What it leaves open is reported in a note, or refused
with the line, the value and the option of analyse_runs.py that settles it.
"""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
DELIMITERS = "\t;|, "
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
SPELLINGS = str.maketrans("\u2212\u2013\u2019dD", "--'ee")
SWITCHES = {"true": 1.0, "false": 0.0}
MISSING = re.compile(r"|-+|\?|[+-]?nan|n/?a|null|none|#\S+", re.I)
TOTAL = re.compile(r"(grand |sub)?(total|sum|mean|average)s?:?", re.I)
# By decimal mark: a sign, digits (maybe grouped in threes), a fraction, an exponent.
NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other} '])\d{{3}}(\2\d{{3}})*)"
        rf"([{mark}]\d*)?(?<!,)([eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


class TableError(ValueError):
    """The file cannot be read with certainty. The message says what to do."""


@dataclass(frozen=True)
class Table:
    """Named columns of finite numbers, and notes on how they were read."""

    names: list[str]
    values: np.ndarray
    notes: list[str]


class Row(NamedTuple):
    """The cells of a row, up to its last filled one."""

    line: int
    cells: list[str]


class Cell(NamedTuple):
    """A cell and its place."""

    line: int
    column: str
    text: str

    def __str__(self) -> str:
        return f"line {self.line}, column '{self.column}': '{self.text[:40]}'"


def read_table(
    path: Path,
    *,
    drop: Sequence[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
) -> Table:
    """Read all the columns but those in ``drop``. None stands for "detect it"."""
    notes: list[str] = []
    try:
        text = decode(path.read_bytes(), encoding, notes).translate(INVISIBLE)
    except OSError as error:
        raise TableError(f"cannot be opened: {error.strerror}.") from None
    if declared := re.match(r'"?sep=([^\r\n])[^\r\n]*', text, re.I):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    delimiter = delimiter or detect_delimiter(text)
    header, rows = split_header(list(split_rows(text, delimiter)), header_line, notes)
    check_rows(header, rows, delimiter)
    columns = choose_columns(header, rows, drop, notes)
    cells = [
        Cell(row.line, name, row.cells[j] if j < len(row.cells) else "")
        for row in rows
        for name, j in columns.items()
    ]
    values = np.array(parse_cells(cells, decimal, delimiter))
    return Table(list(columns), values.reshape(len(rows), len(columns)), notes)


def find_column(name: str, names: Sequence[str]) -> int:
    """Return the position of a column that the user named."""
    if tidy(name) not in names:
        listing = ", ".join(f"'{known}'" for known in names)
        raise TableError(f"there is no column '{name}'. The columns are {listing}.")
    return names.index(tidy(name))


def tidy(text: str) -> str:
    """Remove the differences that a reader of the text cannot see."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return the file's text."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1")):
        raise TableError("this is a workbook or an archive. Save the table as CSV.")
    marked = [name for mark, name in BYTE_ORDER_MARKS.items() if data.startswith(mark)]
    candidates = marked[:1] or ([encoding] if encoding else ["utf-8", "cp1252"])
    if not marked and not encoding and data.count(0) > len(data) / 4:
        # Digits have a zero high byte in UTF-16, which tells the byte order.
        is_little_endian = data[1::2].count(0) > data[::2].count(0)
        candidates = ["utf-16-le" if is_little_endian else "utf-16-be"]
    for candidate in candidates:
        try:
            text = data.decode(candidate)
        except LookupError:
            raise TableError(f"--encoding {candidate} is not known.") from None
        except UnicodeDecodeError as error:
            line, byte = data.count(b"\n", 0, error.start) + 1, data[error.start]
            continue
        if "\0" in text:
            raise TableError("this is not a text file. Save the table as CSV in UTF-8.")
        if candidate != candidates[0]:
            notes.append(
                f"The file is not UTF-8 (line {line}), and was read as Windows-1252. "
                "If the names look wrong, give its --encoding."
            )
        return text
    raise TableError(
        f"line {line}: byte {byte:#04x} is not valid in {' or '.join(candidates)}. "
        "Give the file's --encoding, or save it as UTF-8."
    )


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield the rows that are not empty."""
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise TableError(f"line {line}: {error}. Is a quote left open?") from None


def detect_delimiter(text: str) -> str:
    """Return the delimiter under which the most characters read as numbers."""

    def score(delimiter: str) -> int:
        rows = islice(split_rows(text[:100_000], delimiter), 500)
        cells = (cell for row in rows if len(row.cells) > 1 for cell in row.cells)
        return sum(len(cell) for cell in cells if readings(cell))

    return max(DELIMITERS, key=score)


def split_header(
    rows: list[Row], header_line: int | None, notes: list[str]
) -> tuple[Row, list[Row]]:
    """Return the row of names and the rows of values."""
    counts = [sum(bool(readings(cell)) for cell in row.cells) for row in rows[:500]]
    widths = Counter(len(rows[k].cells) for k, count in enumerate(counts) if count > 1)
    if not widths:
        raise TableError(
            "found no row with two numbers or more. The table needs a row of names, "
            "then a row per run. If it has them, give its --delimiter."
        )
    width = widths.most_common(1)[0][0]
    enough = np.median([count for count in counts if count > 1]) / 2
    start = next(
        (
            k
            for k, count in enumerate(counts)
            if count >= enough
            and len(rows[k].cells) >= width
            and rows[k].line > (header_line or 0)
        ),
        len(rows),
    )
    above = [row for row in rows[:start] if row.line == header_line]
    if header_line and not (above and rows[start:]):
        raise TableError(f"--header-line {header_line} is empty, or has no runs below.")
    header = above[0] if above else find_header(rows[:start], rows[start], width)

    body, skipped = [], []
    for k, row in enumerate(rows):
        is_comment = row.cells[0].split(" ")[0] == "#"
        is_units = header_line and k < start and not any(map(readings, row.cells))
        if row.line > header.line and not (
            is_comment or is_units or row.cells == header.cells
        ):
            body.append(row)
        elif row is not header:
            skipped.append(str(row.line))
    if skipped:
        lines = ", ".join(skipped[:10]) + (", ..." if skipped[10:] else "")
        notes.append(f"The names are on line {header.line}. Skipped lines: {lines}.")
    # NumPy writes a header as a comment.
    is_marked = header.cells[0] == "#" and len(header.cells) > width
    return Row(header.line, header.cells[is_marked:]), body


def find_header(above: list[Row], first: Row, width: int) -> Row:
    """Return the one row, among those above the first run, that can hold the names."""
    if not above:
        raise TableError(
            f"line {first.line} holds numbers, not column names. Add a row of names, "
            f"or give --header-line {first.line} if these are the names."
        )
    wide = [row for row in above if len(row.cells) >= width]
    # A failed first run has few numbers too, but names usually have none.
    wide = [row for row in wide if not any(map(readings, row.cells))] or wide
    wide = [row for row in wide if not row.cells[0].startswith("#")] or wide[-1:]
    if len(wide) > 1 and wide[-2].line + 1 == wide[-1].line:
        one, other = (f"{row.line} ('{row.cells[0]}', ...)" for row in wide[-2:])
        raise TableError(
            f"lines {one} and {other} could both hold the column names. Give the right "
            "one with --header-line."
        )
    return (wide or above)[-1]


def check_rows(header: Row, rows: list[Row], delimiter: str) -> None:
    """Refuse rows that are not runs, or whose values would slip to other columns."""
    width = len(header.cells)
    for line, cells in rows:
        if any("\n" in c and c.count(delimiter) >= width - 1 for c in cells):
            raise TableError(f"line {line}: a quote is left open. Close it.")
        if len(cells) > width:
            raise TableError(
                f"line {line} has {len(cells)} values, but line {header.line} has "
                f"{width} names. Name every column, and quote any cell that holds "
                f"{delimiter!r}."
            )
    line, cells = rows[-1]
    label = next(filter(TOTAL.fullmatch, cells), None)
    if label and not any(label in row.cells for row in rows[:-1]):
        raise TableError(f"line {line} ('{label}') is a summary, not a run. Delete it.")


def choose_columns(
    header: Row, rows: list[Row], drop: Sequence[str], notes: list[str]
) -> dict[str, int]:
    """Return the position of each column to read, by name."""
    names = [tidy(name) or f"column {j + 1}" for j, name in enumerate(header.cells)]
    dropped = {names[find_column(name, names)] for name in drop}
    columns: dict[str, int] = {}
    for j, name in enumerate(names):
        if name in dropped:
            continue
        if name in columns:
            raise TableError(f"line {header.line} has '{name}' twice. Rename one.")
        if not header.cells[j]:
            if any(any(row.cells[j : j + 1]) for row in rows):
                notes.append(f"Column {j + 1} has no name, and is left out.")
        else:
            columns[name] = j
    return columns


def readings(text: str) -> dict[str, float]:
    """Return a cell's value under each decimal mark that makes it a number."""
    if text.lower() in SWITCHES:
        return dict.fromkeys(NUMBERS, SWITCHES[text.lower()])
    text = " ".join(text.split()).translate(SPELLINGS)
    values = {}
    for mark, pattern in NUMBERS.items():
        if match := pattern.fullmatch(text):
            digits = text.replace(match[2], "") if match[2] else text
            values[mark] = float(digits.replace(",", "."))
    return values


def parse_cells(cells: list[Cell], decimal: str | None, delimiter: str) -> list[float]:
    """Return the cells' values under the file's one decimal mark."""
    options = [readings(cell.text) for cell in cells]
    witnesses: dict[str, Cell] = {}
    for cell, values in zip(cells, options, strict=True):
        if not values or not all(map(math.isfinite, values.values())):
            raise TableError(describe_bad_cell(cell, cells))
        if len(values) == 1:
            witnesses.setdefault(next(iter(values)), cell)
    if decimal:
        for mark in witnesses.keys() - {decimal}:
            raise TableError(f"{witnesses[mark]} does not fit --decimal '{decimal}'.")
        return [values[decimal] for values in options]
    if len(witnesses) > 1:
        raise TableError(
            f"{witnesses['.']} has a decimal point, but {witnesses[',']} has a decimal "
            "comma. Use one of them throughout."
        )
    proven = next(iter(witnesses), "." if delimiter == "," else None)
    for cell, values in zip(cells, options, strict=True):
        if len(set(values.values())) > 1 and not (proven and proven in cell.text):
            raise TableError(
                f"{cell} is {values['.']:g} with --decimal . and {values[',']:g} with "
                "--decimal , so give the one that the file uses."
            )
    return [values[proven or "."] for values in options]


def describe_bad_cell(bad: Cell, cells: list[Cell]) -> str:
    """Say what to do about a cell that is not a finite number."""
    column = [cell.text for cell in cells if cell.column == bad.column]
    n_bad = sum(not readings(text) for text in column) or 1
    leave_out = f'leave the column out with --drop "{bad.column}"'
    if MISSING.fullmatch(bad.text):
        problem, advice = "is a missing value", "Repair or delete these runs"
    elif n_bad == len(column):
        problem, advice = "is not a number", "Write the column as plain numbers"
    else:
        problem, advice = "is not a finite number", "Correct it or delete the line"
    count = f"{n_bad} of {len(column)} in this column"
    return f"{bad} {problem} ({count}). {advice}, or {leave_out}."
