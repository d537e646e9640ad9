"""Tables of real runs: which set each belongs to, and its folds."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sklearn.model_selection import KFold

from .case import Split

# Any other table has guided no default, and so belongs to the check set.
GUIDING_TABLES = (
    "airfoil_self_noise",
    "energy_efficiency",
    "marthe",
    "planet_collision",
    "rod_ejection",
)


def find_tables(folder: Path, set_name: str) -> dict[str, Path]:
    """Return, by name, the CSV files of a folder that belong to a set."""
    return {
        path.stem: path
        for path in sorted(folder.glob("*.csv"))
        if (path.stem in GUIDING_TABLES) == (set_name == "guiding")
    }


def table_folds(path: Path | str) -> Iterator[Split]:
    """Yield three shuffled folds of a CSV with a header row and the target last."""
    table = np.loadtxt(path, delimiter=",", skiprows=1, encoding="utf-8")
    X, y = table[:, :-1], table[:, -1]
    for train, test in KFold(3, shuffle=True, random_state=0).split(X):
        yield X[train], y[train], X[test], y[test]
