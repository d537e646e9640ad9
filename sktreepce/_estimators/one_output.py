"""What the estimators of one output share."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.folds import N_INNER_FOLDS, inner_folds
from .._data.sample import BoxFit, Draft, Sample
from .._diagnostics.limits import unkept_limits
from .._diagnostics.outliers import describe_outliers
from .._field.components import ComponentFit
from .._fitted import Fitted
from .._model.categories import Labels
from .._noise.estimate import Estimate, estimate_noise
from .._results.thresholds import FoundThresholds
from .._runtime.quiet import allowing_underflow
from .._validation.data import check_output, feature_names
from .._validation.sampling import make_sample
from .._validation.study import Inputs
from .regressor import SurrogateRegressor

# Tuned: weights may leave this many times the first fit's error on the runs.
_WORSE = 1.1
# Tuned: below these efficiencies, the noise sets the weights of a second and third fit.
_EFFICIENT = (0.85, 0.6)


class OneOutputRegressor(SurrogateRegressor):
    """Base of the box models and the regime model."""

    @property
    def _reweighs(self) -> bool:
        """Whether the noise may set the weights, as it may not in least squares."""
        return getattr(self, "solver", None) != "lstsq"

    @abstractmethod
    def _fit_output(self, sample: Sample, y: np.ndarray, labels: Labels) -> Fitted:
        """Check the parameters, fit, and set any public attributes.

        ``y`` is the sample's output before it was standardised, and so rounded. The
        result's error is that on the means of repeated runs.
        """

    @abstractmethod
    def _fit_component(self, sample: Sample, y: np.ndarray) -> ComponentFit:
        """Fit one component of a field."""

    @allowing_underflow
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the surrogate. If this fails, the estimator stays as it was.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Inputs of the simulator runs.
        y : array-like of shape (n_samples,)
            Their outputs.
        sample_weight : array-like of shape (n_samples,), default=None
            The runs' relative precisions, such as ``1 / variance``. A weight of 2 is
            the same as a row that is given twice, and 0 leaves a row out. Weights do
            not change the inputs' distribution.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit_or_keep(X, y, sample_weight)

    def _fit_checked(self, inputs: Inputs, y: Any) -> Fitted:
        inputs, y = inputs.weighed(check_output(self, inputs.X, y))
        inputs, names = inputs.ranked(y[None]), feature_names(self)
        X, (labels, optimism), joint = inputs.X, inputs.categories, inputs.joint(names)
        sample = make_sample(X, y, inputs.marginals, names, labels, inputs.weights)
        fitted, estimate = self._fit_with_noise(sample, y, labels)
        fitted = replace(fitted, categories=inputs.categories)
        outliers = describe_outliers(X, y, inputs.numbers)
        fitted = self._reviewed(fitted, joint, inputs.order, sample, y, outliers)
        assert fitted.held_out_error is not None
        error = optimism * fitted.held_out_error
        return replace(
            fitted,
            held_out_error=max(error + estimate.added, 0.0) if estimate else error,
            noise=estimate.noise if estimate else None,
            caveats=(*fitted.caveats, *unkept_limits(fitted.model, sample, y)),
        )

    def _fit_with_noise(
        self, sample: Sample, y: np.ndarray, labels: Labels
    ) -> tuple[Fitted, Estimate | None]:
        """Fit, and fit again with weights if the noise turns out to be uneven."""

        def judged(rows: Sample) -> tuple[Fitted, Estimate | None]:
            fitted = self._fit_output(rows, y, labels)
            error = fitted.held_out_error or 0.0
            return fitted, estimate_noise(
                sample, rows.weights, fitted.model, error, self._reweighs
            )

        fitted, estimate = judged(sample)
        if not estimate or estimate.efficiency > _EFFICIENT[0]:
            return fitted, estimate
        # If it was misfit that got less weight, the fit gets worse there.
        most = _WORSE * max(fitted.held_out_error or 0.0, estimate.residual)
        first = estimate
        for least in _EFFICIENT if self._reweighs else ():
            if estimate.efficiency > least:
                break
            results = dict(self.__dict__)
            weighted, again = judged(replace(sample, weights=estimate.weights))
            if not (again and again.residual < most):
                self.__dict__.update(results)
                break
            fitted, estimate = weighted, again
        if estimate is not first:
            return fitted, estimate
        if self._reweighs and not estimate.noise.is_repeated:
            return fitted, None
        # These bars follow the uneven noise in part, so no one size can be taken off.
        return fitted, estimate._replace(noise=estimate.noise._replace(in_bars=np.inf))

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
            Only if ``return_std``. It includes any noise, and the uncertainty about
            where a jump lies. It is scaled so that ``y ± 1.96 * std`` covers about 95%
            of new runs drawn like the training ones, and it grows beyond their range.
        """
        return self._predict(X, return_std)

    @property
    def _optimism(self) -> float:
        return self._fitted.categories.optimism


class BoxSumRegressor(OneOutputRegressor):
    """Base of the estimators whose model is a sum of polynomials on boxes."""

    @abstractmethod
    def _fit(self, sample: Sample) -> BoxFit:
        """Check the parameters, set any fitted attributes, and return the fit."""

    def _fit_output(self, sample: Sample, y: np.ndarray, labels: Labels) -> Fitted:
        fit = self._fit(sample)
        return Fitted(fit.model, fit.error)

    def _fit_component(self, sample: Sample, y: np.ndarray) -> ComponentFit:
        fit = self._with_errors(self._fit(sample), sample)
        return ComponentFit(fit.model, fit.error, fit.errors)

    def _draft(self, sample: Sample) -> Draft:
        """Return a fit with every row's error; most estimators have no quicker one."""
        fit = self._with_errors(self._fit(sample), sample)
        return Draft(fit, lambda: fit)

    def _with_errors(self, fit: BoxFit, sample: Sample) -> BoxFit:
        """Unless a fit gives every row's error, refit without a few folds."""
        if len(fit.errors):
            return fit
        distinct = sample.without_repeats()
        errors = distinct.y.copy()
        if distinct.n_units >= 2 * N_INNER_FOLDS:
            for train, test in inner_folds(distinct, np.random.default_rng(0)):
                rows = replace(distinct.take(train), offset=0.0, scale=1.0)
                errors[test] -= self._fit(rows).model.predict(distinct.X[test])
        return fit._replace(errors=errors)


def found_thresholds(estimator: OneOutputRegressor) -> FoundThresholds:
    """Return the ``thresholds_`` of an estimator that tests them on the runs."""
    check_is_fitted(estimator)
    fitted, names = estimator._fitted, feature_names(estimator)
    if fitted.thresholds is None:
        raise AttributeError(
            f"This {type(estimator).__name__} was saved by a version of sktreepce that "
            "kept no thresholds_. Fit it again to get them."
        )
    return FoundThresholds._of(fitted.thresholds, names, fitted.categories)
