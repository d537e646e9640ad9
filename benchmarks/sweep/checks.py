"""Fit one study, and measure what must hold for it."""

import copy
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.model_selection import cross_val_predict

from sktreepce import DesignKFold
from sktreepce._laws.laws import AtomicLaw
from sktreepce._model.mixture import Mixture

from .brute_force import Rule, empirical_rule, law_rule, on_grid
from .studies import Study

MAX_GRID = 40_000
TOLERANCE = 1e-6
SAMPLED_MOMENTS = 0.01


class Outcome(NamedTuple):
    """What a study gave. Errors are relative MSEs; NaN stands for not measured.

    ``mismatch`` is the largest gap between the exact moments or indices and brute
    force, less the quadrature's own error; ``whole`` tells that no law was thinned for
    it. ``warnings`` are the model's and ``blind_spots`` the splitter's.
    """

    error: float
    peer_error: float
    mismatch: float
    whole: bool
    estimate: float
    warnings: list[str]
    blind_spots: list[str]

    @property
    def is_inexact(self) -> bool:
        """Whether the exact moments or indices differ from brute force."""
        return not self.mismatch <= TOLERANCE

    @property
    def is_wild(self) -> bool:
        """Whether the error is above both 1 and twice ExtraTrees'."""
        return not self.error <= max(1.0, 2 * self.peer_error)

    @property
    def is_flattered(self) -> bool:
        """Whether cross-validation shows under a third of a real error, in silence."""
        too_low = self.error > 0.01 and self.estimate < self.error / 3
        return too_low and not self.blind_spots


def _relative_mse(predicted: np.ndarray, y: np.ndarray) -> float:
    return float(np.mean((predicted - y) ** 2) / y.var())


def run_study(study: Study, validate: bool = True, integrate: bool = True) -> Outcome:
    """Fit the study's estimator and ExtraTrees; the two flags skip the slow checks."""
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        model = study.model().fit(study.X, study.y)
        assert np.isfinite(model.sobol_indices_.variance)
    peer = ExtraTreesRegressor(random_state=0).fit(study.X, study.y)
    error, peer_error = (
        _relative_mse(fitted.predict(study.X_new), study.y_new)
        for fitted in (model, peer)
    )
    estimate, mismatch, whole = np.nan, 0.0, False
    with warnings.catch_warnings(record=True) as blind:
        warnings.simplefilter("always")
        n_splits = min(5, _most_folds(study.X))
        folds = list(DesignKFold(n_splits).split(study.X))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        if validate and error > 0.01:
            held_out = cross_val_predict(study.model(), study.X, study.y, cv=folds)
            estimate = _relative_mse(held_out, study.y)
        if integrate:
            mismatch, whole = _mismatch(model, study)
    messages = (
        [str(warning.message) for warning in caught] for caught in (told, blind)
    )
    return Outcome(error, peer_error, mismatch, whole, estimate, *messages)


def _most_folds(X: np.ndarray) -> int:
    """Return 5, or fewer if the design has too few blocks, as a user would be told."""
    for n_splits in (5, 4, 3):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                next(DesignKFold(n_splits).split(X))
        except ValueError:
            continue
        return n_splits
    return 2


def _mismatch(model: Any, study: Study) -> tuple[float, bool]:
    """Compare with brute force, after thinning the laws that the grid has no room for.

    The inputs take turns in keeping their whole law.
    """
    rng, fitted = np.random.default_rng(study.seed), model._model
    if isinstance(fitted, Mixture) and fitted.box_sum:
        fitted = fitted.box_sum
    # No quadrature follows an oblique jump, so a sampled model gets the runs' values.
    is_sampled = isinstance(fitted, Mixture)
    declared = study.declared and not is_sampled
    laws, room, whole = list(fitted.laws), MAX_GRID, declared == study.declared
    fine: dict[int, Rule] = {}
    coarse: dict[int, Rule] = {}
    for rank, j in enumerate(rng.permutation(len(laws)).tolist()):
        fine[j] = coarse[j] = empirical_rule(study.X[:, j])
        if declared != study.declared:
            laws[j] = AtomicLaw.from_sample(study.X[:, j])
        if declared:
            bases = [expansion.bases[j] for expansion in fitted.expansions]
            breaks = np.unique([(*basis.interval, *basis.trusted) for basis in bases])
            fine[j], coarse[j] = (law_rule(study.laws[j], breaks, k) for k in (12, 8))
        if rank and len(fine[j][0]) > room:
            values = np.unique(study.X[:, j])
            size = min(int(room ** (1 / (len(laws) - rank)) + 0.6), room, len(values))
            atoms = np.sort(rng.choice(values, max(size, 1), replace=False))
            fine[j] = coarse[j] = empirical_rule(atoms)
            laws[j], whole = AtomicLaw(*fine[j], laws[j].reach, laws[j].warp), False
        room //= len(fine[j][0])
    if not whole:
        model = copy.copy(model)
        model._model = replace(fitted, laws=tuple(laws))

    def brute(rules: dict[int, Rule]) -> np.ndarray:
        return np.hstack(on_grid(model, [rules[j] for j in range(len(laws))]))

    exact, expected = model.sobol_indices_, brute(fine)
    variances = exact.variance * np.hstack([1.0, exact.first_order, exact.total_order])
    # A constant model is compared on the scale of the data.
    scale = max(expected[1], 1e-12 * study.y.var())
    gaps = np.abs(np.append(exact.mean, variances) - expected)
    if is_sampled:
        # Five standard errors of an index; the moments come from fewer points.
        gaps[:2] -= SAMPLED_MOMENTS * np.array([scale**0.5, scale])
        shares = np.append(exact.first_order, exact.total_order)
        gaps[2:] = np.abs(shares * expected[1] - expected[2:])
        gaps[2:] -= 2.5 * exact.sampling_error * scale
    if declared:
        slack = 5 * np.abs(brute(coarse) - expected)
        gaps -= np.append(slack[0], np.full(len(variances), slack[1:].max()))
    return float(max(gaps[0] / scale**0.5, gaps[1:].max() / scale, 0.0)), whole
