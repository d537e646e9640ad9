"""The study that is analysed when no file is given."""

from typing import NamedTuple

import numpy as np

from ..._design.runs import initial_runs
from ..tables.columns import Column, Source
from ..tables.table import Table

TITLE = "the built-in study"


class Example(NamedTuple):
    """A few words on a study, its columns' names and units, and a row for each run."""

    description: str
    units: dict[str, str]
    values: np.ndarray

    def table(self) -> Table:
        """Return it as if it were read from a file."""
        source = Source(TITLE, np.arange(1, len(self.values) + 1), "row")
        pairs = zip(self.units.items(), self.values.T.tolist(), strict=True)
        return Table([Column(*named, cells, source) for named, cells in pairs])


def weir() -> Example:
    """Return runs with a threshold on two inputs, a jump on one, and an idle input."""
    X = initial_runs([(1, 4), (1, 2.5), (2, 5), (0, 1), (5, 25)], 200)
    level, crest, width, gate, _ = X.T
    flow = 1.7 * width * np.maximum(level - crest, 0) ** 1.5
    flow *= np.where(gate > 0.6, 1.6, 1.0)
    units = {"level": "m", "crest": "m", "width": "m", "gate": "", "temperature": "°C"}
    return Example(
        "200 made-up runs of a weir, which spills once the level passes its crest, and "
        "spills more if the gate is over 0.6 open",
        units | {"flow": "m3/s"},
        np.column_stack([X, flow]),
    )
