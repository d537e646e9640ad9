"""Test problems: functions, their inputs' distributions, and any known indices."""

from ._analytic import borehole, diagonal, ishigami, oscillatory, step
from ._problem import Problem
from ._river import river_bend

__all__ = [
    "Problem",
    "borehole",
    "diagonal",
    "ishigami",
    "oscillatory",
    "river_bend",
    "step",
]
