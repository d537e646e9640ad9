"""Give a class its public name, without hiding its source."""

import inspect
from abc import ABCMeta
from typing import Any

# The module that defines each published class.
_homes: dict[type, str] = {}


class PublicType(ABCMeta):
    """A class that tells `inspect.getfile` alone where it is really defined.

    pickle and skops name a class by ``__module__``, and ``inspect`` looks for its
    source in that module's file. None of them has a hook to say otherwise.
    """

    def __getattribute__(cls, name: str) -> Any:
        if name == "__module__" and cls in _homes:
            frame = inspect.currentframe()
            caller = frame and frame.f_back
            del frame
            if caller and caller.f_code is getattr(inspect.getfile, "__code__", None):
                return _homes[cls]
        return super().__getattribute__(name)


def publish(cls: type, module: str) -> None:
    """Make saved files name ``cls`` as a member of ``module``."""
    _homes.setdefault(cls, cls.__module__)
    first_line = vars(cls).get("__firstlineno__")
    cls.__module__ = module
    if first_line is not None:
        # Python 3.13 finds the source by this line, and forgets it on a move.
        cls.__firstlineno__ = first_line  # type: ignore[attr-defined]
