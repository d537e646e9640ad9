"""Fit a sum of trees to one output: first a draft, and then the finished model."""

from dataclasses import replace

import numpy as np

from .._data.folds import N_INNER_FOLDS
from .._data.sample import BoxFit, Sample
from .._gaussian_process.expansion import fit_gaussian_processes
from .._solvers.local import LocalFit, LocalFitter
from .._solvers.penalties import NULL_PENALTY, risk_factor
from .._solvers.uncertainty import uncertainty_of
from .._uncertainty.calibration import leaf_error_bars
from .mars.consensus import reported_thresholds
from .mars.factors import Knot
from .stacking import weigh
from .stacks import FitContext, Stacks

# With fewer rows a fold has under three, and one sparse expansion is fitted.
_MIN_ROWS = 10
# Budget: no more members are grown if they have this many times the process's error,
# and a threshold is clear if it saves a member that many times its own.
_OUTCLASSED = 10.0
# Rounding: the process's least noise keeps its relative error far above this.
_EXACT = 1e-16
# Tuned: the share of the error between levels that accuracy on the levels may cost.
_COST_BETWEEN = 0.2


def can_be_folded(sample: Sample) -> bool:
    """Tell whether there are rows enough to compare parts on folds."""
    return len(sample.y) >= _MIN_ROWS and sample.n_units >= N_INNER_FOLDS


class SumGrower:
    """Fits the parts that are likely to count at once, and the rest on request.

    One member goes first. If it finds no clear threshold and a smooth process rivals
    it, that process is the whole draft.
    """

    def __init__(self, context: FitContext) -> None:
        self._context, sample, fitter = context, context.sample, context.fitter
        self._single, self._stacks = fitter.fit(fitter.root, sample), None
        if not can_be_folded(sample) or sample.variance <= sample.floor:
            return
        self._stacks = stacks = Stacks(context, [sample], [1.0], 1)
        self._is_finished = False
        self._tried: list[list[Knot]] = []
        stacks.add_members(1)
        losses = [finding.loss for finding in stacks.members[0][0].findings]
        if max(losses, default=0.0) < _OUTCLASSED * stacks.error():
            self._add_processes(stacks, [[]])
        self._lag = _lag_of_members(stacks)
        if self._lag > context.settings.draft_lag:
            stacks.set_members_aside()
        else:
            self._cover_folds(stacks)

    def finish(self) -> None:
        """Add the other members, and perhaps a distilled tree."""
        if not (stacks := self._stacks):
            return
        self._is_finished = True
        if self._lag <= _OUTCLASSED and not stacks.has_members:
            self._cover_folds(stacks)
        if self._lag <= _OUTCLASSED:
            stacks.add_members(self._context.settings.n_members)
        is_additive = self._context.sample.design.is_one_at_a_time
        if not is_additive and (teacher := stacks.train_networks()):
            stacks.add_distilled(teacher)

    def _cover_folds(self, stacks: Stacks) -> None:
        """Grow a member for each fold, and let processes jump where they agree."""
        stacks.add_members(N_INNER_FOLDS)
        self._add_processes(
            stacks, _choices_of_knots(stacks.knots, self._context.sample)
        )
        self._lag = _lag_of_members(stacks)

    def _add_processes(self, stacks: Stacks, choices: list[list[Knot]]) -> None:
        # A process has interactions, which such a design could never refute.
        if self._context.sample.design.is_one_at_a_time or stacks.error() <= _EXACT:
            return
        new = [knots for knots in choices if knots not in self._tried]
        self._tried += new
        for _ in stacks.add_processes([slice(0, 1)], new):
            error = stacks.error()
            self._context.report(f"Gaussian process fitted; held-out error {error:.2g}")

    def fit(self) -> BoxFit:
        """Stack the parts as they stand."""
        sample, stacks, single = self._context.sample, self._stacks, self._single
        if not stacks:
            return _single_expansion(self._context.fitter, single)
        weights, error = weigh(stacks.parts(0), stacks.fair)
        # With few rows to spare, only a fit that holds none out may see the output.
        constant = np.mean(sample.whiten(sample.y)[stacks.fair] ** 2)
        constant /= risk_factor(NULL_PENALTY, sample.n_units)
        margin = self._context.settings.single_margin
        if error > min(constant, margin * single.risk / len(sample.y)):
            return _single_expansion(self._context.fitter, single)
        findings = [m.findings for m in stacks.members[0] if stacks.has_members]
        rows = [
            (f.feature, f.threshold, f.importance, f.agreement)
            for f in reported_thresholds(findings, sample.X)
        ]
        fit = stacks.stacked(0, stacks.parts(0), weights)
        if self._is_finished and self._context.settings.fits_levels:
            fit = _on_levels(fit, self._context)
        return fit._replace(thresholds=np.reshape(rows, (-1, 4)))


def _on_levels(fit: BoxFit, context: FitContext) -> BoxFit:
    """Add a process of the residuals, if the runs share the levels of a design.

    The parts were weighed on withheld levels, and so ignore detail that only a level's
    own runs show. This process is as small as those residuals, and so stays safe.
    """
    sample, model, bars = context.sample, fit.model, fit.model.error_bars
    residual = sample.y - model.combine(sample.X, None)
    size = float(sample.whiten(residual).std())
    is_open = sample.has_levels.any() and not sample.design.is_one_at_a_time
    if not (bars and is_open and size**2 > _EXACT):
        return fit
    outputs, folds = residual[:, None] / size, context.folds[:N_INNER_FOLDS]
    for own in fit_gaussian_processes(sample, outputs, [], folds, is_rough=True):
        if size**2 * (np.mean(own.errors**2) - 1) < _COST_BETWEEN * fit.error:
            added = [replace(e, coef=size * e.coef) for e in own.expansions]
            model = sample.model([*model.expansions, *added])
            padding = (0, 0), (0, model.n_coefficients - bars.contrasts.shape[1])
            bars = bars._replace(contrasts=np.pad(bars.contrasts, padding))
    return fit._replace(model=model.with_error_bars(bars))


def _lag_of_members(stacks: Stacks) -> float:
    """Return the members' error, over the least of any other part."""
    members, *others = (weigh([part], stacks.fair)[1] for part in stacks.parts(0))
    return members / min(others, default=np.inf)


def _choices_of_knots(knots: list[Knot], sample: Sample) -> list[list[Knot]]:
    """Offer the knots, and perhaps those of the continuous inputs alone.

    A polynomial can step between discrete values too, and members cut there even where
    the output only changes by degrees.
    """
    continuous = [knot for knot in knots if not sample.discrete[knot[0]]]
    return [knots] if continuous == knots else [knots, continuous]


def _single_expansion(fitter: LocalFitter, fit: LocalFit) -> BoxFit:
    sample = fitter.sample
    fit = fitter.averaged(fit, sample)
    uncertainty = uncertainty_of(fit, sample)
    model = sample.model([fit.expansion])
    bars = leaf_error_bars(model, [uncertainty], sample)
    # Only the size of its held-out errors is known, so the residuals stand in for them.
    errors = sample.y - sample.evaluate([fit.expansion], sample.X)
    errors *= np.sqrt(max(fit.risk, fit.tse) / (fit.tse or 1.0))
    return BoxFit(model.with_error_bars(bars), uncertainty.size, errors)
