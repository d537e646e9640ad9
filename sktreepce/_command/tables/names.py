"""Match the names that a user or a model gives with those of a table."""

import re
from fnmatch import fnmatchcase

from .cells import is_unit, loosely

# H and h are two quantities, but Flow and flow are one.
_LONGEST_SYMBOL = 2
_UNIT = re.compile(r"(?<=\S) *[\[(](.*)[\])]$")


def without_unit(name: str) -> str:
    """Return a name without the brackets at its end."""
    return _UNIT.sub("", name)


def unit_in(name: str) -> str:
    """Return the unit in the brackets at a name's end, if that is one."""
    found = _UNIT.search(name)
    return found[1] if found and is_unit(found[1]) else ""


def is_variant(one: str, other: str) -> bool:
    """Tell whether two names differ only in spacing, or in case that means nothing."""
    one, other = (name.lstrip("#% ") for name in (one, other))
    if loosely(one) != loosely(other):
        return False
    # MW and mW are nine orders of magnitude apart, with brackets or without.
    words = [re.findall(r"[^\W_]{2,}", name) for name in (one, other)]
    if any(
        a != b and a.lower() == b.lower() and is_unit(a) and is_unit(b)
        for a in words[0]
        for b in words[1]
    ):
        return False
    return _cased(one) == _cased(other)


def _cased(name: str) -> list[bool]:
    """Tell which letters of a name's symbol and unit are capitals."""
    stem = without_unit(name)
    kept = name if len(stem) <= _LONGEST_SYMBOL else name[len(stem) :]
    return [letter.isupper() for letter in kept if letter.isalpha()]


def fits(name: str, pattern: str) -> bool:
    """Tell whether a name fits a pattern in which brackets stand for themselves."""
    return fnmatchcase(name, pattern.replace("[", "[[]"))
