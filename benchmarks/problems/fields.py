"""Problems with many outputs, and problems with a category."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from ..designs import Array
from .case import Split

# The training rows of each table.
FIELD_TABLES = {"coastal_flood_map": 350, "ice_sheet": 70, "flyer_plate": 350}
N_RUNS, N_NEW, N_LEVELS = 300, 2000, 12


def solute_front(U: Array, n_outputs: int = 200) -> Array:
    """Return a decaying solute's profile, whose front moves by advection."""
    speed, retardation, dispersivity, decay, source = U.T[:, :, None]
    x, reach = np.linspace(0, 1, n_outputs), (0.4 + 0.5 * speed) / (1 + retardation)
    width = np.sqrt(reach * (2e-4 + 1e-3 * dispersivity))
    return (1 + source / 2) * np.exp(-decay * x) * (1 - np.tanh((x - reach) / width))


def spillway(U: Array, n_outputs: int = 200) -> Array:
    """Return a hydrograph, with a second wave if the level opens a spillway."""
    rain, lag, shape, level, gate = U.T[:, :, None]
    t = np.linspace(0, 1, n_outputs)
    rise = t / (0.15 + 0.2 * lag)
    wave = (1 + rain) * (rise * np.exp(1 - rise)) ** (2 + 2 * shape)
    return wave + (level > 0.65) * (0.5 + gate) * np.exp(-(((t - 0.6) / 0.15) ** 2))


FIELDS: dict[str, Callable[..., Array]] = {
    "solute_front": solute_front,
    "spillway": spillway,
}


def field_split(name: str, folder: Path | None, seed: int) -> Split:
    """Draw runs of a function, or shuffle a table whose outputs start with ``y_``."""
    rng = np.random.default_rng([15, seed])
    if name in FIELDS:
        X, n = rng.random((N_RUNS + N_NEW, 5)), N_RUNS
        Y = FIELDS[name](X)
    else:
        table = pd.read_csv(folder / f"{name}.csv").sample(frac=1, random_state=rng)
        is_output, n = table.columns.str.startswith("y_"), FIELD_TABLES[name]
        X, Y = (table.loc[:, own].to_numpy(float) for own in (~is_output, is_output))
    return X[:n], Y[:n], X[n:], Y[n:]


# Each takes four inputs, and two random properties of the run's level.
CATEGORICAL: dict[str, Callable[..., Array]] = {
    "jump_height": lambda x, p, q: x[1] * np.exp(x[2]) + p + 3 * q * (x[0] > 0.45),
    "jump_place": lambda x, p, q: (
        x[1] * np.exp(x[2]) + (2 + p) * (x[0] > 0.2 + 0.6 * q)
    ),
    "jump_or_none": lambda x, p, q: (
        np.cos(3 * x[1]) * (1 + p) + (q > 0.5) * (x[0] > 0.55) * (1 + x[2])
    ),
}


def categorical_split(name: str, seed: int) -> Split:
    """Draw runs whose last input is the code of a level."""
    rng = np.random.default_rng([16, seed])
    properties, U = rng.random((2, N_LEVELS)), rng.random((N_RUNS + N_NEW, 4))
    codes = rng.integers(N_LEVELS, size=len(U))
    X, y = np.column_stack([U, codes]), CATEGORICAL[name](U.T, *properties[:, codes])
    return X[:N_RUNS], y[:N_RUNS], X[N_RUNS:], y[N_RUNS:]
