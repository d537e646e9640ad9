"""Fit the models on the problems, and measure their errors and times."""

import sys
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

import sktreepce
from sktreepce.datasets import borehole, oscillatory

from ..peers import PEERS, codings, make_peer
from ..problems import CASES, Split
from .cache import Cache, fingerprint

BOX_MODELS = {"TreePCE": "TreePCERegressor", "TreePCESum": "TreePCESumRegressor"}
OURS = BOX_MODELS | {"RegimePCE": "RegimePCERegressor"}
MODELS = [*OURS, *PEERS]
OPENTURNS_CASES = ("ishigami", "borehole")
# A fit's time depends on the function, so both a smooth one and jumps are timed.
TIMED_PROBLEMS = (borehole(), oscillatory(d=8))


class Score(NamedTuple):
    """Relative MSE, and CPU seconds for one fit."""

    error: float
    seconds: float


Results = dict[str, dict[str, Score]]


def make_model(name: str, distributions: list[Any] | None = None) -> Any:
    """Return one of `MODELS`, unfitted; only ours can use the input distributions."""
    if name in OURS:
        estimator = getattr(sktreepce, OURS[name])
        return estimator(distributions=distributions, random_state=0)
    return make_peer(name)


def evaluate(
    model_name: str, splits: Sequence[Split], distributions: list[Any] | None = None
) -> Score:
    """Score a model on some splits.

    Ours read categories from a frame's types. A peer is credited with the best of its
    codings in hindsight, and with the time of that one alone.
    """
    if model_name in OURS:
        return _score(partial(make_model, model_name, distributions), splits, False)
    return min(
        _score(partial(make_peer, model_name, coding), splits, True)
        for coding in codings(model_name, splits[0][0])
    )


def _score(make: Callable[[], Any], splits: Sequence[Split], is_peer: bool) -> Score:
    """Fit a model on each split; pool the test errors and average the fit times."""
    observed, predicted, seconds = [], [], []
    for X, y, X_test, y_test in splits:
        # Built first, so that the limit also reaches the libraries that it loads.
        model = make()
        with threadpool_limits(1), warnings.catch_warnings():
            if is_peer:
                warnings.simplefilter("ignore", ConvergenceWarning)
            # CPU time, so that cached times hardly depend on what else was running.
            start = time.process_time()
            try:
                model.fit(X, y)
            except (ValueError, np.linalg.LinAlgError):
                # BASS stops if rounding makes a variance negative, as on an exact fit.
                if not is_peer:
                    raise
                return Score(np.inf, time.process_time() - start)
            seconds.append(time.process_time() - start)
            predicted.append(model.predict(X_test))
        observed.append(y_test)
    truth = np.concatenate(observed)
    error = float(np.mean((np.concatenate(predicted) - truth) ** 2) / truth.var())
    # A NaN would make the least error of a row depend on the order of the models.
    return Score(np.inf if np.isnan(error) else error, float(np.mean(seconds)))


def measure(
    samples: Mapping[str, Sequence[Sequence[Split]]],
    models: Sequence[str],
    cache: Cache,
    n_jobs: int = 1,
) -> Results:
    """Score the models on each problem, by their median over its seeds.

    `samples` gives the splits of each seed of each problem. Only peers use the cache.
    """
    scores: dict[str, dict[str, list[Score]]] = {name: {} for name in samples}
    labels, fits = [], []
    for name, seeds in samples.items():
        marginals = CASES[name].distributions if name in CASES else None
        for seed, splits in enumerate(seeds):
            digest = fingerprint(splits)
            for model in models:
                if model == "OpenTURNS" and name not in OPENTURNS_CASES:
                    continue
                found = scores[name].setdefault(model, [])
                key = f"{name}/{seed}/{model}/{digest}"
                if model in PEERS and key in cache.entries:
                    found.append(Score(**cache.entries[key]))
                else:
                    labels.append((name, seed, model, key))
                    fits.append(delayed(evaluate)(model, splits, marginals))
    done = Parallel(n_jobs, return_as="generator", batch_size=1)(fits)
    for (name, seed, model, key), score in zip(labels, done, strict=True):
        scores[name][model].append(score)
        if model in PEERS:
            cache.add(key, score._asdict())
        progress = f"{score.error:.1e}, {score.seconds:.2f} s"
        print(f"{name}, seed {seed}, {model}: {progress}", file=sys.stderr)
    return {
        name: {model: Score(*np.median(found, axis=0)) for model, found in row.items()}
        for name, row in scores.items()
        if row
    }


def fit_times(models: Sequence[str], n_seeds: int) -> Results:
    """Time our estimators and LightGBM on 2000 rows of 8 inputs, afresh and in turn."""
    ours = [model for model in models if model in OURS]
    if not ours or "LightGBM" not in models:
        return {}
    samples = {}
    for problem in TIMED_PROBLEMS:
        drawn = [problem.sample(2000, seed) for seed in range(n_seeds)]
        samples[f"2000 x 8, {problem.name}"] = [[(X, y, X, y)] for X, y in drawn]
    return measure(samples, [*ours, "LightGBM"], Cache())
