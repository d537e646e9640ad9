"""What all the estimators share: an all-or-nothing fit, and lazy indices."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .._diagnostics.caveats import (
    NO_VARIANCE,
    STAR,
    dependence_caveat,
    describe_blind_spots,
    rounding_caveat,
    sampling_caveat,
)
from .._diagnostics.coverage import describe_unvisited
from .._diagnostics.dependence import describe_dependence
from .._diagnostics.outliers import describe_outliers
from .._model.box_sum import BoxSum
from .._model.categories import Categories
from .._model.mixture import Mixture
from .._model.runs import MAX_RUNS, RunMap, map_runs
from .._model.spread import Spread
from .._results.indices import SobolIndices
from .._runtime.parallel import single_threaded_blas
from .._runtime.quiet import allowing_underflow
from .._saving.state import SavingMixin
from .._sensitivity.sampled import SampledShares
from .._sensitivity.shares import ExactShares
from .._solvers.folds import N_INNER_FOLDS, inner_folds
from .._solvers.sample import BoxFit, Sample, spread_rows
from .._uncertainty.crowding import crowded_rows, error_under_laws
from .._uncertainty.limit_state import LimitState
from .._validation.data import check_inputs, check_output, feature_names
from .._validation.distributions import undeclared
from .._validation.sampling import fingerprint, make_sample
from .._validation.study import read_inputs

# Relative to the training output's variance, less than this is rounding noise.
# Variances that rounding may have changed by a larger share are not called exact.
_EXACT = 1e-6
# A larger sampling error shows in an index's second decimal.
_ROUGH = 0.01


class SurrogateRegressor(SavingMixin, RegressorMixin, BaseEstimator, ABC):
    """Base of the regressors."""

    distributions: Any
    categorical_features: Any
    _categories: Categories
    _model: BoxSum | Mixture
    _dependence: str | None
    _caveats: list[str]
    _fingerprint: np.ndarray | None
    _cache: dict[str, Any]
    _pure_error: float
    _held_out_error: float | None
    _blind_spots: str | None
    _runs: RunMap | None
    # Set on copies that are fitted to part of the data, which was reported on already.
    _is_refit = False
    _dependence_advice = "Put NatafTransformer before the estimator"

    @abstractmethod
    def _fit_output(
        self, sample: Sample, y: np.ndarray
    ) -> tuple[BoxSum | Mixture, float]:
        """Check the parameters, and set any fitted attributes.

        ``y`` is the sample's output before it was standardised, and so rounded. Returns
        the model, and its relative squared error on the means of repeated runs.
        """

    @abstractmethod
    def _deviation(self, X: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        """Return the standard deviation of that error, in the output's units."""

    def _declared(self) -> tuple[Any, Any]:
        """Return the settings of the laws and of the categories."""
        return self.distributions, self.categorical_features

    @allowing_underflow
    def fit(self, X: Any, y: Any) -> Self:
        """Fit the surrogate. If this fails, the estimator stays as it was.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Inputs of the simulator runs.
        y : array-like of shape (n_samples,)
            Their outputs.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        draft = object.__new__(type(self))
        draft.__dict__ = dict(self.__dict__)
        inputs = read_inputs(draft, X, *self._declared())
        y = check_output(draft, inputs.X, y)
        names = feature_names(draft)
        with single_threaded_blas():
            X, laws, draft._categories = inputs.ranked(y[None])
            labels, optimism = draft._categories
            sample, draft._dependence = make_sample(X, y, laws, names, labels)
            draft._model, error = draft._fit_output(sample, y)
            if sample.design.is_plain and not undeclared(laws, names):
                error = draft._allow_for_choice(sample, error)
            draft._pure_error = sample.pure_error()
            draft._held_out_error = optimism * error + draft._pure_error
            draft._blind_spots = describe_blind_spots(X, sample.design, names)
            draft._runs = map_runs(draft._model, X, y)
            draft._fingerprint = fingerprint(X, sample.y)
            # These two spoil predictions as well, so they cannot wait for the indices.
            urgent = [describe_outliers(X, y), STAR if sample.design.is_star else None]
            draft._caveats = [
                *filter(None, [*urgent, describe_unvisited(laws, X, names)])
            ]
        for caveat in filter(None, [] if self._is_refit else urgent):
            warnings.warn(caveat, UserWarning, stacklevel=3)
        draft.n_coefficients_ = draft._count_coefficients()
        draft._cache = {}
        self.__dict__ = draft.__dict__
        return self

    def _allow_for_choice(self, sample: Sample, error: float) -> float:
        """Restate the error and the dependence, if the runs were chosen."""
        X = sample.X[spread_rows(len(sample.y), MAX_RUNS)]
        crowded = crowded_rows(self._model, X)
        if not crowded.any():
            return error
        # Runs along a boundary are correlated, though the inputs are not.
        if self._dependence and not crowded.all():
            rest = describe_dependence(X[~crowded], feature_names(self))
            self._dependence = rest and self._dependence
        return error_under_laws(self._model, self._deviation)

    @allowing_underflow
    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Evaluate the surrogate.

        Past its training rows, a polynomial is continued as far as its accuracy
        warrants, and keeps its last value from there on.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Inputs, with the columns seen in `fit`.
        return_std : bool, default=False
            Also return the standard deviation of the error.

        Returns
        -------
        y : ndarray of shape (n_samples,)
            The predicted outputs.
        std : ndarray of shape (n_samples,)
            Only if ``return_std``. It includes any noise, and the doubt about where a
            jump lies. It is scaled so that ``y ± 1.96 * std`` covers about 95% of new
            runs drawn like the training ones.
        """
        X = self._check_new_inputs(X)
        predictions = self._model.predict(X)
        if not return_std:
            return predictions
        if self._blind_spots:
            warnings.warn(self._blind_spots, UserWarning, stacklevel=3)
        noise = self._model.scale * np.sqrt(self._pure_error)
        deviation = self._deviation(X, predictions) * np.sqrt(self._categories.optimism)
        return predictions, np.hypot(deviation, noise)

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
    def held_out_error_(self) -> float:
        """The mean squared error expected on new runs, over the variance of ``y``."""
        check_is_fitted(self)
        if self._held_out_error is None:
            raise AttributeError(
                f"This {type(self).__name__} was saved by a version of sktreepce that "
                "kept no held_out_error_. Fit it again to get one."
            )
        if self._blind_spots:
            warnings.warn(self._blind_spots, UserWarning, stacklevel=2)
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
        if is_new:
            engine, scale = self._engine(), self._model.scale
            (first, total), error = engine.of_inputs()
            self._cache["sobol"] = SobolIndices(
                first,
                total,
                self._model.offset + scale * engine.mean,
                0.0 if engine.is_constant else scale * scale * engine.variance,
                feature_names(self),
                self._caveat(error),
                error,
            )
        indices = self._cache["sobol"]
        # The first reader may be a notebook's display. Zeros, though, mislead nobody.
        if indices._caveat and (is_new or indices._caveat != NO_VARIANCE):
            warnings.warn(indices._caveat, UserWarning, stacklevel=4)
        return indices

    def _count_coefficients(self) -> int:
        return self._model.n_coefficients

    def _check_new_inputs(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return check_inputs(self, X, reset=False)

    def _limit_state(self) -> LimitState:
        return LimitState(self._model, self._runs, self._deviation)

    def _engine(self) -> ExactShares | SampledShares:
        if "engine" not in self._cache:
            model = self._model
            exact = model if isinstance(model, BoxSum) else model.box_sum
            self._cache["engine"] = (
                ExactShares(exact) if exact else SampledShares(cast(Mixture, model))
            )
        return self._cache["engine"]

    def _caveat(self, sampling_error: float = 0.0) -> str | None:
        """Return what a reader of this model's indices has to be told, if anything."""
        engine, caveats = self._engine(), list(self._caveats)
        if sampling_error > _ROUGH:
            caveats.append(sampling_caveat(sampling_error))
        if engine.rounding_error > _EXACT * max(engine.variance, _EXACT):
            caveats.append(rounding_caveat(engine.rounding_error, engine.variance))
        elif engine.is_constant:
            caveats.append(NO_VARIANCE)
        elif self._dependence:
            scale, advice = self._model.scale, self._dependence_advice
            caveats.append(
                dependence_caveat(self._dependence, engine.variance, scale, advice)
            )
        return " ".join(caveats) or None


def inherited(estimator: Any, base: SurrogateRegressor) -> tuple[Any, Any]:
    """Return a meta-estimator's laws and categories, by default those of its base."""
    laws, categories = base._declared()
    own = estimator.categorical_features
    return (
        laws if estimator.distributions is None else estimator.distributions,
        categories if isinstance(own, str) and own == "from_dtype" else own,
    )


class BoxSumRegressor(SurrogateRegressor):
    """Base of the estimators whose model is a sum of polynomials on boxes."""

    _model: BoxSum
    _spread: Spread | None

    @abstractmethod
    def _fit(self, sample: Sample) -> BoxFit:
        """Check the parameters, set any fitted attributes, and return the fit."""

    def _fit_output(self, sample: Sample, y: np.ndarray) -> tuple[BoxSum, float]:
        model, self._spread, error, _ = self._fit(sample)
        return model, error

    def _deviation(self, X: np.ndarray, predictions: np.ndarray) -> np.ndarray:
        if self._spread is None:
            raise ValueError(
                f"This {type(self).__name__} was saved by a version of sktreepce that "
                "gave it no error bars. Fit it again to use return_std."
            )
        return self._spread.deviation(self._model, X)

    def _fit_with_errors(self, sample: Sample) -> BoxFit:
        """Fit, and unless that gives every row's error, refit without a few folds."""
        fit = self._fit(sample)
        if len(fit.errors):
            return fit
        distinct = sample.without_repeats()
        errors = distinct.y.copy()
        if distinct.n_units >= 2 * N_INNER_FOLDS:
            for train, test in inner_folds(distinct, np.random.default_rng(0)):
                rows = replace(distinct.take(train), offset=0.0, scale=1.0)
                errors[test] -= self._fit(rows).model.predict(distinct.X[test])
        return fit._replace(errors=errors)
