"""Fit one problem. Workers import this, which they cannot do from ``__main__``."""

import time
import warnings
from functools import cache
from typing import Any

import numpy as np

import sktreepce

from ..accuracy.scoring import OURS, Score
from ..problems import CASES, Array, Split, make_data
from ..sweep.studies import draw_study
from .heuristics import FIELD, switched_off

MODELS = OURS | {FIELD[0]: "FieldPCERegressor"}
# A function's name and seed, or None and the seed of a study of the sweep.
Problem = tuple[str | None, int]


@cache
def _data(problem: Problem, is_field: bool, max_rows: int) -> tuple[Split, Any]:
    name, seed = problem
    if name:
        return make_data(name, seed), CASES[name].distributions
    # Every model of one output gets the same runs, which a tree chooses if any are.
    study = draw_study(seed, max_rows, MODELS[FIELD[0] if is_field else "TreePCE"])
    marginals = study.marginals if study.declared else None
    return (study.X, study.y, study.X_new, study.y_new), marginals


def predictions(
    model: str, heuristic: str | None, problem: Problem, max_rows: int = 500
) -> tuple[Array, Array, float]:
    """Fit without one heuristic; return new predictions, their truth, and the time."""
    (X, y, X_new, y_new), marginals = _data(problem, model in FIELD, max_rows)
    estimator = getattr(sktreepce, MODELS[model])(distributions=marginals)
    with switched_off(heuristic), warnings.catch_warnings(action="ignore"):
        start = time.process_time()
        estimator.fit(X, y)
        seconds = time.process_time() - start
    return estimator.predict(X_new), y_new, seconds


def score(model: str, heuristic: str | None, problem: Problem) -> Score:
    """Return a model's error and time on a problem, without one heuristic."""
    predicted, y, seconds = predictions(model, heuristic, problem)
    error = np.sum((predicted - y) ** 2) / np.sum((y - y.mean(axis=0)) ** 2)
    return Score(float(error), seconds)
