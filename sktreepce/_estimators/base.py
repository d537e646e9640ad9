"""What all the estimators share: an all-or-nothing fit, and lazy indices."""

import warnings
from abc import ABC, abstractmethod
from typing import Any, Self, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.utils.validation import check_is_fitted

from .._data.sample import Sample
from .._diagnostics import caveats
from .._diagnostics.choice import describe_choice, distinct_runs
from .._diagnostics.coverage import describe_unvisited
from .._diagnostics.dependence import describe_dependence
from .._diagnostics.levels import few_levels
from .._model.box_sum import BoxSum
from .._model.categories import Categories
from .._model.caveat import ERRORS, INDICES, PREDICTIONS, Caveat, in_words
from .._model.field import Field
from .._model.mixture import Mixture
from .._model.runs import RunMap
from .._results.indices import SobolIndices
from .._runtime.parallel import single_threaded_blas
from .._runtime.quiet import allowing_underflow
from .._saving.state import SavingMixin
from .._sensitivity.sampled import SampledShares
from .._sensitivity.shares import ExactShares
from .._uncertainty.crowding import crowded_rows, error_under_laws
from .._uncertainty.limit_state import LimitState
from .._validation.data import check_inputs, feature_names
from .._validation.distributions import undeclared
from .._validation.study import Inputs, read_inputs

Estimator = TypeVar("Estimator", bound=BaseEstimator)

# Variances that rounding may have changed by a larger share are not called exact.
_EXACT = 1e-6
# A larger sampling error shows in an index's second decimal.
_ROUGH = 0.01


class SurrogateRegressor(SavingMixin, RegressorMixin, BaseEstimator, ABC):
    """Base of the regressors."""

    distributions: Any
    categorical_features: Any
    _categories: Categories
    _model: BoxSum | Mixture | Field
    _caveats: list[Caveat]
    _fingerprint: np.ndarray | None
    _cache: dict[str, Any]
    _pure_error: float
    _held_out_error: float | None
    _runs: RunMap | None
    # Set on copies that are fitted to part of the data, which was reported on already.
    _is_refit = False
    _dependence_advice = "Put NatafTransformer before the estimator."

    def _declared(self) -> tuple[Any, Any]:
        """Return the settings of the laws and of the categories."""
        return self.distributions, self.categorical_features

    @abstractmethod
    def _fit_checked(self, inputs: Inputs, y: Any) -> None:
        """Check ``y`` and the parameters, and fit."""

    @abstractmethod
    def _limit_state(self) -> LimitState:
        """Return one output, with the doubt about the model."""

    @abstractmethod
    def _new_engine(self) -> Any:
        """Return an object with the methods of `ExactShares`."""

    def _fit_or_keep(self, X: Any, y: Any) -> Self:
        """Fit a copy, so that a failure leaves the estimator as it was."""
        draft = object.__new__(type(self))
        draft.__dict__ = dict(self.__dict__)
        inputs = read_inputs(draft, X, *self._declared())
        with single_threaded_blas():
            draft._fit_checked(inputs, y)
        for caveat in [] if self._is_refit else draft._caveats_on(PREDICTIONS):
            warnings.warn(str(caveat), UserWarning, stacklevel=4)
        draft.n_coefficients_ = draft._count_coefficients()
        draft._cache = {}
        self.__dict__ = draft.__dict__
        return self

    def _review(
        self, sample: Sample, error: float, dependence: str | None, outliers: str | None
    ) -> float:
        """Note the caveats of a fit, and restate its error if the runs were chosen."""
        names, state = feature_names(self), self._limit_state()
        found = [outliers and caveats.failure_code(outliers)]
        if sample.design.is_star:
            found.append(caveats.ONE_AT_A_TIME)
        else:
            found.append(few_levels(sample, state.model, error, names))
        if unvisited := describe_unvisited(sample.laws, sample.X, names):
            found.append(caveats.unvisited_mass(unvisited))
        X = distinct_runs(sample.X)
        is_crowded, is_declared = False, not undeclared(sample.laws, names)
        if sample.design.is_plain and (crowded := crowded_rows(state.model, X)).any():
            # Runs along a boundary are correlated, though the inputs are not.
            if dependence and not crowded.all():
                dependence = describe_dependence(X[~crowded], names) and dependence
            is_crowded = is_declared or not dependence
        if is_declared:
            if is_crowded:
                error = error_under_laws(state.model, state.deviation)
        elif sample.design.is_plain:
            how = describe_choice(state.model, X, sample.discrete, names)
            if how := how or "they crowd a level of the output" * is_crowded:
                found.append(caveats.chosen_runs(how))
        if dependence:
            found.append(caveats.dependent_inputs(dependence, self._dependence_advice))
        self._caveats = [caveat for caveat in found if caveat]
        return error

    def _inner_copy(
        self, template: Estimator, n_inputs: int, **settings: Any
    ) -> Estimator:
        """Copy an estimator, with those settings that it takes.

        It gets the inputs' names, unless scores have been added to them.
        """
        inner, known = clone(template), template.get_params()
        inner.set_params(
            **{k: v for k, v in settings.items() if v is not None and k in known}
        )
        inner.n_features_in_ = n_inputs
        if len(getattr(self, "feature_names_in_", ())) == n_inputs:
            inner.feature_names_in_ = self.feature_names_in_
        return inner

    @allowing_underflow
    def predict_gradient(self, X: Any) -> np.ndarray:
        """Differentiate `predict`, from the polynomials' own derivatives.

        A sharp jump adds nothing: on its threshold, the slope is that of the side
        above. Where the runs leave a jump's place in doubt, `predict` may pass through
        it in a steep ramp, whose slope is returned. Beyond the data, the slope is 0
        wherever `predict` keeps its last value. A category has a slope of 0.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Inputs, with the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The change of the output for a unit of each input.
        """
        X = self._check_new_inputs(X)
        gradient = self._model.gradient(X)
        gradient[..., self.is_categorical_] = 0.0
        return gradient

    @property
    def is_categorical_(self) -> np.ndarray:
        """Whether each input is a category."""
        check_is_fitted(self)
        return self._categories.flags(self.n_features_in_)

    @property
    def categories_(self) -> dict[str, tuple[Any, ...]]:
        """The labels of each categorical input, ranked so that neighbours act alike."""
        check_is_fitted(self)
        names = feature_names(self)
        return {names[j]: labels for j, labels in self._categories.labels.items()}

    @property
    def caveats_(self) -> tuple[Caveat, ...]:
        """What the fit found that limits the results, and that they will warn of.

        Each has a ``kind``, a ``message``, any ``advice``, and the results that it
        ``limits``.
        """
        check_is_fitted(self)
        return tuple(self._caveats)

    @property
    def held_out_error_(self) -> float:
        """The mean squared error expected on new runs, over the variance of ``y``."""
        check_is_fitted(self)
        if self._held_out_error is None:
            raise AttributeError(
                f"This {type(self).__name__} was saved by a version of sktreepce that "
                "kept no held_out_error_. Fit it again to get one."
            )
        self._warn_of_errors(stacklevel=2)
        return self._held_out_error

    @property
    @allowing_underflow
    def sobol_indices_(self) -> SobolIndices:
        """First-order and total Sobol' indices, computed on first use."""
        return self._read_indices()

    @property
    @allowing_underflow
    def feature_importances_(self) -> np.ndarray:
        """Total Sobol' indices, scaled to sum to 1."""
        total = self._read_indices().total_order
        return total / (total.sum() or 1.0)

    def _read_indices(self) -> SobolIndices:
        """Return the indices, and warn whoever reads the property of their caveat."""
        check_is_fitted(self)
        is_new = "sobol" not in self._cache
        indices = self._indices()
        # The first reader may be a notebook's display. Zeros, though, mislead nobody.
        if indices._caveat and (is_new or indices._caveat != str(caveats.NO_VARIANCE)):
            warnings.warn(indices._caveat, UserWarning, stacklevel=4)
        return indices

    def _indices(self) -> SobolIndices:
        if "sobol" not in self._cache:
            self._cache["sobol"] = SobolIndices._of(
                self._engine(), self._model, feature_names(self), self._caveat
            )
        return self._cache["sobol"]

    def _count_coefficients(self) -> int:
        return self._model.n_coefficients

    def _check_new_inputs(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return check_inputs(self, X, reset=False)

    def _engine(self) -> ExactShares | SampledShares:
        if "engine" not in self._cache:
            self._cache["engine"] = self._new_engine()
        return self._cache["engine"]

    def _caveats_on(self, results: str) -> list[Caveat]:
        return [caveat for caveat in self._caveats if results in caveat.limits]

    def _warn_of_errors(self, stacklevel: int) -> None:
        """Warn if the held-out error and the error bars may be too small."""
        if text := in_words(self._caveats_on(ERRORS)):
            warnings.warn(text, UserWarning, stacklevel=stacklevel + 1)

    def _caveat(self, sampling_error: float = 0.0) -> str | None:
        """Return what a reader of this model's indices has to be told, if anything."""
        found = self._all_caveats(sampling_error)
        return in_words([caveat for caveat in found if INDICES in caveat.limits])

    def _all_caveats(self, sampling_error: float) -> list[Caveat]:
        """Add to the fit's caveats those that come from computing the indices."""
        engine, is_inexact, found = self._engine(), self._is_inexact(), []
        for caveat in self._caveats:
            if caveat.kind != "dependent_inputs":
                found.append(caveat)
            elif not (engine.is_constant or is_inexact):
                scale = self._model.scale
                found.append(caveats.with_variances(caveat, engine.variance, scale))
        if sampling_error > _ROUGH:
            found.append(caveats.rough_sampling(sampling_error))
        if is_inexact:
            found.append(caveats.rounding_error(engine.rounding_error, engine.variance))
        elif engine.is_constant:
            found.append(caveats.NO_VARIANCE)
        return found

    def _is_inexact(self) -> bool:
        engine = self._engine()
        return engine.rounding_error > _EXACT * max(engine.variance, _EXACT)


def inherited(estimator: Any, base: SurrogateRegressor) -> tuple[Any, Any]:
    """Return a meta-estimator's laws and categories, by default those of its base."""
    laws, categories = base._declared()
    own = estimator.categorical_features
    return (
        laws if estimator.distributions is None else estimator.distributions,
        categories if isinstance(own, str) and own == "from_dtype" else own,
    )
