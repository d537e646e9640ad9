"""Messages, signals, and tasks that run under a progress bar."""

import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any


def tell(kind: str, *messages: str) -> None:
    """Write each message on a line of standard error."""
    for message in messages:
        print(f"{kind}: {' '.join(message.split())}", file=sys.stderr)


@contextmanager
def handling(number: int, handler: Any) -> Iterator[None]:
    """Handle a signal in another way for a while, if this thread may."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before or signal.SIG_DFL)


def run_all(tasks: Sequence[Callable[[], Any]], n_jobs: int | None) -> list[Any]:
    """Return the result of each task, in order."""
    from joblib import Parallel, cpu_count, delayed
    from tqdm import tqdm

    n_jobs = min(n_jobs or cpu_count(), len(tasks))
    parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
    layout = "Fitting: {bar:30} {n_fmt}/{total_fmt} [{elapsed}<{remaining}]"
    results = {}
    with tqdm(total=len(tasks), bar_format=layout, leave=False, disable=None) as bar:
        # Workers inherit this, so that Ctrl-C brings no traceback from each of them.
        with handling(signal.SIGINT, signal.SIG_IGN):
            running = parallel(delayed(_quietly)(*pair) for pair in enumerate(tasks))
        for number, result in running:
            results[number] = result
            bar.update()
    return [results[number] for number in range(len(tasks))]


def _quietly(number: int, task: Callable[[], Any]) -> tuple[int, Any]:
    from .._runtime.parallel import single_threaded_blas

    # The library's warnings advise its callers. The report has its own words for them.
    with warnings.catch_warnings(action="ignore"), single_threaded_blas():
        return number, task()
