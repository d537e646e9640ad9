"""Silence what is harmless in our arithmetic, and leave the user's settings alone."""

import inspect
import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_lock = threading.RLock()


def _renew_lock() -> None:
    """Free a forked process from a thread that it did not inherit."""
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@contextmanager
def holding_filters(*ignored: type[Warning]) -> Iterator[None]:
    """Take this thread's turn with the warning filters, and ignore some categories.

    Threads share the filters, and two that overlap in ``warnings.catch_warnings`` each
    restore the other's. So calls that use it, as ``check_array`` does, belong in here.
    """
    entries = [("ignore", None, category, None, 0) for category in ignored]
    with _lock:
        # Edited in place: the user's other threads may save and restore this list.
        filters = cast(list, warnings.filters)
        filters[:0] = entries
        try:
            yield
        finally:
            for entry in entries:
                with suppress(ValueError):
                    filters.remove(entry)


def allowing_underflow(function: Function) -> Function:
    """Let tiny terms round to 0 in a public function, whatever ``np.seterr`` says.

    This adds a frame, which the ``stacklevel`` of a warning has to count.
    """

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        # NumPy 1's errstate is a decorator too, but one that threads cannot share.
        with np.errstate(under="ignore"):
            return function(*args, **kwargs)

    @wraps(function)
    def iterate(*args: Any, **kwargs: Any) -> Iterator[Any]:
        # Between two items, the caller's own setting applies.
        items, advance = function(*args, **kwargs), allowing_underflow(next)
        while (item := advance(items, None)) is not None:
            yield item

    return cast(Function, iterate if inspect.isgeneratorfunction(function) else call)
