"""All that is found out about a study, with a verdict on each surrogate."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from ..._data.weights import normalised, weights_of, whitened
from ..._diagnostics.caveats import lost_outputs
from ..._model.caveat import ERRORS, PROBABILITIES, Caveat
from ..._results.pointwise import POOR_ERROR
from ..._wrappers.surrogate import unwrap
from ..console import run_all
from ..study.dependence import distributions_of, estimation_caveat
from ..study.study import Study
from ..words import percent
from .examination import NEGLIGIBLE_SHARE, Examination, examine
from .models import Job
from .noise import Separation, in_words, separate
from .shortfalls import validation_caveats
from .tails import NO_LIMITS, Failure, Limits
from .validation import (
    Validation,
    make_folds,
    refit,
    validate,
)

# Relative errors up to which a surrogate is good, and from which it is poor.
GOOD_ERROR, POOR = 0.07, 0.2
# One run on the wrong side of a boundary is a whole miss, so outcomes are poor later.
POOR_OUTCOMES = 0.5
# The folds' error may be this large if the fit to all the runs expects a good one.
FAIR_ERROR = 0.1
# Tuned: a total index that the folds shift by less is seldom off by 0.05.
_SETTLED_SHIFT = 0.02
# An index is rough if its interval reaches this far from it.
_ROUGH_INDEX = 0.15
# What a user of the command can do, where the library advises its own callers.
_ADVICE = {
    "unvisited_mass": "Check the file of distributions, or add runs there.",
    "heavy_tails": "Add runs in the tails, or bound the distributions.",
    "dependent_inputs": "--distributions can state correlations and constraints.",
    "few_levels": "Add runs between the levels.",
    "chosen_runs": "Declare the distributions with --distributions.",
    "undeclared_constraint": "State it in the file of distributions.",
    "no_plateau": "--model regime keeps such a limit.",
    "wrong_sign": "To avoid that, analyse the output's logarithm.",
}
# The caveats on a table and its validation that also limit a probability.
_OF_TAILS = ("table_fault", "table", "poor_fit", "short_error_bars", "few_runs")
VERDICTS = {
    "good": "Yes",
    "caution": "With care",
    "poor": "No",
    "check": "Not before the table is checked",
}


@dataclass(frozen=True, eq=False)
class Findings:
    """What holds for one model: of one output, or of a field."""

    study: Study
    job: Job
    found: Examination
    validation: Validation
    fold_caveat: Caveat | None

    @property
    def is_field(self) -> bool:
        """Whether it has several outputs."""
        return self.job.y.ndim > 1

    @property
    def title(self) -> str:
        """The output's name and unit, or the ends of a field's names."""
        names = self.job.names
        return (
            f"{names[0]} to {names[-1]}"
            if self.is_field
            else self.study.titled(names[0])
        )

    @cached_property
    def rmse(self) -> np.ndarray:
        """Each output's root mean squared error on unseen runs."""
        own = self.validation
        weights = weights_of(normalised(self.job.weights), own.tested)
        residuals = np.atleast_2d(whitened(own.observed - own.predicted, weights).T)
        return np.asarray(
            np.hypot.reduce(residuals, axis=1) / residuals.shape[1] ** 0.5
        )

    @property
    def spreads(self) -> np.ndarray:
        """Each output's standard deviation."""
        return self.found.spreads

    @cached_property
    def errors(self) -> np.ndarray:
        """Each output's relative error, or NaN if it is constant."""
        return (self.rmse / np.where(self.spreads > 0, self.spreads, np.nan)) ** 2

    @property
    def pairs(self) -> list[tuple[str, str, float]]:
        """The pairs of inputs that interact, the strongest first."""
        if (shares := self.found.pairs) is None:
            return []
        names = self.study.names
        pairs = combinations(range(len(names)), 2)
        found = [(names[i], names[j], float(shares[i, j])) for i, j in pairs]
        least = max(NEGLIGIBLE_SHARE / 2, shares.sampling_error)
        return sorted((pair for pair in found if pair[2] >= least), key=lambda p: -p[2])

    @property
    def _told(self) -> set[str]:
        """The kinds of the model's caveats for which the study has better words."""
        crashes = self.found.crashes
        return {
            "failure_code",
            *["undeclared_constraint"] * bool(crashes and crashes.rule),
        }

    @property
    def has_equal_runs(self) -> bool:
        """Whether they have no weights, so that one error bar suits them all."""
        return normalised(self.job.weights) is None

    @cached_property
    def caveats(self) -> list[Caveat]:
        """All that limits the results: in the table, the model and its validation."""
        study = self.study
        faults = [Caveat("table_fault", text) for text in study.faults]
        cautions = [Caveat("table", text) for text in study.cautions]
        # The study names the lines that hold a code, unless the user vouches for them.
        own = [caveat for caveat in self.found.caveats if caveat.kind not in self._told]
        own += filter(None, [self.fold_caveat])
        if self.is_field:
            own += filter(
                None, [lost_outputs(self.job.names, self.errors > POOR_ERROR)]
            )
        own += filter(None, [estimation_caveat(study)])
        return [*faults, *_advised(own), *cautions, *validation_caveats(self)]

    @cached_property
    def failures(self) -> list[Failure]:
        """The probability of passing each threshold."""
        # The model's own caveats are known by threshold, and a sample's limit is too.
        modelled = {caveat.kind for caveat in self.found.caveats} - {"dependent_inputs"}
        shared = [
            caveat
            for caveat in self.caveats
            if caveat.kind in _OF_TAILS
            or (PROBABILITIES in caveat.limits and caveat.kind not in modelled)
        ]
        told = {*self._told, "dependent_inputs"}
        return [
            Failure(
                found,
                self.job.names[0],
                self.job.y,
                self.validation,
                shared
                + _advised([caveat for caveat in own if caveat.kind not in told]),
                self._has_distributions,
                bounds,
                bool(self.noise),
            )
            for found, own, bounds in self.found.tails.exceedances
        ]

    @property
    def is_binary(self) -> bool:
        """Whether the output has two values, and the model gives their chances."""
        return bool(is_classifier(self.job.model))

    @property
    def brier(self) -> float:
        """The mean squared error of those chances on unseen runs."""
        return float((self.rmse[0] / np.ptp(self.job.y)) ** 2)

    @property
    def n_wrong(self) -> int:
        """The unseen runs whose outcome had been the less likely one."""
        own = self.validation
        return int(
            np.sum(np.abs(own.observed - own.predicted) > np.ptp(self.job.y) / 2)
        )

    @cached_property
    def noise(self) -> Separation | None:
        """The simulator's noise, if the runs tell it from the surrogate's misfit."""
        model, found = unwrap(self.found.model), self.found
        return separate(self.study, model, self.validation, self.spreads, found.scatter)

    @property
    def noise_sentences(self) -> list[str]:
        """What is known of that noise."""
        about = self.found.scatter, self.study.names, self.is_field
        return [*in_words(self.noise, *about)] if self.noise else []

    @property
    def rests_on_noise(self) -> bool:
        """Whether the error is small only once the noise is taken out, if at all."""
        return bool(self.noise) and not self._explains_runs

    @property
    def misfit(self) -> float:
        """The relative error that the verdict is on."""
        return (
            self.noise.misfit
            if self.noise and self.rests_on_noise
            else self.validation.error
        )

    @property
    def is_poor(self) -> bool:
        """Whether that error is too large for any use."""
        return not self.misfit <= (POOR_OUTCOMES if self.is_binary else POOR)

    @property
    def is_accurate(self) -> bool:
        """Whether the error is small, or else the misfit of a noisy mean."""
        if not (self.noise and self.rests_on_noise):
            return self._explains_runs
        return self.misfit <= min(GOOD_ERROR, FAIR_ERROR - self.noise.margin)

    @property
    def _explains_runs(self) -> bool:
        """Whether the error is small.

        Folds overstate it at a jump, which each places without a fifth of the runs. So
        the model's own figure has a say.
        """
        error, own = self.validation.error, self.found.own_error
        return error <= (FAIR_ERROR if own <= GOOD_ERROR else GOOD_ERROR)

    @property
    def is_settled(self) -> bool:
        """Whether the folds agree on the total indices."""
        return bool(self.validation.shifts.max() <= _SETTLED_SHIFT)

    @property
    def _index_margin(self) -> float:
        leading, own = self.found.shares.values[-1], self.validation
        return float(np.max([own.high[-1] - leading, leading - own.low[-1]]))

    @property
    def _has_distributions(self) -> bool:
        return all(marginal is not None for marginal in self.study.marginals)

    @property
    def has_blind_spots(self) -> bool:
        """Whether the design hides part of the error from cross-validation."""
        return any(ERRORS in caveat.limits for caveat in self.caveats)

    @property
    def verdict(self) -> str:
        """A key of `VERDICTS`."""
        if self.study.faults:
            return "check"
        if self.is_poor:
            return "poor"
        # The verdict is on predictions and indices.
        is_limited = any(own.limits != (PROBABILITIES,) for own in self.caveats)
        return "good" if self.is_accurate and not is_limited else "caution"

    @property
    def reason(self) -> str:
        """Why that is the verdict."""
        error = self.validation.error
        subject = "the outputs" if self.is_field else self.job.names[0]
        accuracy = (
            "On runs that it had not seen, the surrogate explains "
            f"{percent(1 - error)} of the variation of {subject}."
        )
        if not error < 1:
            accuracy = (
                "On runs that it had not seen, the surrogate does no better than the "
                f"average of {subject}."
            )
        if self.study.faults:
            return f"{accuracy} But this means little if the warning holds."
        if self.noise and self.rests_on_noise:
            accuracy += f" But {percent(self.noise.share)} of that variation "
            accuracy += "is" if self.noise.is_repeated else "looks like"
            explained = percent(max(1 - self.misfit, 0.0))
            accuracy += " the simulator's own noise. Of the variation of the mean, it "
            accuracy += f"explains about {explained}."
            if self.misfit <= GOOD_ERROR and not self.is_accurate:
                accuracy += " With so much noise, that figure is itself rough."
        elif self.is_binary:
            n_tested = len(self.validation.tested)
            accuracy += (
                f" It had the outcome of {self.n_wrong} of those {n_tested} runs wrong."
            )
            if not (self.is_accurate or self.is_poor):
                accuracy += " That will rank the inputs, but leaves many outcomes open."
        elif self.is_accurate and error > GOOD_ERROR:
            own = percent(1 - self.found.own_error)
            accuracy += f" Fitted to all the runs, it expects to explain {own}."
        elif GOOD_ERROR < error <= POOR:
            accuracy += " That will rank the inputs, but single predictions are rough."
        if self.is_accurate and self.is_settled and self._index_margin > _ROUGH_INDEX:
            accuracy += " Some indices are rough, as their intervals show."
            if not self._has_distributions:
                accuracy += (
                    " They are those of inputs spread as in these runs; "
                    "--distributions declares another spread."
                )
        return accuracy + " Mind the caveats." * bool(self.caveats)


def _advised(caveats: list[Caveat]) -> list[Caveat]:
    return [replace(own, advice=_ADVICE.get(own.kind, "")) for own in caveats]


def investigate(
    study: Study,
    jobs: list[Job],
    seed: int | None,
    n_jobs: int | None,
    has_figures: bool,
    limits: Limits = NO_LIMITS,
) -> list[Findings]:
    """Fit every model and every fold, side by side."""
    (folds, fold_caveat), X = make_folds(study, seed), study.X
    # The longest tasks go first.
    tasks: list[Any] = [
        partial(examine, job, study, has_figures, limits) for job in jobs
    ]
    tasks += [
        partial(refit, job, distributions_of(study, fold[0]), X, fold)
        for job in jobs
        for fold in folds
    ]
    results, findings = run_all(tasks, n_jobs), []
    refits = iter(results[len(jobs) :])
    for job, found in zip(jobs, results, strict=False):
        own = [next(refits) for _ in folds]
        validation = validate(
            found.model,
            found.rough,
            found.shares,
            study,
            job.y,
            found.spreads,
            folds,
            own,
        )
        findings.append(Findings(study, job, found, validation, fold_caveat))
    return findings
