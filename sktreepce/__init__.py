"""Tree-based polynomial chaos surrogates with exact sensitivity indices."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

if _TYPE_CHECKING:
    from ._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        # On first use: scikit-learn takes a second to import, and --help needs none.
        public = _import_module("._public", __name__)
        globals().update({key: vars(public)[key] for key in public.__all__})
        if name != "__all__" and name not in public.__all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return vars(public)[name]

    def __dir__() -> list[str]:
        return sorted({*_import_module("._public", __name__).__all__, *globals()})
