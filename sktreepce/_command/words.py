"""Lists and numbers as the command's messages write them."""

from collections.abc import Iterable

_MAX_LISTED = 10


def joined(items: Iterable[object], limit: int = _MAX_LISTED) -> str:
    """Write "a, b and c", with a count for those past the limit."""
    words = list(map(str, items))
    if len(words) > limit + 1:
        words[limit:] = [f"{len(words) - limit} more"]
    return " and ".join([", ".join(words[:-1]), words[-1]] if words[1:] else words)


def quoted(names: Iterable[object], limit: int = _MAX_LISTED) -> str:
    """Do the same with each name in quotes."""
    return joined((f"'{name}'" for name in names), limit)


def percent(share: float) -> str:
    """Write a share, with the digits that tell it from all and from none."""
    gap = min(share, 1 - share)
    if 0 < gap < 5e-5:
        return "over 99.99%" if share > 0.5 else "under 0.01%"
    digits = 0 if gap >= 0.095 else 1 if gap >= 0.002 else 2
    return f"{round(100 * share, digits):g}%"
