"""A table of runs on disk, from which an interrupted study goes on with no run lost.

A run is written down as ``planned`` before it starts, and as ``done`` or ``failed`` as
soon as it ends. The file is replaced whole each time, so it is never half written.
"""

import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

Simulator = Callable[[dict[str, float]], float]


class RunTable:
    """The runs in a CSV file, with a column for each input, the output and a status."""

    def __init__(self, path: Path, inputs: Sequence[str], output: str) -> None:
        self.path, self.inputs, self.output = path, list(inputs), output
        columns = [*inputs, output, "status"]
        self.runs = pd.DataFrame(columns=columns)
        if path.exists():
            # Read as text, since older pandas versions change a number's last digit.
            text = pd.read_csv(path, dtype=object)
            if list(text) != columns:
                raise ValueError(f"{path} is not this study's table, with {columns}.")
            self.runs = text.astype(dict.fromkeys(columns[:-1], float))

    def with_status(self, status: str) -> pd.DataFrame:
        """Return the runs that are planned, done or failed."""
        return self.runs[self.runs["status"] == status]

    def plan(self, X: pd.DataFrame) -> None:
        """Write down runs that have yet to be made."""
        new = X.assign(**{self.output: np.nan}, status="planned")
        both = [self.runs, new] if len(self.runs) else [new]
        self.runs = pd.concat(both, ignore_index=True)
        self._save()

    def run_planned(self, simulator: Simulator, n_jobs: int) -> None:
        """Make the planned runs, on whichever backend joblib is set to."""
        planned = self.with_status("planned")[self.inputs].to_dict("index")
        tasks = (delayed(_attempt)(simulator, *item) for item in planned.items())
        ended = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)(tasks)
        for row, value, problem in ended:
            status = "failed" if problem else "done"
            self.runs.loc[row, [self.output, "status"]] = value, status
            self._save()
            if problem:
                print(f"Run {row} failed: {problem}", file=sys.stderr)

    def _save(self) -> None:
        draft = self.path.with_name(f"{self.path.name}.part")
        with draft.open("w", encoding="utf-8", newline="") as file:
            self.runs.to_csv(file, index=False)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path)


def _attempt(
    simulator: Simulator, row: int, run: dict[str, float]
) -> tuple[int, float, str | None]:
    """Return a run's row, its output, and what went wrong if it has none."""
    try:
        value = simulator(run)
    except (ImportError, MemoryError, OSError):
        # The machine's fault, not the run's, which stays planned.
        raise
    except Exception as error:
        return row, np.nan, repr(error)
    return (
        (row, value, None) if np.isfinite(value) else (row, np.nan, f"it gave {value}")
    )
