"""Fit a box model, or a Gaussian process, to a transformed output."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.folds import inner_folds
from .._data.sample import BoxFit, Sample, spread_rows
from .._data.weights import Weights, mean_and_spread, normalised, weights_of, whitened
from .._distributions.marginals import AtomicMarginal
from .._ensemble.cross_fit import MAX_ROWS, CrossFit
from .._model.boundary import Formula, Profile
from .._model.link import Link
from .._model.mixture import Expert, with_formulas
from .._solvers.penalties import optimism
from .transforms import Transforms, bounded

# Budget: an expert gets the profiles in place of the formulas if their ridge fit has
# less than this error, or turns out this many times as accurate as the expert.
_SHARP, _SHARPER = 1e-5, 5.0

FitBox = Callable[[Sample], BoxFit]


class Trained(NamedTuple):
    """An expert, and what it predicted for each of its rows when that was held out."""

    expert: Expert
    held_out: np.ndarray


def train_expert(
    sample: Sample,
    y: np.ndarray,
    rows: np.ndarray,
    transforms: Transforms,
    fit_box: FitBox,
    tries_profiles: bool,
) -> Trained:
    """Fit some of a sample's rows; ``y`` is its output in the user's units."""
    link, directions, _, leak = transforms
    leak = leak if tries_profiles else None
    profiles = tuple(direction.profile for direction in directions)
    formulas = tuple(p.formula for p in profiles if len(p.formula.coef) > 1)
    # The formulas were fitted to the held-out rows too.
    n_weights = sum(len(formula.coef) - 1 for formula in formulas)
    flattery = optimism(n_weights, sample.design.n_units(rows))
    train = partial(_train, sample, y, rows, link, fit_box, flattery)
    # Polynomials follow a profile badly where it levels off, or is steep.
    if leak is not None and transforms.error < _SHARP:
        return train(profiles, leak)
    trained = train(formulas, 0.0)

    def error(own: Trained) -> float:
        return _relative_error(own.held_out, y[rows], weights_of(sample.weights, rows))

    if leak is not None and _SHARPER * transforms.error < error(trained):
        trained = min(trained, train(profiles, leak), key=error)
    return trained


def train_process(
    sample: Sample,
    y: np.ndarray,
    inputs: np.ndarray,
    link: Link,
    is_hopeless: Callable[[np.ndarray], bool],
    rng: np.random.Generator,
) -> Trained | None:
    """Fit a process on some inputs, unless its first member's predictions rule it out.

    Of very many rows it takes a part. The others get no held-out prediction.
    """
    rows, t = spread_rows(len(y), MAX_ROWS), link.forward(y)
    own = sample.take(rows).with_output(t[rows])
    fit = CrossFit(own, inputs, inner_folds(own, rng), rng)

    def held_out(n_members: int | None) -> np.ndarray:
        errors = np.full(len(y), np.nan)
        errors[rows] = fit.errors(n_members)
        return t - own.scale * errors

    if is_hopeless(bounded(link, y, 0.1).inverse(held_out(1))):
        return None
    predicted = held_out(None)
    return _linked(Expert(fit.process(), link), predicted, y, sample.weights)


def _relative_error(predicted: np.ndarray, y: np.ndarray, weights: Weights) -> float:
    span = np.ptp(y) or 1.0
    errors = whitened((y - predicted) / span, normalised(weights))
    return float(
        np.nanmean(errors**2) / (mean_and_spread(y / span, weights)[1] or 1.0) ** 2
    )


def _train(
    sample: Sample,
    y: np.ndarray,
    rows: np.ndarray,
    link: Link,
    fit_box: FitBox,
    flattery: float,
    formulas: tuple[Formula | Profile, ...],
    leak: np.ndarray | float,
) -> Trained:
    """Fit with more inputs, whose fit to the same rows flatters the held-out errors."""
    X, y, design = (
        with_formulas(sample.X[rows], formulas),
        y[rows],
        sample.design.take(rows),
    )
    t, extra = link.forward(y), np.zeros(len(formulas), dtype=bool)
    # A regime, like a formula, fills only part of its box, and so will new runs.
    is_part = bool(formulas) or len(rows) < len(sample.y)
    marginals = (
        tuple(map(AtomicMarginal.from_sample, X.T)) if is_part else sample.marginals
    )
    design = replace(design, stepped=np.append(design.stepped, extra))
    discrete, is_dependent = np.append(sample.discrete, extra), sample.is_dependent
    own = Sample.standardised(
        X,
        t,
        marginals,
        design,
        discrete,
        is_part or is_dependent,
        weights_of(sample.weights, rows),
    )
    model, _, errors, _ = fit_box(own)

    assert model.error_bars
    bars = model.error_bars
    floor = bars.floor * flattery + float(np.mean(own.whiten(leak + 0 * y) ** 2))
    # The bars are for a row of the table's mean weight, and not of this regime's.
    unit = 1.0 if sample.weights is None else float(sample.weights[rows].mean())
    bars = bars._replace(floor=unit * floor, contrasts=unit**0.5 * bars.contrasts)
    model = model.with_error_bars(bars)
    held_out = t - model.scale * (errors * flattery**0.5 + leak)
    return _linked(Expert(model, link, formulas), held_out, y, own.weights)


def _linked(
    expert: Expert, held_out: np.ndarray, y: np.ndarray, weights: Weights
) -> Trained:
    """Bound an expert's link, and take its held-out predictions through it."""
    error = _relative_error(bounded(expert.link, y, 0.1).inverse(held_out), y, weights)
    link = bounded(expert.link, y, error**0.5)
    return Trained(expert._replace(link=link), link.inverse(held_out))
