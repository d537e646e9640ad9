"""Collect an experiment's figures and tables in a folder."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import matplotlib.pyplot as plt

from ..accuracy import rst_table

T = TypeVar("T")


class Report:
    """Writes ``<name>.rst``, and the ``<name>_*`` files that it shows."""

    def __init__(self, folder: Path, name: str, quick: bool) -> None:
        self._folder, self._name, self._quick = folder, name, quick
        self._parts = [f"{name}\n{'=' * len(name)}\n"]
        if quick:
            self._parts.append("Quick run: the sizes are below the paper's.\n")

    def pick(self, full: T, quick: T) -> T:
        """Return the setting of the full run, or that of the quick one."""
        return quick if self._quick else full

    def figure(self, name: str, figure: Any) -> None:
        """Save and close a figure."""
        file_name = f"{self._name}_{name}.png"
        figure.savefig(self._folder / file_name, dpi=self.pick(110, 50))
        plt.close(figure)
        self._parts.append(f".. image:: {file_name}\n")

    def table(
        self, title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]
    ) -> None:
        """Add a table; floats keep three digits."""
        cells = [
            [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row]
            for row in rows
        ]
        self._parts.append(rst_table(title, header, cells))

    def data(
        self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]
    ) -> None:
        """Save the numbers behind a figure."""
        path = self._folder / f"{self._name}_{name}.csv"
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([header, *rows])

    def write(self) -> str:
        """Save the page, and return its text."""
        text = "\n".join(self._parts)
        (self._folder / f"{self._name}.rst").write_text(text, encoding="utf-8")
        return text
