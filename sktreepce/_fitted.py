"""All that a fit leaves behind, in the one record that every analysis reads."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from ._diagnostics import caveats as known
from ._distributions.joint import JointDistribution
from ._model.categories import NO_CATEGORIES, Categories
from ._model.caveat import INDICES, Caveat, in_words
from ._model.interface import Model
from ._model.mixture import Regimes
from ._model.noise import Noise
from ._model.outcome import Outcome
from ._model.runs import RunMap
from ._results.indices import SobolIndices
from ._runtime.parallel import single_threaded_blas
from ._sensitivity.decompose import decompose
from ._sensitivity.shares import Decomposition
from ._uncertainty.error_process import ErrorProcess
from ._uncertainty.limit_state import LimitState, OutcomeState

# Variances that rounding may have changed by a larger share are not called exact.
_EXACT = 1e-6
# A larger sampling error shows in an index's second decimal.
_ROUGH = 0.01


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model, and what is known of its runs. None marks what an old file lacks.

    Attributes
    ----------
    model : Model
        The surrogate, with its error bars and its inputs' distribution.
    held_out_error : float
        The squared error expected on new runs, over the output's variance.
    noise : Noise or None
        The simulator's noise, if it was measured and the model's error bars lack it.
    regimes : Regimes
        Those that the user is told of; by default, one.
    thresholds : ndarray of shape (n_thresholds, 4) or None
        As in `BoxFit`, for an estimator that tests its thresholds on the runs.
    categories, runs, fingerprint, caveats
        The labels by rank, a coarse map of the runs, a summary by which to recognise
        them, and what limits the results.
    original : Model or None
        The model as it was fitted, if ``model`` has another distribution.
    cache : dict
        Results that were computed on first use. It is never saved or copied.
    """

    model: Model
    held_out_error: float | None
    noise: Noise | None = None
    regimes: Regimes = field(default_factory=Regimes)
    thresholds: np.ndarray | None = None
    categories: Categories = NO_CATEGORIES
    runs: RunMap | None = None
    fingerprint: np.ndarray | None = None
    caveats: tuple[Caveat, ...] = ()
    original: Model | None = None
    cache: dict[str, Any] = field(default_factory=dict, init=False)

    @property
    def trained(self) -> Model:
        """The model with the marginals of its fit, in which the runs are mapped."""
        return self.original or self.model

    @property
    def run_map(self) -> RunMap | None:
        """The map of the runs, unless only its outline is kept."""
        return self.runs if self.runs and len(self.runs.y) else None

    def under(self, distribution: JointDistribution) -> "Fitted":
        """Return the record for inputs that have another distribution."""
        model = self.trained.under(distribution)
        return replace(self, model=model, original=self.trained)

    @cached_property
    def decomposition(self) -> Decomposition:
        """The shares of the model's variance."""
        return decompose(self.model)

    @property
    def limit_state(self) -> LimitState:
        """The model as probabilities and the choice of runs see it."""
        kind = OutcomeState if isinstance(self.model, Outcome) else LimitState
        return kind(self.model.decided(), self.run_map, self.original, noise=self.noise)

    @cached_property
    def error_process(self) -> ErrorProcess:
        """The correlation of the model's errors, which needs the map of the runs."""
        assert self.run_map
        return ErrorProcess(self.trained.leading, self.run_map, np.empty(0))

    def known_noise(self, subject: str) -> Noise:
        """Return the noise, or else the even one that the error bars hold."""
        if self.noise:
            return self.noise
        if not (runs := self.run_map):
            raise ValueError(known.lacks_run_map(subject))
        if "noise" not in self.cache:
            with single_threaded_blas():
                process, error = self.error_process, self.held_out_error or 0.0
                self.cache["noise"] = process.even_noise(
                    self.trained, error, runs.n_runs
                )
        return cast(Noise, self.cache["noise"])

    def indices(self, names: tuple[str, ...]) -> SobolIndices:
        """Return the moments and the indices, without a warning."""
        if "sobol" not in self.cache:
            parts = self.decomposition, self.model, names, self.index_warning
            self.cache["sobol"] = SobolIndices._of(*parts)
        return self.cache["sobol"]

    def caveats_on(self, results: str) -> list[Caveat]:
        """Return the fit's caveats that limit one kind of result."""
        return [caveat for caveat in self.caveats if results in caveat.limits]

    def index_warning(self, sampling_error: float = 0.0) -> str | None:
        """Return what a reader of the indices has to be told, if anything."""
        found = self.all_caveats(sampling_error)
        return in_words([caveat for caveat in found if INDICES in caveat.limits])

    def all_caveats(self, sampling_error: float) -> list[Caveat]:
        """Add to the fit's caveats those that come from computing the indices."""
        shares, found = self.decomposition, []
        is_inexact = shares.rounding_error > _EXACT * max(shares.variance, _EXACT)
        for caveat in self.caveats:
            if caveat.kind != "dependent_inputs":
                found.append(caveat)
            elif not (shares.is_constant or is_inexact):
                scale = self.model.scale
                found.append(known.with_variances(caveat, shares.variance, scale))
        if sampling_error > _ROUGH:
            found.append(known.rough_sampling(sampling_error))
        if is_inexact:
            found.append(known.rounding_error(shares.rounding_error, shares.variance))
        elif shares.is_constant:
            found.append(known.NO_VARIANCE)
        return found
