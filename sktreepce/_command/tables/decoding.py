"""Turn a file's bytes into text."""

import codecs
import re
from collections.abc import Sequence
from contextlib import suppress

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
# What Windows and old Macs write, the commonest first.
_CODE_PAGES = (
    *("cp1252", "cp1251", "cp1250", "gb18030", "cp932", "cp949", "cp950"),
    *("cp1253", "cp1254", "cp1257", "mac_roman", "cp850"),
)
_MAX_WORDS = 200


def decode(
    data: bytes, encoding: str | None, expected: Sequence[str], notes: list[str]
) -> str:
    """Return the text. The ``expected`` names help to tell code pages apart."""
    marked = [name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)]
    known = marked[0] if marked else encoding
    if not known and data.count(0) > len(data) / 4:
        # Digits have a zero high byte in UTF-16, which tells the byte order.
        is_little_endian = data[1::2].count(0) > data[::2].count(0)
        known = "utf-16-le" if is_little_endian else "utf-16-be"
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {known} is not known.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if known or not (guess := _code_page(data, expected)):
            raise ValueError(
                f"line {line}: byte {data[error.start]:#04x} is not valid in "
                f"{known or 'UTF-8'}. Give the file's --encoding, or save it as UTF-8."
            ) from None
        text = data.decode(guess)
        notes.append(
            f"The file is not UTF-8 (line {line}), and was read as {guess}. If the "
            "names look wrong, give its --encoding."
        )
    # Fixed-width exports pad text with NUL, but no text has one within a word.
    text = re.sub(r"\0+(?=[\s,;|\"]|$)", "", text)
    if "\0" in text:
        raise ValueError("this is not a text file. Save the table as CSV or .xlsx.")
    return text.translate(_INVISIBLE)


def _code_page(data: bytes, expected: Sequence[str]) -> str | None:
    from charset_normalizer import from_bytes

    # The numbers say nothing of the encoding, and would drown the few words.
    cells = (cell for cell in re.split(rb"[\r\n\t,;\"]", data) if not cell.isascii())
    words = b" ".join(list(dict.fromkeys(cells))[:_MAX_WORDS])
    named = {}
    for page in _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            text = data.decode(page)
            named[page] = sum(name in text for name in expected)
    pages = [page for page in named if named[page] == max(named.values())]
    # Other scripts come in whole words. A lone accent or degree sign is Western.
    if _CODE_PAGES[0] in pages and not re.search(rb"[\x80-\xff]{3}", words):
        return _CODE_PAGES[0]
    matches = from_bytes(words, cp_isolation=pages, threshold=1) if pages else ()
    chaos = {
        codecs.lookup(name).name: match.chaos
        for match in matches
        for name in match.could_be_from_charset
    }
    # Several pages may make sense of a few letters. The commonest is then the
    # likeliest.
    return min(pages, key=lambda p: chaos.get(codecs.lookup(p).name, 2), default=None)
