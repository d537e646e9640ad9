"""What all the estimators share: an all-or-nothing fit, and lazy indices."""

import warnings
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .._diagnostics.caveats import NO_VARIANCE, STAR, dependence_caveat, rounding_caveat
from .._diagnostics.coverage import describe_unvisited
from .._diagnostics.outliers import describe_outliers
from .._model.box_sum import BoxSum
from .._results.indices import SobolIndices
from .._runtime.parallel import single_threaded_blas
from .._runtime.quiet import allowing_underflow
from .._saving.state import SavingMixin
from .._sensitivity.engine import Engine
from .._solvers.design import with_exact_levels
from .._solvers.sample import Sample
from .._validation.data import check_inputs, check_output, feature_names
from .._validation.distributions import resolve_laws
from .._validation.sampling import fingerprint, make_sample

# Relative to the training output's variance, less than this is rounding noise.
_NO_VARIANCE = 1e-20
# Variances that rounding may have changed by a larger share are not called exact.
_EXACT = 1e-6


class BoxSumRegressor(SavingMixin, RegressorMixin, BaseEstimator, ABC):
    """Base of the estimators whose model is a sum of polynomials on boxes."""

    distributions: Any
    _model: BoxSum
    _dependence: str | None
    _caveats: list[str]
    _fingerprint: np.ndarray | None
    _cache: dict[str, Any]
    # Set on copies that are fitted to part of the data, which was reported on already.
    _is_refit = False
    _dependence_advice = "Put NatafTransformer before the estimator"

    @abstractmethod
    def _fit(self, sample: Sample) -> BoxSum:
        """Check the parameters, set any fitted attributes, and return the model."""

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
        X = check_inputs(draft, X, reset=True)
        y = check_output(draft, X, y)
        names = feature_names(draft)
        with single_threaded_blas():
            laws, X = resolve_laws(self.distributions, with_exact_levels(X), names)
            sample, draft._dependence = make_sample(X, y, laws, names)
            draft._model = draft._fit(sample)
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

    @allowing_underflow
    def predict(self, X: Any) -> np.ndarray:
        """Evaluate the surrogate.

        Past its training rows, a polynomial is continued as far as its accuracy
        warrants, and keeps its last value from there on.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Inputs, with the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predicted outputs.
        """
        X = self._check_new_inputs(X)
        return self._model.predict(X)

    @property
    @allowing_underflow
    def sobol_indices_(self) -> SobolIndices:
        """Exact first-order and total Sobol' indices, computed on first use."""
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
            first = self._shares(engine.first_order())
            self._cache["sobol"] = SobolIndices(
                first,
                np.maximum(self._shares(engine.total_order()), first),
                self._model.offset + scale * engine.mean,
                0.0 if self._is_constant() else scale * scale * engine.variance,
                feature_names(self),
                self._caveat(),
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

    def _engine(self) -> Engine:
        if "engine" not in self._cache:
            self._cache["engine"] = Engine(self._model)
        return self._cache["engine"]

    def _is_constant(self) -> bool:
        engine = self._engine()
        return engine.variance <= _NO_VARIANCE + 1e-14 * engine.mean**2

    def _shares(self, variances: Any) -> np.ndarray:
        """Divide the engine's variances by the total one."""
        if self._is_constant():
            return np.zeros_like(variances)
        return np.clip(variances / self._engine().variance, 0.0, 1.0)

    def _caveat(self) -> str | None:
        """Return what a reader of this model's indices has to be told, if anything."""
        engine, caveats = self._engine(), list(self._caveats)
        if engine.rounding_error > _EXACT * max(engine.variance, _EXACT):
            caveats.append(rounding_caveat(engine.rounding_error, engine.variance))
        elif self._is_constant():
            caveats.append(NO_VARIANCE)
        elif self._dependence:
            scale, advice = self._model.scale, self._dependence_advice
            caveats.append(
                dependence_caveat(self._dependence, engine.variance, scale, advice)
            )
        return " ".join(caveats) or None
