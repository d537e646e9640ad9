"""Run tasks through joblib, with results that do not depend on the worker count."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from typing import Any, TypeVar

from joblib import Parallel, delayed
from joblib.parallel import ThreadingBackend, get_active_backend
from threadpoolctl import ThreadpoolController

from .quiet import allowing_underflow

Result = TypeVar("Result")

# Dispatch costs milliseconds, so less arithmetic than this stays in the caller.
_MIN_PARALLEL_FLOPS = 6e8


@cache
def _blas_libraries() -> list[ThreadpoolController]:
    """Return a controller for each BLAS. One for all would also reset OpenMP."""
    blas = ThreadpoolController().select(user_api="blas")
    return [blas.select(filepath=library["filepath"]) for library in blas.info()]


def _is_threaded(library: ThreadpoolController) -> bool:
    return library.lib_controllers[0].get_num_threads() != 1


def _limit_blas() -> ExitStack:
    """Limit each BLAS that this thread can; closing the result undoes only that."""
    limits = ExitStack()
    for library in filter(_is_threaded, _blas_libraries()):
        with ExitStack() as attempt:
            attempt.enter_context(library.limit(limits=1))
            if not _is_threaded(library):
                limits.push(attempt.pop_all())
    return limits


class _SharedLimit:
    """Holds a process-wide BLAS limit from the first of overlapping fits to the last.

    threadpoolctl lets only the thread that set such a limit lift it, and the first
    fit's may have moved on by then. So the limit gets a thread of its own.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_users = 0
        self._keeper = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_users and any(map(_is_threaded, _blas_libraries())):
                # No thread can start once the main one has ended.
                with suppress(RuntimeError):
                    self._start()
            self._n_users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._n_users -= 1
            if not self._n_users:
                self._keeper.close()

    def _start(self) -> None:
        ready, done = threading.Event(), threading.Event()

        def keep() -> None:
            try:
                with _limit_blas():
                    ready.set()
                    done.wait()
            finally:
                ready.set()

        thread = threading.Thread(target=keep, name="sktreepce BLAS limit", daemon=True)
        thread.start()
        self._keeper.callback(thread.join)
        self._keeper.callback(done.set)
        ready.wait()


_shared_limit = _SharedLimit()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread: our matrices are small, and sums keep one order."""
    # What the shared limit leaves is per thread, as in MKL, or is this thread's to set.
    with _shared_limit, _limit_blas():
        yield


class _Payload:
    """Carries a function, and any data bound to it, to the workers."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __sizeof__(self) -> int:
        # joblib sends a large argument to a Dask cluster once, not with every task.
        bound = getattr(getattr(self.function, "__self__", None), "__dict__", {})
        return sum(getattr(value, "nbytes", 0) for value in bound.values())


@allowing_underflow
def _run_task(payload: _Payload, *arguments: Any) -> Any:
    with single_threaded_blas():
        return payload.function(*arguments)


def _plain_threads(n_jobs: int | None) -> int:
    """Return the worker count if joblib would use its own thread backend, else 0."""
    backend, configured = get_active_backend(prefer="threads")
    if type(backend) is not ThreadingBackend:
        return 0
    return backend.effective_n_jobs(n_jobs or configured or 1)


def _is_serial(n_jobs: int | None) -> bool:
    backend, configured = get_active_backend()
    return (n_jobs or configured or backend.default_n_jobs) == 1


def _allowed(prefer: str) -> str | None:
    """Drop a preference that the user's ``require="sharedmem"`` rules out."""
    try:
        get_active_backend(prefer=prefer)
    except ValueError:
        return None
    return prefer


def run_together(
    calls: Sequence[Callable[[], Any]], n_jobs: int | None, flops: float = float("inf")
) -> list[Any]:
    """Make calls that share memory: on threads if joblib's backend is, else in turn."""
    n_threads = _plain_threads(n_jobs) if flops >= _MIN_PARALLEL_FLOPS else 0
    if n_threads < 2:
        return [call() for call in calls]
    # joblib polls for results every 10 ms, longer than most of our batches take.
    with ThreadPoolExecutor(n_threads) as pool:
        return list(pool.map(_run_task, map(_Payload, calls)))


def run_tasks(
    function: Callable[..., Result],
    tasks: Sequence[tuple],
    n_jobs: int | None,
    flops: float = float("inf"),
    prefer: str = "threads",
) -> Generator[Result, None, None]:
    """Yield each ``function(*task)``, in order; ``flops`` is their total work.

    Closing the generator skips the remaining tasks, unless workers have them.
    """
    if prefer == "threads" and _plain_threads(n_jobs):
        yield from run_together([partial(function, *t) for t in tasks], n_jobs, flops)
        return
    if flops < _MIN_PARALLEL_FLOPS or len(tasks) < 2 or _is_serial(n_jobs):
        yield from (function(*task) for task in tasks)
        return
    payload, hint = _Payload(function), _allowed(prefer)
    calls = (delayed(_run_task)(payload, *task) for task in tasks)
    try:
        parallel = Parallel(n_jobs, prefer=hint, return_as="generator")
    except ValueError:
        # Some backends can only hand back all the results at once.
        parallel = Parallel(n_jobs, prefer=hint)
    results = iter(parallel(calls))
    for result in results:
        try:
            yield result
        except GeneratorExit:
            # Left with tasks under way, joblib would warn and kill its workers.
            deque(results, maxlen=0)
            raise
