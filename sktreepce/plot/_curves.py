"""Predicted curves, with their bands."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._estimators.field import FieldPCERegressor
from .._validation.parameters import check_integer
from .._wrappers.surrogate import unwrap
from ._canvas import INK, Display, lighten_frame
from ._data import output_positions, write_outputs


class CurveDisplay(Display):
    """Predicted curves, each in a band that holds about 95% of the true values.

    Parameters
    ----------
    y_pred, std : ndarray of shape (n_curves, n_outputs)
        What a field's ``predict`` gives with ``return_std``.
    y_true : ndarray of shape (n_curves, n_outputs), default=None
        Observed curves, drawn dashed.
    output_names : sequence of str
        Names of the outputs.
    floor : float or ndarray of shape (n_outputs,), default=-inf
        The bands end here.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.
    lines_ : list of matplotlib.lines.Line2D
        The predicted curves.
    bands_ : list of matplotlib.collections.PolyCollection
        Their bands.
    """

    def __init__(
        self,
        y_pred: np.ndarray,
        std: np.ndarray,
        y_true: np.ndarray | None = None,
        *,
        output_names: Sequence[str],
        floor: Any = -np.inf,
    ) -> None:
        self.y_pred = y_pred
        self.std = std
        self.y_true = y_true
        self.output_names = output_names
        self.floor = floor

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        positions: Any = None,
        n_curves: int = 5,
        ax: Any = None,
    ) -> Self:
        """Draw a field's predictions for the first few rows.

        Parameters
        ----------
        estimator : FieldPCERegressor
            A fitted model, alone or :ref:`wrapped <wrappers>`.
        X : array-like of shape (n_samples, n_features)
            Inputs, preferably not those used in ``fit``.
        y : array-like of shape (n_samples, n_outputs), default=None
            Their observed outputs.
        positions : array-like of shape (n_outputs,), default=None
            The time or place of each output. By default, its name.
        n_curves : int, default=5
            Most rows to draw.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        CurveDisplay
            The display.
        """
        model = unwrap(estimator, FieldPCERegressor, "FieldPCERegressor")
        estimator = model.estimator
        rows = slice(check_integer("n_curves", n_curves, 1))
        predicted = estimator.predict(model.transform(X[rows]), return_std=True)
        if y is not None:
            if np.shape(y) != (shape := (len(X), estimator.n_outputs_)):
                raise ValueError(f"y must have shape {shape}; got {np.shape(y)}.")
            y = np.asarray(y[rows], dtype=np.float64)
        names, floor = estimator.output_names_, model.fitted.model.floor
        display = cls(predicted[0], predicted[1], y, output_names=names, floor=floor)
        return display.plot(ax, positions=positions)

    def plot(self, ax: Any = None, *, positions: Any = None) -> Self:
        """Draw the curves.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.
        positions : array-like of shape (n_outputs,), default=None
            The time or place of each output. By default, its name.

        Returns
        -------
        CurveDisplay
            This display.
        """
        x = output_positions(self.output_names, positions)
        along, ax = np.argsort(x), self._open(ax, (7.0, 3.8))
        low = np.maximum(self.y_pred - 1.96 * self.std, self.floor)[:, along]
        high, x = (self.y_pred + 1.96 * self.std)[:, along], x[along]
        self.lines_ = ax.plot(x, self.y_pred[:, along].T)
        self.bands_ = [
            ax.fill_between(x, *ends, color=line.get_color(), alpha=0.2, linewidth=0)
            for line, *ends in zip(self.lines_, low, high, strict=True)
        ]
        legend = {"Predicted": self.lines_[0], "95% band": self.bands_[0]}
        if self.y_true is not None:
            style = {"color": INK, "linewidth": 0.8, "linestyle": "--"}
            legend["Observed"] = ax.plot(x, self.y_true[:, along].T, **style)[0]
        ax.legend(legend.values(), legend, frameon=False)
        ax.set_ylabel("Output")
        write_outputs(ax, self.output_names, positions)
        lighten_frame(ax, "y")
        return self
