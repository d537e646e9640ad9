"""Fit a sum of trees to one output: first a draft, and then the finished model."""

import numpy as np

from .._data.folds import N_INNER_FOLDS
from .._data.sample import BoxFit, Sample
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
# Tuned: the single expansion's risk is no held-out error, so it must win by this much.
_DECISIVE = 10.0
# Budget: no more members are grown if they have this many times the process's error.
_OUTCLASSED = 10.0
# Rounding: the process's least noise keeps its relative error far above this.
_EXACT = 1e-16


def can_be_folded(sample: Sample) -> bool:
    """Tell whether there are rows enough to compare parts on folds."""
    return len(sample.y) >= _MIN_ROWS and sample.n_units >= N_INNER_FOLDS


class SumGrower:
    """Fits a member for each fold and the process at once, and the rest on request."""

    def __init__(self, context: FitContext) -> None:
        self._context, sample, fitter = context, context.sample, context.fitter
        self._single, self._stacks = fitter.fit(fitter.root, sample), None
        if not can_be_folded(sample) or sample.y.var() <= sample.floor:
            return
        self._stacks = stacks = Stacks(context, [sample], [1.0], 1)
        stacks.add_members(N_INNER_FOLDS)
        # The other parts have interactions, which such a design could never refute.
        if not sample.design.is_one_at_a_time and stacks.error() > _EXACT:
            choices = _choices_of_knots(stacks.knots, sample)
            for _ in stacks.add_processes([slice(0, 1)], choices):
                context.report(
                    f"Gaussian process fitted; held-out error {stacks.error():.2g}"
                )

    def finish(self) -> None:
        """Add the other members, and perhaps a distilled tree."""
        if not (stacks := self._stacks):
            return
        members, *others = (weigh([part], stacks.fair)[1] for part in stacks.parts(0))
        if members <= _OUTCLASSED * min(others, default=np.inf):
            stacks.add_members(self._context.settings.n_members)
        is_additive = self._context.sample.design.is_one_at_a_time
        if not is_additive and (teacher := stacks.train_networks()):
            stacks.add_distilled(teacher)

    def fit(self) -> BoxFit:
        """Stack the parts as they stand."""
        sample, stacks, single = self._context.sample, self._stacks, self._single
        if not stacks:
            return _single_expansion(self._context.fitter, single)
        weights, error = weigh(stacks.parts(0), stacks.fair)
        # With few rows to spare, only a fit that holds none out may see the output.
        constant = np.mean(sample.y[stacks.fair] ** 2)
        constant /= risk_factor(NULL_PENALTY, sample.n_units)
        if error > min(constant, _DECISIVE * single.risk / len(sample.y)):
            return _single_expansion(self._context.fitter, single)
        findings = [member.findings for member in stacks.members[0]]
        rows = [
            (f.feature, f.threshold, f.importance, f.agreement)
            for f in reported_thresholds(findings, sample.X)
        ]
        fit = stacks.stacked(0, stacks.parts(0), weights)
        return fit._replace(thresholds=np.reshape(rows, (-1, 4)))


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
