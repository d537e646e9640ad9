"""What all the estimators share: an all-or-nothing fit, and lazy indices."""

import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from .._growing.parallel import single_threaded_blas
from .._model.box_sum import BoxSum
from .._model.sample import Sample
from .._polynomials.quiet import allowing_underflow
from .._sensitivity.engine import Engine
from .dependence import describe_dependence
from .distributions import resolve_laws
from .parameters import check_integer, is_integer
from .results import SobolIndices
from .saving import SavingMixin
from .validation import check_inputs, check_output, feature_names

# Relative to the training output's variance, less than this is rounding noise.
_NO_VARIANCE = 1e-20
NO_VARIANCE_MESSAGE = (
    "The model is constant: with no variance to share out, all its indices are 0. "
    "Either y is constant, or no input explains any of it."
)


class BoxSumRegressor(SavingMixin, RegressorMixin, BaseEstimator, ABC):
    """Base of the estimators whose model is a sum of polynomials on boxes."""

    distributions: Any
    _model: BoxSum
    _dependence: str | None
    _cache: dict[str, Any]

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
            laws, X = resolve_laws(self.distributions, X, names)
            draft._model = draft._fit(Sample.standardised(X, y, laws))
            draft._dependence = describe_dependence(X, names)
        draft.n_coefficients_ = draft._model.n_coefficients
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
        return self._predict(X)

    @property
    @allowing_underflow
    def sobol_indices_(self) -> SobolIndices:
        """Exact first-order and total Sobol' indices, computed on first use."""
        check_is_fitted(self)
        if "sobol" not in self._cache:
            engine = self._engine()
            first = self._shares(engine.first_order())
            total = np.maximum(self._shares(engine.total_order()), first)
            scale, caveat = self._model.scale, self._caveat()
            self._cache["sobol"] = SobolIndices(
                first,
                total,
                self._model.offset + scale * engine.mean,
                scale * scale * engine.variance,
                feature_names(self),
                caveat,
            )
            if caveat:
                warnings.warn(caveat, UserWarning, stacklevel=3)
        return self._cache["sobol"]

    @property
    def feature_importances_(self) -> np.ndarray:
        """Total Sobol' indices, scaled to sum to 1."""
        total = self.sobol_indices_.total_order
        return total / (total.sum() or 1.0)

    def _predict(self, X: np.ndarray) -> np.ndarray:
        return self._model.predict(X)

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
        return NO_VARIANCE_MESSAGE if self._is_constant() else self._dependence


def draw_seed(random_state: Any) -> int:
    """Return a seed. None gives a fixed one, so that refitting changes nothing."""
    if random_state is None:
        return 0
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31 - 1))
    try:
        return int(check_random_state(random_state).randint(2**31 - 1))
    except ValueError:
        raise ValueError(
            "random_state must be None, an integer from 0 to 2**32 - 1 or a "
            f"RandomState; got {random_state!r}."
        ) from None


def check_n_jobs(n_jobs: Any) -> int | None:
    """Return ``n_jobs`` if joblib can use it."""
    if n_jobs is None or (is_integer(n_jobs) and n_jobs != 0):
        return n_jobs
    raise ValueError(f"n_jobs must be a non-zero integer or None; got {n_jobs!r}.")


def progress_reporter(estimator: Any) -> Callable[[str], None]:
    """Return a function that prints a line of progress, if the estimator is verbose."""
    verbose = estimator.verbose
    if not isinstance(verbose, bool | np.bool_):
        check_integer("verbose", verbose, 0)
    start = time.perf_counter()

    def report(message: str) -> None:
        if verbose:
            elapsed = time.perf_counter() - start
            print(
                f"[{type(estimator).__name__}] {elapsed:.1f} s: {message}", flush=True
            )

    return report
