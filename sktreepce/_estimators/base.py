"""What all the estimators share: an all-or-nothing fit, and lazy indices."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from .._data.sample import Sample
from .._diagnostics import caveats
from .._diagnostics.review import review, review_again
from .._distributions.dependence import INDEPENDENT
from .._distributions.joint import JointDistribution
from .._fitted import Fitted
from .._model.caveat import ERRORS, PREDICTIONS, Caveat, in_words
from .._model.runs import map_runs
from .._results.indices import SobolIndices
from .._runtime.parallel import single_threaded_blas
from .._runtime.quiet import allowing_underflow
from .._saving.state import SavingMixin
from .._validation.data import check_inputs, feature_names
from .._validation.sampling import fingerprint
from .._validation.study import Inputs, read_inputs
from .._validation.weights import check_weights


class SurrogateEstimator(SavingMixin, BaseEstimator, ABC):
    """Base of the regressors and the classifier."""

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
        X, y, weights, rows = check_weights(X, y, sample_weight)
        inputs = read_inputs(draft, X, *self._declared())
        inputs = inputs._replace(weights=weights, given=rows)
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


def refitted(template: SurrogateEstimator, X: Any, y: Any, weights: Any) -> Any:
    """Fit a copy to part of some runs, without repeating the warnings about them."""
    model = clone(template)
    model._is_refit = True
    return model.fit(X, y, sample_weight=weights)


def dismiss(estimator: SurrogateEstimator, kind: str) -> None:
    """Drop the caveats of one kind, which the user has answered."""
    kept = tuple(caveat for caveat in estimator.caveats_ if caveat.kind != kind)
    estimator._fitted = replace(estimator._fitted, caveats=kept)


def forget_runs(estimator: SurrogateEstimator) -> None:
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
    estimator: SurrogateEstimator, distribution: JointDistribution
) -> None:
    """Give a fitted estimator another distribution, and leave its caveats."""
    estimator._fitted = estimator._fitted.under(distribution)


def restate(
    estimator: SurrogateEstimator, distribution: JointDistribution, changed: np.ndarray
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
