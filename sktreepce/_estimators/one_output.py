"""What the estimators of one output share."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np

from .._data.folds import N_INNER_FOLDS, inner_folds
from .._data.sample import BoxFit, Sample
from .._diagnostics.limits import unkept_limits
from .._diagnostics.outliers import describe_outliers
from .._field.components import ComponentFit
from .._model.box_sum import BoxSum
from .._model.mixture import Expert, Mixture
from .._model.runs import map_runs
from .._model.spread import Spread
from .._runtime.quiet import allowing_underflow
from .._sensitivity.sampled import SampledShares
from .._sensitivity.shares import ExactShares
from .._uncertainty.beyond import extrapolation_error
from .._uncertainty.limit_state import LimitState
from .._validation.data import check_output, feature_names
from .._validation.sampling import fingerprint, make_sample
from .._validation.study import Inputs
from .base import SurrogateRegressor


class OneOutputRegressor(SurrogateRegressor):
    """Base of the box models and the regime model."""

    _model: BoxSum | Mixture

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

    @abstractmethod
    def _fit_component(self, sample: Sample, y: np.ndarray) -> ComponentFit:
        """Fit one component of a field."""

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
        return self._fit_or_keep(X, y)

    def _fit_checked(self, inputs: Inputs, y: Any) -> None:
        y = check_output(self, inputs.X, y)
        X, laws, self._categories = inputs.ranked(y[None])
        labels, optimism = self._categories
        sample, dependence = make_sample(X, y, laws, feature_names(self), labels)
        self._model, error = self._fit_output(sample, y)
        self._runs = map_runs(self._model, X, y)
        self._fingerprint = fingerprint(X, sample.y)
        self._pure_error = sample.pure_error()
        error = self._review(sample, error, dependence, describe_outliers(X, y))
        self._caveats += unkept_limits(self._model, sample, y)
        self._held_out_error = optimism * error + self._pure_error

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
            runs drawn like the training ones, and it grows beyond their range.
        """
        X = self._check_new_inputs(X)
        predictions = self._model.predict(X)
        if not return_std:
            return predictions
        self._warn_of_errors(stacklevel=3)
        noise = self._model.scale * np.sqrt(self._pure_error)
        deviation = self._deviation(X, predictions) * np.sqrt(self._categories.optimism)
        beyond = extrapolation_error(self._model, self._runs, X, predictions)
        return predictions, np.hypot(np.hypot(deviation, noise), beyond)

    def _limit_state(self) -> LimitState:
        return LimitState(self._model, self._runs, self._deviation)

    def _new_engine(self) -> ExactShares | SampledShares:
        model = self._model
        exact = model if isinstance(model, BoxSum) else model.box_sum
        return ExactShares(exact) if exact else SampledShares(cast(Mixture, model))


class BoxSumRegressor(OneOutputRegressor):
    """Base of the estimators whose model is a sum of polynomials on boxes."""

    _model: BoxSum
    _spread: Spread | None

    @abstractmethod
    def _fit(self, sample: Sample) -> BoxFit:
        """Check the parameters, set any fitted attributes, and return the fit."""

    def _fit_output(self, sample: Sample, y: np.ndarray) -> tuple[BoxSum, float]:
        model, self._spread, error, *_ = self._fit(sample)
        return model, error

    def _fit_component(self, sample: Sample, y: np.ndarray) -> ComponentFit:
        model, spread, error, errors, _ = self._fit_with_errors(sample)
        return ComponentFit(Expert(model, spread), error, errors)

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
