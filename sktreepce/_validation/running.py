"""Check the parameters that say how a job runs: its seed, workers and progress."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .parameters import check_integer, is_integer


def draw_seed(random_state: Any) -> int:
    """Return a seed. None gives a fixed one, so that refitting changes nothing."""
    if random_state is None:
        return 0
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31 - 1))
    try:
        return int(check_random_state(random_state).randint(2**31 - 1))
    except ValueError:
        raise ValueError(
            "random_state must be None, an integer from 0 to 2**32 - 1 or a "
            f"RandomState; got {random_state!r}."
        ) from None


def check_n_jobs(n_jobs: Any) -> int | None:
    """Return ``n_jobs`` if joblib can use it."""
    if n_jobs is None or (is_integer(n_jobs) and n_jobs != 0):
        return n_jobs
    raise ValueError(f"n_jobs must be a non-zero integer or None; got {n_jobs!r}.")


def progress_reporter(estimator: Any) -> Callable[[str], None]:
    """Return a function that prints a line of progress, if the estimator is verbose."""
    verbose = estimator.verbose
    if not isinstance(verbose, bool | np.bool_):
        check_integer("verbose", verbose, 0)
    start = time.perf_counter()

    def report(message: str) -> None:
        if verbose:
            elapsed = time.perf_counter() - start
            print(
                f"[{type(estimator).__name__}] {elapsed:.1f} s: {message}", flush=True
            )

    return report
