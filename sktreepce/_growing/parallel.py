"""Run tasks through joblib, with results that do not depend on the worker count."""

import operator
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

from joblib import Parallel, delayed
from joblib.parallel import ThreadingBackend, get_active_backend
from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")

# Dispatch costs milliseconds, so less arithmetic than this stays in the caller.
_MIN_PARALLEL_FLOPS = 6e8

_lock = threading.Lock()
_limits: list[Any] = []


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread: our matrices are small, and sums keep one order."""
    # The limit is process-wide, so the last of several overlapping fits lifts it.
    with _lock:
        _limits.append(
            None if _limits else _controller().limit(limits=1, user_api="blas")
        )
    try:
        yield
    finally:
        with _lock:
            limit = _limits.pop()
            if limit is not None:
                limit.restore_original_limits()


class _Payload:
    """Carries a function, and any data bound to it, to the workers."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __sizeof__(self) -> int:
        # joblib sends a large argument to a Dask cluster once, not with every task.
        bound = getattr(getattr(self.function, "__self__", None), "__dict__", {})
        return sum(getattr(value, "nbytes", 0) for value in bound.values())


def _run_task(payload: _Payload, *arguments: Any) -> Any:
    with single_threaded_blas():
        return payload.function(*arguments)


def _plain_threads(n_jobs: int | None) -> int:
    """Return the worker count if joblib would use its own thread backend, else 0."""
    backend, configured = get_active_backend(prefer="threads")
    if type(backend) is not ThreadingBackend:
        return 0
    return backend.effective_n_jobs(n_jobs or configured or 1)


def run_together(
    calls: Sequence[Callable[[], Any]], n_jobs: int | None, flops: float = float("inf")
) -> list[Any]:
    """Make calls that share memory: on threads if joblib's backend is, else in turn."""
    n_threads = _plain_threads(n_jobs) if flops >= _MIN_PARALLEL_FLOPS else 0
    if n_threads < 2:
        return [call() for call in calls]
    # joblib polls for results every 10 ms, longer than most of our batches take.
    with ThreadPoolExecutor(n_threads) as pool:
        return list(pool.map(operator.call, calls))


def run_tasks(
    function: Callable[..., Result],
    tasks: Sequence[tuple],
    n_jobs: int | None,
    flops: float = float("inf"),
    prefer: str = "threads",
) -> Iterator[Result]:
    """Yield each ``function(*task)``, in order; ``flops`` is their total work."""
    if prefer == "threads" and _plain_threads(n_jobs):
        return iter(run_together([partial(function, *t) for t in tasks], n_jobs, flops))
    if flops < _MIN_PARALLEL_FLOPS or len(tasks) < 2 or n_jobs == 1:
        return (function(*task) for task in tasks)
    payload = _Payload(function)
    calls = (delayed(_run_task)(payload, *task) for task in tasks)
    try:
        parallel = Parallel(n_jobs, prefer=prefer, return_as="generator")
    except ValueError:
        # Some backends can only hand back all the results at once.
        parallel = Parallel(n_jobs, prefer=prefer)
    return iter(parallel(calls))
