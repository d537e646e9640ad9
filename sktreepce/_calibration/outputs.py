"""What one surrogate or several predict for the measurements, and how they err."""

from collections.abc import Sequence

import numpy as np

from .._diagnostics.caveats import lacks_run_map
from .._estimators.regressor import error_parts
from .._model.expansion import row_blocks
from .._model.field import Field
from .._wrappers.surrogate import Surrogate

# Budget: the most modes of a correlation, and the points over which it is averaged.
MAX_MODES, _N_AVERAGED = 16, 6
# Tuned: the share of separate fits' errors that is correlated as their outputs are.
_TOGETHER = 0.5
# Rounding: a mode with less than this share of an output's variance is left out.
_LEAST_MODE = 1e-4


class Outputs:
    """The outputs of some models of the same inputs, side by side, in the user's units.

    Points are given in the first model's columns, with its ranks for labels.
    """

    def __init__(self, models: Sequence[Surrogate]) -> None:
        self.models, self.first = models, models[0]
        self._widths = [getattr(own.estimator, "n_outputs_", 1) for own in models]

    @property
    def cost(self) -> int:
        """The time that `predict` takes for a point, in terms of a polynomial."""
        return sum(own.fitted.model.cost for own in self.models) + sum(self._widths)

    def in_columns_of(self, model: Surrogate, X: np.ndarray) -> np.ndarray:
        """Give the labels the ranks that they have in another of the models."""
        if model is self.first:
            return X
        X = X.copy()
        for j, labels in self.first.fitted.categories.labels.items():
            ranks = np.array([*map(model.fitted.categories.labels[j].index, labels)])
            X[:, j] = ranks[X[:, j].astype(np.intp)]
        return X

    def predict(
        self, X: np.ndarray, outputs: np.ndarray, has_errors: bool
    ) -> np.ndarray:
        """Return, by point and output, the predictions of some ``outputs``.

        If it ``has_errors``, the surrogate's standard deviation and the simulator's own
        noise follow along the first axis.
        """
        found = np.empty((3 if has_errors else 1, len(X), len(outputs)))
        for rows in row_blocks(len(X), sum(self._widths)):
            parts = [
                _moments(own, self.in_columns_of(own, X[rows]), has_errors)
                for own in self.models
            ]
            found[:, rows] = np.concatenate(parts, axis=2)[..., outputs]
        return found

    def output_modes(self, X: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """Return ``F``, with ``F @ F.T`` the errors' correlation between outputs."""
        field = self.first.fitted.model
        if len(self.models) == 1 and isinstance(field, Field):
            return principal(field.errors.modes[:, outputs].T)
        if len(outputs) == 1:
            return np.ones((1, 1))
        # Separate fits keep no joint errors, but outputs that move together err so too.
        return principal(_TOGETHER**0.5 * self.output_positions(X, outputs))

    def output_positions(self, X: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """Return a unit vector for each output; those that move together are near."""
        y = self.predict(X, outputs, False)[0]
        y = (y - y.mean(axis=0)) / (np.abs(y).max(axis=0) + 1e-300)
        return np.asarray((y / (np.linalg.norm(y, axis=0) + 1e-300)).T)

    def row_modes(self, X: np.ndarray) -> np.ndarray:
        """Return the same between rows of known inputs, given points by row."""
        if X.shape[1] == 1:
            return np.ones((1, 1))
        factors = []
        for k, own in enumerate(X[:_N_AVERAGED]):
            model = self.models[k % len(self.models)]
            fitted, own = model.fitted, self.in_columns_of(model, own)
            if not fitted.run_map:
                raise ValueError(lacks_run_map("calibrate with several rows of at"))
            factors.append(fitted.error_process.modes(own)[0])
            if not fitted.noise:
                shares = fitted.error_process.share_without_noise(own)
                factors[-1] *= np.sqrt(shares)[:, None]
        return principal(np.hstack(factors) / len(factors) ** 0.5)


def principal(factor: np.ndarray, count: int = MAX_MODES) -> np.ndarray:
    """Return the few columns that give most of ``factor @ factor.T``."""
    axes, sizes, _ = np.linalg.svd(factor, full_matrices=False)
    modes = (axes * sizes)[:, :count]
    return np.asarray(modes[:, np.max(modes**2, axis=0) > _LEAST_MODE])


def _moments(model: Surrogate, X: np.ndarray, has_errors: bool) -> np.ndarray:
    t = model.fitted.model.predict(X)
    parts = [t, *(error_parts(model.estimator, X, t) if has_errors else ())]
    if model.output.transformers:
        restore = model.output.restore_quantiles
        parts[1:] = [abs(restore(t + own) - restore(t - own)) / 2 for own in parts[1:]]
        parts[0] = model.function.predict(X)
    return np.reshape(parts, (len(parts), len(X), -1))
