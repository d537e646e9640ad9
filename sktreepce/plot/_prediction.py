"""Predicted against observed outputs."""

from typing import Any, Self

import numpy as np
from sklearn.metrics import r2_score, root_mean_squared_error
from sklearn.utils.validation import check_is_fitted, column_or_1d

from .._estimators.checks import refuse_field
from ._canvas import AS_TYPED, BLUE, INK, Display, lighten_frame, marker_area
from ._data import drawn_rows


class PredictionDisplay(Display):
    """Predicted against observed outputs, with their R² and root mean squared error.

    For the residuals, see :class:`sklearn.metrics.PredictionErrorDisplay`.

    Parameters
    ----------
    y_true : array-like of shape (n_samples,)
        Observed outputs. The name of a series labels the axes.
    y_pred : array-like of shape (n_samples,)
        Predicted outputs, such as those of
        :func:`~sklearn.model_selection.cross_val_predict`.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.
    scatter_ : matplotlib.collections.PathCollection
        The points.
    """

    def __init__(self, y_true: Any, y_pred: Any) -> None:
        self.y_true = y_true
        self.y_pred = y_pred

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        subsample: int | None = 5000,
        ax: Any = None,
    ) -> Self:
        """Draw a model's predictions against the observed outputs.

        Parameters
        ----------
        estimator : estimator
            Any fitted regressor or pipeline.
        X : array-like of shape (n_samples, n_features)
            Inputs, preferably not those used in ``fit``.
        y : array-like of shape (n_samples,)
            Their observed outputs.
        subsample : int or None, default=5000
            Most points to draw. The scores use them all.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        PredictionDisplay
            The display.
        """
        check_is_fitted(estimator)
        refuse_field(estimator, "PredictionDisplay, unlike CurveDisplay,")
        return cls(y, estimator.predict(X)).plot(ax, subsample=subsample)

    def plot(self, ax: Any = None, *, subsample: int | None = 5000) -> Self:
        """Draw the points and the diagonal.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.
        subsample : int or None, default=5000
            Most points to draw. The scores use them all.

        Returns
        -------
        PredictionDisplay
            This display.
        """
        observed = column_or_1d(self.y_true, dtype=np.float64)
        predicted = column_or_1d(self.y_pred, dtype=np.float64)
        scores = (
            f"R² = {r2_score(observed, predicted):.4f}\n"
            f"RMSE = {root_mean_squared_error(observed, predicted):.3g}"
        )
        rows = drawn_rows(len(observed), subsample)
        ax = self._open(ax, (4.6, 4.4))
        ends = [
            min(observed.min(), predicted.min()),
            max(observed.max(), predicted.max()),
        ]
        ax.plot(ends, ends, color=INK, linewidth=0.8, linestyle="--")
        self.scatter_ = ax.scatter(
            observed[rows],
            predicted[rows],
            s=1.5 * marker_area(len(rows)),
            color=BLUE,
            alpha=0.6,
            linewidths=0,
        )
        ax.text(0.04, 0.97, scores, transform=ax.transAxes, va="top")
        name = getattr(self.y_true, "name", None) or "output"
        ax.set_xlabel(f"Observed {name}", **AS_TYPED)
        ax.set_ylabel(f"Predicted {name}", **AS_TYPED)
        ax.set_aspect("equal")
        lighten_frame(ax, "both")
        return self
