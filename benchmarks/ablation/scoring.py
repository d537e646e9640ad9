"""Fit one problem. Workers import this, which they cannot do from ``__main__``."""

import warnings
from functools import cache
from typing import Any

from ..accuracy.scoring import Score, evaluate
from ..problems import CASES, Split, make_data
from ..sweep.studies import draw_study
from .heuristics import switched_off

# A function's name and seed, or None and the seed of a study of the sweep.
Problem = tuple[str | None, int]


@cache
def _data(name: str | None, seed: int) -> tuple[Split, list[Any] | None]:
    if name:
        return make_data(name, seed), CASES[name].distributions
    study = draw_study(seed, estimator="TreePCERegressor")
    marginals = study.marginals if study.declared else None
    return (study.X, study.y, study.X_new, study.y_new), marginals


def score(model: str, heuristic: str | None, problem: Problem) -> Score:
    """Return a model's error and time on a problem, without one heuristic."""
    split, marginals = _data(*problem)
    with switched_off(heuristic), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return evaluate(model, [split], marginals)
