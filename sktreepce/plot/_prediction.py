"""Predicted against observed outputs."""

from typing import Any, Self

import numpy as np
from sklearn.metrics import r2_score, root_mean_squared_error
from sklearn.utils.validation import check_is_fitted, column_or_1d

from .._wrappers.surrogate import refuse_field, unwrap
from ._canvas import AS_TYPED, BLUE, INK, RED, Display, lighten_frame, marker_area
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
    y_std : array-like of shape (n_samples,), default=None
        Their standard deviations. Each point then gets a bar of 1.96 of them on either
        side, and those whose bar misses the diagonal are red.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.
    scatter_ : matplotlib.collections.PathCollection
        The points.
    """

    def __init__(self, y_true: Any, y_pred: Any, y_std: Any = None) -> None:
        self.y_true = y_true
        self.y_pred = y_pred
        self.y_std = y_std

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        error_bars: bool = False,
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
        error_bars : bool, default=False
            Draw the 95% error bars of a model of this package, and say how many hold
            the observed output.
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
        std = _deviation(estimator, X) if error_bars else None
        return cls(y, estimator.predict(X), std).plot(ax, subsample=subsample)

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
        colours: Any = BLUE
        if self.y_std is not None:
            reach = 1.96 * column_or_1d(self.y_std, dtype=np.float64)
            is_held = np.abs(observed - predicted) <= reach + 1e-9 * np.ptp(observed)
            scores += f"\n{is_held.mean():.0%} within their 95% bar"
            colours = np.where(is_held, BLUE, RED)[rows].tolist()
            low, high = (predicted - reach)[rows], (predicted + reach)[rows]
            ax.vlines(observed[rows], low, high, colours, linewidth=0.6, alpha=0.35)
            # A few huge bars must not squeeze the points.
            margin = 0.1 * (ends[1] - ends[0]) or 1.0
            ax.set(xlim=(limits := (ends[0] - margin, ends[1] + margin)), ylim=limits)
        self.scatter_ = ax.scatter(
            observed[rows],
            predicted[rows],
            s=1.5 * marker_area(len(rows)),
            color=colours,
            alpha=0.6,
            linewidths=0,
        )
        ax.text(0.04, 0.97, scores, transform=ax.transAxes, va="top")
        name = getattr(self.y_true, "name", None) or "output"
        ax.set_xlabel(f"Observed {name}", **AS_TYPED)
        ax.set_ylabel(f"Predicted {name}", **AS_TYPED)
        ax.set_aspect("equal")
        ax.locator_params(nbins=5)
        lighten_frame(ax, "both")
        return self


def _deviation(estimator: Any, X: Any) -> np.ndarray:
    """Return the error's deviation; through a curved transform, by the bar's length."""
    model = unwrap(estimator)
    t, std = model.estimator.predict(model.transform(X), return_std=True)
    ends = model.output.restore_quantiles(t + np.outer([-1.96, 1.96], std))
    return np.asarray(np.ptp(ends, axis=0) / (2 * 1.96))
