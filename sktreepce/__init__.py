"""Tree-based polynomial chaos surrogates with exact sensitivity indices."""

__version__ = "0.1.0"
