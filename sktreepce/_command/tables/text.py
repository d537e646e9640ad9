"""Split a text file into rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from .cells import Cell, is_duration, is_number, is_word
from .rows import Row, Rows, collect

_DELIMITERS = "\t;|, "
# Budget: the characters and the rows from which the format is told.
_SAMPLED_TEXT, _SAMPLED_ROWS = 100_000, 500
_TECPLOT_NAMES = re.compile(r'^ *VARIABLES *=(.*(?:\n *".*)*)', re.I | re.M)
_TECPLOT_RECORD = re.compile(
    r"^ *(ZONE\b|[A-Z_]+ *=|(DATASET)?AUXDATA\b).*", re.I | re.M
)
_LEADING_MARK = re.compile(r"\s*((#+|%|//)\s+)?")
_WIDE_GAP = re.compile(r"\s{2,}|\t")
_GAP_BEFORE_NO_UNIT = re.compile(r"\s+(?![\s\[(])")


def read_text(text: str, delimiter: str | None) -> Rows:
    """Return the rows, split at the ``delimiter`` or else at the one that fits best."""
    text = re.sub(r"\r\n?", "\n", text)
    if declared := re.match(r'"?sep=([^\n])[^\n]*', text, re.I):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    text = _without_tecplot(re.sub(r"^```\w*$", "", text, flags=re.M))
    delimiter = delimiter or _detect_delimiter(text)
    rows = collect(_split(_with_gaps_of_r(text, delimiter), delimiter))
    return Rows(_aligned(rows, text) if delimiter == " " else rows, delimiter)


def _split(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        # A space at the end of a line starts no cell.
        text = "\n".join(line.rstrip() for line in text.replace("\t", " ").split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for record in reader:
            yield Row.trimmed(line, [cell.strip() for cell in record])
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: {error}. Is a quote left open?") from None


def _sample(text: str, delimiter: str) -> list[Row]:
    rows = (row for row in _split(text[:_SAMPLED_TEXT], delimiter) if row.cells)
    return list(islice(rows, _SAMPLED_ROWS))


def _detect_delimiter(text: str) -> str:
    """Return the delimiter under which the most characters read as numbers."""

    def merit(delimiter: str) -> tuple[int, int]:
        rows = _sample(text, delimiter)
        cells = [cell for row in rows if len(row.cells) > 1 for cell in row.cells]
        # A space also parts a date from its time.
        numbers = [str(c) for c in cells if is_number(c) and not is_duration(c)]
        # A table of labels alone has no numbers, and spaces may be part of its labels.
        return sum(map(len, numbers)), len(cells) * (delimiter != " ")

    return max(_DELIMITERS, key=merit)


def _with_gaps_of_r(text: str, delimiter: str) -> str:
    """Spell a bare NA as a gap in a file that quotes its labels, as R does."""
    if "NA" not in text or '"' not in text:
        return text
    runs = [row for row in _sample(text, delimiter) if any(map(is_number, row.cells))]
    # A label that holds the delimiter is quoted by any writer.
    labels = {c for row in runs[:-1] for c in map(str, row.cells) if delimiter not in c}
    is_quoted = [f'"{c}"' in text[:_SAMPLED_TEXT] for c in labels if is_word(c)]
    if 2 * sum(is_quoted) <= len(is_quoted):
        return text
    within = rf"[^\s{re.escape(delimiter)}]"
    bare = rf'("[^"]*")|(?<!{within})NA(?!{within})'
    return re.sub(bare, lambda found: found[1] or "<NA>", text)


def _aligned(rows: list[Row], text: str) -> list[Row]:
    """Keep whole the names and labels that hold spaces, in columns parted by spaces.

    Such a line is split only at wide gaps, or else not before a unit in brackets, if
    that gives it as many cells as the runs have.
    """
    lines = text.split("\n")
    runs = [row for row in rows[-_SAMPLED_ROWS:] if any(map(is_number, row.cells))]
    if not runs:
        return rows
    widths: Counter[int] = Counter()
    for row in reversed(runs):
        wide = _resplit(lines[row.line - 1], _WIDE_GAP)
        # Wide gaps part the columns only if they leave every number on its own.
        is_aligned = sum(map(is_number, wide)) == sum(map(is_number, row.cells))
        widths[len(wide if wide and is_aligned else row.cells)] += 1
    width = widths.most_common(1)[0][0]

    def aligned(row: Row) -> Row:
        if len(row.cells) > width:
            for gap in (_WIDE_GAP, _GAP_BEFORE_NO_UNIT):
                if len(cells := _resplit(lines[row.line - 1], gap)) == width:
                    return Row(row.line, cells)
        return row

    return list(map(aligned, rows))


def _resplit(line: str, gap: re.Pattern[str]) -> list[Cell]:
    """Split a line that has no quotes. A comment's mark stays with the first cell."""
    mark = _LEADING_MARK.match(line)
    if '"' in line or not mark:
        return []
    first, *others = gap.split(line[mark.end() :].rstrip())
    return [mark[0].lstrip() + first, *others]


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
