"""What the regressors share: predictions with their errors, draws and slopes."""

from functools import partial
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, clone

from .._diagnostics import caveats
from .._model.interface import Errors
from .._runtime.parallel import single_threaded_blas
from .._runtime.quiet import allowing_underflow
from .._uncertainty.beyond import extrapolation_error
from .._validation.parameters import check_integer
from .._validation.running import draw_seed
from .base import SurrogateEstimator

Estimator = TypeVar("Estimator", bound=BaseEstimator)


class SurrogateRegressor(RegressorMixin, SurrogateEstimator):
    """Base of the regressors."""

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
        predictions = fitted.model.predict(X)
        if not return_std:
            return predictions
        self._warn_of_errors(stacklevel=4)
        return predictions, np.hypot(*error_parts(self, X, predictions))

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
            shares = np.ones(len(X)) if fitted.noise else process.share_without_noise(X)
            factors = np.sqrt(shares).reshape(-1, *[1] * predictions.ndim)

            def resize(own: np.ndarray) -> np.ndarray:
                return np.asarray(np.hypot(factors * self._misfit(own, X), beyond))

            normals = partial(process.normals(X, rng), count)
            return model.draw(X, Errors(count, normals, resize, rng))

    @allowing_underflow
    def predict_noise(self, X: Any) -> np.ndarray:
        """Estimate the standard deviation of the simulator's own noise.

        It is the part of the error bars that more runs would not remove, for a run like
        the training ones. Replicates measure it. Without them it is inferred from the
        residuals, and may then hold detail that is too fine for the runs to resolve.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Inputs, with the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_outputs)
            The second shape is that of a field. The values vary with the inputs only
            if the runs show that the noise does.
        """
        X, fitted = self._check_new_inputs(X), self._fitted
        return fitted.known_noise("predict_noise").deviation(X, fitted.model)

    @property
    def _optimism(self) -> float:
        """The factor that the model's own variances still lack."""
        return 1.0

    def _misfit(self, bars: np.ndarray, X: np.ndarray) -> np.ndarray:
        """Take any noise that was measured out of the model's own error bars."""
        noise = self._fitted.noise
        return np.asarray(
            (noise.misfit(bars, X) if noise else bars) * self._optimism**0.5
        )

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


def error_parts(
    estimator: SurrogateRegressor, X: np.ndarray, predictions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the two parts of the error bars: the misfit, and any measured noise."""
    fitted, model = estimator._fitted, estimator._fitted.trained
    beyond = extrapolation_error(model, fitted.runs, X, predictions)
    misfit = np.hypot(estimator._misfit(model.deviation(X), X), beyond)
    noise = fitted.noise.deviation(X, model) if fitted.noise else np.zeros(misfit.shape)
    return misfit, noise


def inherited(estimator: Any, base: SurrogateRegressor) -> tuple[Any, Any]:
    """Return a meta-estimator's distributions and categories, or else its base's."""
    marginals, categories = base._declared()
    own = estimator.categorical_features
    return (
        marginals if estimator.distributions is None else estimator.distributions,
        categories if isinstance(own, str) and own == "from_dtype" else own,
    )
