"""Numbers in text, with the digits that they need."""

import numpy as np


def format_number(value: float, length: float, precision: int) -> str:
    """Write ``precision`` digits of a value, or down to those of a smaller length."""
    if 0 < length < abs(value) < np.inf:
        precision += int(np.floor(np.log10(abs(value))) - np.floor(np.log10(length)))
    rounded = float(f"{value:.{min(precision, 17)}g}")
    # 1200 and 1000000.37, but 1.2e+09.
    plain = repr(rounded).removesuffix(".0")
    scientific = np.format_float_scientific(rounded, trim="-")
    return scientific if len(scientific) + 2 < len(plain) else plain


def counted(number: int, noun: str) -> str:
    """Write a number with its noun."""
    return f"{number} {noun}{'' if number == 1 else 's'}"
