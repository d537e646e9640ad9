"""What all the estimators share: an all-or-nothing fit, and lazy indices."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.utils.validation import check_is_fitted

from .._data.sample import Sample
from .._diagnostics import caveats
from .._diagnostics.review import review, review_again
from .._distributions.dependence import INDEPENDENT
from .._distributions.joint import JointDistribution
from .._fitted import Fitted
from .._model.caveat import ERRORS, PREDICTIONS, Caveat, in_words
from .._model.interface import Errors
from .._model.runs import map_runs
from .._results.indices import SobolIndices
from .._runtime.parallel import single_threaded_blas
from .._runtime.quiet import allowing_underflow
from .._saving.state import SavingMixin
from .._uncertainty.beyond import extrapolation_error
from .._validation.data import check_inputs, feature_names
from .._validation.parameters import check_integer
from .._validation.running import draw_seed
from .._validation.sampling import fingerprint
from .._validation.study import Inputs, read_inputs
from .._validation.weights import check_weights

Estimator = TypeVar("Estimator", bound=BaseEstimator)


class SurrogateRegressor(SavingMixin, RegressorMixin, BaseEstimator, ABC):
    """Base of the regressors."""

    distributions: Any
    categorical_features: Any
    _fitted: Fitted
    # Set on copies that are fitted to part of the data, which was reported on already.
    _is_refit = False
    _dependence_advice = (
        "State the dependence with InputDistribution, or give "
        "distributions=InputDistribution.from_sample(X)."
    )

    def _declared(self) -> tuple[Any, Any]:
        """Return the settings of the distributions and of the categories."""
        return self.distributions, self.categorical_features

    @abstractmethod
    def _fit_checked(self, inputs: Inputs, y: Any) -> Fitted:
        """Check ``y`` and the parameters, fit, and set any public attributes."""

    def _fit_or_keep(self, X: Any, y: Any, sample_weight: Any) -> Self:
        """Fit a copy, so that a failure leaves the estimator as it was."""
        draft = object.__new__(type(self))
        draft.__dict__ = dict(self.__dict__)
        X, y, weights = check_weights(X, y, sample_weight)
        inputs = read_inputs(draft, X, *self._declared())._replace(weights=weights)
        with single_threaded_blas():
            draft._fitted = draft._fit_checked(inputs, y)
        for caveat in [] if self._is_refit else draft._fitted.caveats_on(PREDICTIONS):
            warnings.warn(str(caveat), UserWarning, stacklevel=4)
        draft.n_coefficients_ = draft._count_coefficients()
        self.__dict__ = draft.__dict__
        return self

    def _reviewed(
        self,
        fitted: Fitted,
        distribution: JointDistribution,
        order: np.ndarray | slice,
        sample: Sample,
        y: np.ndarray,
        outliers: str | None,
    ) -> Fitted:
        """Add any dependence of the inputs, what is kept of the runs, and the caveats.

        ``y`` is the output that the model's `leading` part predicts. The runs' own
        ``order`` may show that they were chosen.
        """
        model, error, labels = (
            fitted.model,
            fitted.held_out_error,
            fitted.categories.labels,
        )
        assert error is not None
        advice, names = self._dependence_advice, feature_names(self)
        sample, y = sample.take(order), y[order]
        runs = map_runs(model.leading, sample.X, y)
        found, error = review(
            model, distribution, sample, runs, error, names, labels, advice
        )
        if distribution.dependence is not INDEPENDENT:
            fitted = fitted.under(distribution)
        return replace(
            fitted,
            held_out_error=error,
            runs=runs,
            fingerprint=fingerprint(sample.X, sample.with_output(y).y, sample.weights),
            caveats=(*([caveats.failure_code(outliers)] if outliers else []), *found),
        )

    def _inner_copy(
        self, template: Estimator, n_inputs: int, **settings: Any
    ) -> Estimator:
        """Copy an estimator, with those settings that it takes.

        It gets the inputs' names, unless formulas have been added to them.
        """
        inner, known = clone(template), template.get_params()
        inner.set_params(
            **{k: v for k, v in settings.items() if v is not None and k in known}
        )
        inner.n_features_in_ = n_inputs
        if len(getattr(self, "feature_names_in_", ())) == n_inputs:
            inner.feature_names_in_ = self.feature_names_in_
        return inner

    def _predict(self, X: Any, return_std: bool) -> Any:
        X, fitted = self._check_new_inputs(X), self._fitted
        model, predictions = fitted.trained, fitted.model.predict(X)
        if not return_std:
            return predictions
        self._warn_of_errors(stacklevel=4)
        beyond = extrapolation_error(model, fitted.runs, X, predictions)
        return predictions, np.hypot(self._deviation(X), beyond)

    @allowing_underflow
    def sample_y(
        self, X: Any, n_samples: int = 1, random_state: Any = None
    ) -> np.ndarray:
        """Draw what the simulator may give at some points, jointly and without noise.

        The draws scatter around `predict`, by its standard deviation less any noise.
        Nearby points err together, and so do the outputs of a field. Each draw puts
        every boundary in one of the places that the runs allow. So the draws of a sum,
        a difference or a maximum give its uncertainty, which error bars cannot.

        Parameters
        ----------
        X : array-like of shape (n_points, n_features)
            Inputs, with the columns seen in `fit`.
        n_samples : int, default=1
            Number of draws.
        random_state : int or RandomState, default=None
            Seeds the draws. None gives the same ones every time.

        Returns
        -------
        ndarray of shape (n_points, n_samples) or (n_points, n_outputs, n_samples)
            The second shape is that of a field.
        """
        X, fitted = self._check_new_inputs(X), self._fitted
        count = check_integer("n_samples", n_samples, 1)
        rng, model = np.random.default_rng(draw_seed(random_state)), fitted.trained
        if not fitted.run_map:
            raise ValueError(caveats.lacks_run_map("sample_y"))
        self._warn_of_errors(stacklevel=3)
        with single_threaded_blas():
            process, predictions = fitted.error_process, model.predict(X)
            beyond = extrapolation_error(model, fitted.runs, X, predictions)[..., None]
            shares = process.share_without_noise(X) * self._optimism
            factors = np.sqrt(shares).reshape(-1, *[1] * predictions.ndim)
            normals = partial(process.normals(X, rng), count)
            errors = Errors(
                count, normals, lambda own: np.hypot(factors * own, beyond), rng
            )
            return model.draw(X, errors)

    @property
    def _optimism(self) -> float:
        """The factor that the model's own variances still lack."""
        return 1.0

    def _deviation(self, X: np.ndarray) -> np.ndarray:
        """Return the standard deviation of a new run's error, among the runs."""
        return self._fitted.model.deviation(X)

    @allowing_underflow
    def predict_gradient(self, X: Any) -> np.ndarray:
        """Differentiate `predict`, from the polynomials' own derivatives.

        A sharp jump adds nothing: on its threshold, the slope is that of the side
        above. Where the runs leave a jump's place uncertain, `predict` may pass
        through it in a steep ramp, whose slope is returned. Beyond the data, the slope
        is 0 wherever `predict` keeps its last value. A category has a slope of 0.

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
        gradient = self._fitted.model.gradient(X)
        gradient[..., self.is_categorical_] = 0.0
        return gradient

    @property
    def is_categorical_(self) -> np.ndarray:
        """Whether each input is a category."""
        check_is_fitted(self)
        return self._fitted.categories.flags(self.n_features_in_)

    @property
    def categories_(self) -> dict[str, tuple[Any, ...]]:
        """The labels of each categorical input, ranked so that neighbours act alike."""
        check_is_fitted(self)
        names = feature_names(self)
        return {
            names[j]: labels for j, labels in self._fitted.categories.labels.items()
        }

    @property
    def caveats_(self) -> tuple[Caveat, ...]:
        """What the fit found that limits the results, and that they will warn of.

        Each has a ``kind``, a ``message``, any ``advice``, and the results that it
        ``limits``.
        """
        check_is_fitted(self)
        return self._fitted.caveats

    @property
    def held_out_error_(self) -> float:
        """The mean squared error expected on new runs, over the variance of ``y``."""
        check_is_fitted(self)
        if self._fitted.held_out_error is None:
            raise AttributeError(
                f"This {type(self).__name__} was saved by a version of sktreepce that "
                "kept no held_out_error_. Fit it again to get one."
            )
        self._warn_of_errors(stacklevel=2)
        return self._fitted.held_out_error

    @property
    @allowing_underflow
    def sobol_indices_(self) -> SobolIndices:
        """First-order and total Sobol' indices, computed on first use."""
        return self._read_indices()

    @property
    @allowing_underflow
    def feature_importances_(self) -> np.ndarray:
        """Total Sobol' indices scaled to sum to 1, or Shapley effects if dependent."""
        total = self._read_indices().total_order
        if not self._fitted.model.distribution.is_independent:
            return self._fitted.decomposition.by_shapley().values
        return total / (total.sum() or 1.0)

    def _read_indices(self) -> SobolIndices:
        """Return the indices, and warn whoever reads the property of their caveat."""
        check_is_fitted(self)
        is_new = "sobol" not in self._fitted.cache
        indices = self._fitted.indices(feature_names(self))
        # The first reader may be a notebook's display. Zeros, though, mislead nobody.
        if indices._caveat and (is_new or indices._caveat != str(caveats.NO_VARIANCE)):
            warnings.warn(indices._caveat, UserWarning, stacklevel=4)
        return indices

    def _count_coefficients(self) -> int:
        return self._fitted.model.n_coefficients

    def _check_new_inputs(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return check_inputs(self, X, reset=False)

    def _warn_of_errors(self, stacklevel: int) -> None:
        """Warn if the held-out error and the error bars may be too small."""
        if text := in_words(self._fitted.caveats_on(ERRORS)):
            warnings.warn(text, UserWarning, stacklevel=stacklevel + 1)


def inherited(estimator: Any, base: SurrogateRegressor) -> tuple[Any, Any]:
    """Return a meta-estimator's distributions and categories, or else its base's."""
    marginals, categories = base._declared()
    own = estimator.categorical_features
    return (
        marginals if estimator.distributions is None else estimator.distributions,
        categories if isinstance(own, str) and own == "from_dtype" else own,
    )


def refitted(template: SurrogateRegressor, X: Any, y: Any, weights: Any) -> Any:
    """Fit a copy to part of some runs, without repeating the warnings about them."""
    model = clone(template)
    model._is_refit = True
    return model.fit(X, y, sample_weight=weights)


def dismiss(estimator: SurrogateRegressor, kind: str) -> None:
    """Drop the caveats of one kind, which the user has answered."""
    kept = tuple(caveat for caveat in estimator.caveats_ if caveat.kind != kind)
    estimator._fitted = replace(estimator._fitted, caveats=kept)


def forget_runs(estimator: SurrogateRegressor) -> None:
    """Leave a fitted estimator only the outline of its runs."""
    own = estimator._fitted
    estimator._fitted = replace(
        own,
        model=own.model.without_runs(),
        original=own.original and own.original.without_runs(),
        runs=own.runs and own.runs.outline(),
        fingerprint=None,
    )


def set_distribution(
    estimator: SurrogateRegressor, distribution: JointDistribution
) -> None:
    """Give a fitted estimator another distribution, and leave its caveats."""
    estimator._fitted = estimator._fitted.under(distribution)


def restate(
    estimator: SurrogateRegressor, distribution: JointDistribution, changed: np.ndarray
) -> str | None:
    """Give a fitted estimator another distribution, and say if it leaves the runs."""
    fitted, names = estimator._fitted, feature_names(estimator)
    error, labels = fitted.held_out_error or 0.0, fitted.categories.labels
    found = review_again(
        fitted.caveats,
        fitted.trained,
        distribution,
        changed,
        fitted.runs,
        error,
        names,
        labels,
    )
    estimator._fitted = replace(fitted.under(distribution), caveats=found)
    return in_words([caveat for caveat in found if caveat.kind == "beyond_runs"])
