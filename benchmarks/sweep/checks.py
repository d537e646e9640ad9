"""Analyse one study as the command does, and compare what it says with the truth."""

import tempfile
import warnings
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier
from sklearn.ensemble import ExtraTreesRegressor

import sktreepce
from sktreepce._command.fitting.findings import Findings, investigate
from sktreepce._command.fitting.models import plan_jobs
from sktreepce._command.study.loading import make_study
from sktreepce._command.study.roles import Choices
from sktreepce._command.tables.columns import Column, Source
from sktreepce._command.tables.table import Table

from ..compiled import SANITIZERS
from ..designs import Array
from ..exporting import mismatches
from . import truth
from .brute_force import mismatch
from .studies import RANDOM_DESIGNS, Study

TOLERANCE = 1e-6
CHECKS = ("brute-force", "calibration", "export")
EXPORT_TOLERANCE = 1e-9
# The shares of the outputs that lie below a threshold whose probability is asked for.
_LEVELS = (0.5, 0.9, 0.99)
# The fresh points at which the simulator is drawn, and the draws.
_N_DRAWN = 200


class Interval(NamedTuple):
    """A true probability, what was said of it, and whether that came with a warning."""

    is_at_plateau: bool
    truth: float
    low: float
    high: float
    is_warned: bool

    @property
    def holds(self) -> bool:
        """Whether it holds the truth, which is itself sampled."""
        error = np.sqrt(self.truth * (1 - self.truth) / truth.N_POINTS)
        return bool(self.low - error <= self.truth <= self.high + error)


class Outcome(NamedTuple):
    """What a study gave. Errors are relative MSEs.

    ``error`` and ``peer_error`` are those within the runs' ranges, without noise, and
    ``whole_error`` is that under the whole distributions. ``estimate`` is
    cross-validation's, and ``held_out`` the model's own. ``mismatch`` is the largest
    gap between the exact moments or indices and brute force, less the quadrature's own
    error, if they were compared. ``index_error`` is the largest between the total
    indices and the simulator's. ``is_smooth`` and ``has_jump`` describe the simulator,
    and ``claims`` counts the thresholds and rules that were reported. ``draws_hold`` is
    the share of the outputs at fresh points that lie in the middle 95% of joint draws.
    ``calibrated`` tells of each input whether a calibration to a fresh run finds it.
    ``export_gap`` is the largest between the exported code and ``predict``.
    """

    seed: int
    about: str
    design: str
    estimator: str
    noise: float
    error: float
    peer_error: float
    whole_error: float
    estimate: float
    held_out: float
    mismatch: float | None
    index_error: float
    meets_every_regime: bool
    verdict: str
    caveats: list[str]
    model_caveats: list[str]
    is_blind: bool
    is_smooth: bool
    has_jump: bool
    claims: int
    finds_jump: bool
    intervals: list[Interval]
    draws_hold: float | None
    calibrated: Sequence[bool] = ()
    export_gap: float | None = None

    @property
    def is_inexact(self) -> bool:
        """Whether the exact moments or indices differ from brute force."""
        return not (self.mismatch is None or self.mismatch <= TOLERANCE)

    @property
    def is_misexported(self) -> bool:
        """Whether the exported code differs from ``predict``."""
        return not (self.export_gap is None or self.export_gap <= EXPORT_TOLERANCE)

    @property
    def is_wild(self) -> bool:
        """Whether the error is above both 1 and twice ExtraTrees'."""
        return not self.error <= max(1.0, 2 * self.peer_error)

    def is_flattered_by(self, estimate: float) -> bool:
        """Tell whether an estimate shows under a third of a real error, in silence."""
        real = (self.error + self.noise**2) / (1 + self.noise**2)
        return real > 0.01 and estimate < real / 3 and not self.is_blind

    @property
    def is_accurate(self) -> bool:
        """Whether the surrogate is as good as a "Yes" promises."""
        return self.whole_error <= 0.1 and self.index_error <= 0.05

    @property
    def is_false_yes(self) -> bool:
        """Whether it got a "Yes" that it should not have, with a run in each regime."""
        return (
            self.verdict == "good" and self.meets_every_regime and not self.is_accurate
        )

    @property
    def is_clean(self) -> bool:
        """Whether the runs are a plain sample, without noise."""
        return self.design in RANDOM_DESIGNS and not self.noise


def run_study(study: Study, skipped: Collection[str] = ()) -> Outcome:
    """Analyse the study, fit ExtraTrees, and make the `CHECKS` that are not skipped."""
    findings = _analyse(study)
    model, is_field = findings.found.model, findings.is_field
    peer = ExtraTreesRegressor(random_state=0).fit(study.X, study.y, study.weights)
    X, (far, weights) = truth.draw_inputs(study, 2), truth.weighted_inputs(study, 2)
    index_errors = findings.found.indices.total_order - truth.total_indices(study)
    claims, finds_jump = _claims(findings, study)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        held_out = model.held_out_error_
        is_product = not findings.found.is_dependent
        is_integrated = (
            "brute-force" not in skipped
            and is_product
            and not (is_field or study.categorical or findings.is_binary)
        )
        gap = mismatch(model, study) if is_integrated else None
    return Outcome(
        *(study.seed, str(study), study.design, study.estimator, study.noise),
        _relative_mse(_mean(model, _labelled(study, study.X_new)), study.y_new),
        _relative_mse(peer.predict(study.X_new), study.y_new),
        _relative_mse(
            _mean(model, _labelled(study, far)), study.simulate(far), weights
        ),
        findings.validation.error,
        held_out,
        gap,
        float(np.abs(index_errors).max()),
        truth.meets_every_regime(study),
        findings.verdict,
        [caveat.kind for caveat in findings.caveats],
        [caveat.kind for caveat in model.caveats_ if "indices" in caveat.limits],
        findings.has_blind_spots,
        study.simulator.breaks is None,
        bool(study.simulator.jumps_in),
        claims,
        finds_jump,
        [] if is_field else _intervals(model, study, study.simulate(X)),
        None if findings.is_binary else _share_held_by_draws(model, study),
        []
        if findings.is_binary or "calibration" in skipped
        else _calibrated(model, study),
        None if "export" in skipped else _export_gap(model),
    )


def _export_gap(model: Any) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return max(mismatches(model, Path(folder), SANITIZERS))


def _mean(model: Any, X: Array) -> Array:
    return model.predict_proba(X)[:, 1] if is_classifier(model) else model.predict(X)


def _share_held_by_draws(model: Any, study: Study) -> float:
    X = study.X_new[:_N_DRAWN]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        draws, y = model.sample_y(_labelled(study, X), _N_DRAWN), study.simulate(X)
    (low, high), rounding = np.quantile(draws, [0.025, 0.975], -1), 1e-9 * y.std()
    return float(np.mean((low - rounding <= y) & (y <= high + rounding)))


def _calibrated(model: Any, study: Study) -> list[bool]:
    """Measure a fresh run at five values of its last input, and infer the others."""
    X, rng = np.repeat(study.X_new[:1], 5, axis=0), np.random.default_rng(study.seed)
    at = {}
    # The last input may be one of those that are linked.
    if not (study.link and X.shape[1] == 2):
        X[:, -1] = study.X_new[:5, -1]
        at = {X.shape[1] - 1: _labelled(study, X)[:, -1]}
    noise = 0.02 * study.y_new.std()
    observed = rng.normal(study.simulate(X), noise)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        found = sktreepce.calibrate(model, observed, noise, at=at)
    truth, (low, high) = X[0, : len(found.feature_names)], found.interval
    is_held = (low <= truth) & (truth <= high) & (not found.conflicts)
    return list(map(bool, is_held[~np.isnan(low)]))


def _relative_mse(predicted: Array, y: Array, weights: Array | None = None) -> float:
    mean = partial(np.average, axis=0, weights=weights)
    return float(np.sum(mean((predicted - y) ** 2)) / np.sum(mean((y - mean(y)) ** 2)))


def _labelled(study: Study, X: Array) -> Array:
    """Return the rows with a word for each label, as a table has them."""
    table = X.astype(object) if study.categorical else X
    for j in study.categorical:
        table[:, j] = [f"kind {code:.0f}" for code in X[:, j]]
    return table


def _analyse(study: Study) -> Findings:
    """Give the command the study, and have it fit the estimator."""
    Y = study.y.reshape(len(study.y), -1)
    names = [f"x{j}" for j in range(len(study.marginals))]
    outputs = [f"y_{k}" for k in range(Y.shape[1])]
    source = Source("sweep", np.arange(len(Y)))
    cells = [*_labelled(study, study.X).T.tolist(), *Y.T.tolist()]
    pairs = zip(names + outputs, cells, strict=True)
    table = Table([Column(name, "", own, source) for name, own in pairs])
    if is_weighted := study.weights is not None:
        table.columns.append(Column("w", "", study.weights.tolist(), source))
    marginals = dict(zip(names, study.marginals, strict=True))
    for j in study.categorical:
        codes = range(int(study.marginals[j].support()[1]) + 1)
        marginals[names[j]] = {f"kind {code}": 1 / len(codes) for code in codes}
    stated = study.link.stated if study.link else {}
    declared = sktreepce.InputDistribution(
        marginals if study.declared else {}, **stated
    )
    choices = Choices(outputs, names, distributions=declared, weights="w" * is_weighted)
    runs = make_study(table, choices, False)
    (job,) = plan_jobs(runs, None, None)
    shared = ("distributions", "categorical_features")
    model = study.model().set_params(**{k: getattr(job.model, k) for k in shared})
    return investigate(runs, [job._replace(model=model)], None, 1, False)[0]


def _claims(findings: Findings, study: Study) -> tuple[int, bool]:
    """Count the thresholds and rules on numbers, and tell whether one is the jump."""
    model, wanted = findings.found.model, {f"x{j}" for j in study.simulator.jumps_in}
    labelled = {f"x{j}" for j in study.categorical}
    claimed = [{own.input} for own in findings.found.structure.thresholds]
    for formula in model._fitted.regimes.formulas:
        claimed.append({f"x{j}" for j in formula.axes.inputs})
    n_claims = sum(bool(inputs - labelled) for inputs in claimed)
    return n_claims, any(wanted <= inputs for inputs in claimed)


def _intervals(model: Any, study: Study, y: Array) -> list[Interval]:
    """Ask for the probability of passing a quantile, and of leaving any plateau."""
    level = np.quantile(y, _LEVELS[study.seed % len(_LEVELS)], method="lower")
    # Between two outputs, since a discrete one has no definite side at its own value.
    above = y[y > level + 1e-6 * y.std()]
    asked = [((level + above.min()) / 2, "upper", False)] if len(above) else []
    # With noise, no run rests on the plateau.
    if (value := study.simulator.plateau) is not None and not study.noise:
        asked.append((value, "upper" if value <= y.min() else "lower", True))
    found = []
    for threshold, tail, is_at_plateau in asked:
        with warnings.catch_warnings(record=True, action="always") as told:
            result = sktreepce.exceedance_probability(model, threshold, tail=tail)
        share = np.mean(y > threshold if tail == "upper" else y < threshold)
        found.append(Interval(is_at_plateau, share, *result.interval, bool(told)))
    return found
