"""Tables of constants, and functions in a subset of Python that C can follow.

The subset has assignments, ``if``, ``while``, ``for`` over a ``range``, arithmetic
without ``**``, and the functions of `MATH`. A parameter is an ``int``, a ``float``, an
array of ``Values`` to read, or one of ``Results`` to write. ``scratch(n)`` makes an
array that is written before it is read, and ``[0.0] * n`` one of zeros. A variable
keeps the type of its first value.
"""

import math
from collections import Counter
from collections.abc import Iterable
from textwrap import dedent
from typing import Any

import numpy as np

MATH = ("asinh", "cos", "erfc", "exp", "fabs", "isfinite", "log", "pow", "sqrt", "tanh")

_HELPERS = {
    "clip": """
        def clip(x: float, low: float, high: float) -> float:
            return low if x < low else high if x > high else x
        """,
    "normal_cdf": """
        def normal_cdf(z: float) -> float:
            return 0.5 * erfc(-0.7071067811865476 * z)
        """,
}


class Program:
    """Functions come after those that they call."""

    def __init__(self) -> None:
        self.tables: dict[str, np.ndarray] = {}
        self.functions: dict[str, str] = {}
        self._counts: Counter[str] = Counter()

    def fresh(self, stem: str) -> str:
        """Return a name that is not yet taken."""
        self._counts[stem] += 1
        return f"{stem}_{self._counts[stem]}"

    def table(self, stem: str, values: Any, kind: type = float) -> str:
        """Add a flat table, and return its name."""
        name = self.fresh(stem.upper())
        # C has no empty arrays.
        self.tables[name] = np.ravel(np.asarray(values if np.size(values) else 0, kind))
        return name

    def define(self, source: str) -> str:
        """Add a function, and return its name."""
        source = dedent(source).strip()
        for helper, text in _HELPERS.items():
            if f"{helper}(" in source:
                self.functions.setdefault(helper, dedent(text).strip())
        name = source.removeprefix("def ").partition("(")[0]
        self.functions[name] = source
        return name

    def function(
        self, stem: str, signature: str, about: str, body: Iterable[str]
    ) -> str:
        """Add a function with a fresh name, given the blocks of its body."""
        lines = [
            f"    {line}"
            for block in [f'"""{about}"""', *body]
            for line in dedent(block).strip("\n").splitlines()
        ]
        return self.define("\n".join([f"def {self.fresh(stem)}{signature}:", *lines]))


def number(value: Any) -> str:
    """Write a float exactly."""
    return repr(float(value))


def clipped(text: str, low: float, high: float) -> str:
    """Hold an expression within any finite bounds."""
    if math.isinf(low) and math.isinf(high):
        return text
    return f"clip({text}, {number(low)}, {number(high)})"


def shifted(text: str, centre: float, scale: float) -> str:
    """Write ``(text - centre) / scale``."""
    return (
        f"({text} {'+' if centre < 0 else '-'} {number(abs(centre))}) / {number(scale)}"
    )
