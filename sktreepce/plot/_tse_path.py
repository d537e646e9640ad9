"""The error of a tree against its size."""

from typing import Any, Self

import numpy as np

from .._export.text import unwrap_tree
from .._validation.data import check_output
from ._canvas import BLUE, ORANGE, Display, add_legend, lighten_frame, remark
from ._data import describe_one_leaf


class TSEPathDisplay(Display):
    """The total squared error (TSE) of a tree after each split.

    Each TSE is divided by its number of rows, so that the training and test curves
    can be compared.

    Parameters
    ----------
    train_error : ndarray of shape (n_leaves,)
        Training TSE per row with 1, 2, ... classes.
    test_error : ndarray of shape (n_leaves,), default=None
        The same on test rows.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.
    lines_ : list of matplotlib.lines.Line2D
        The training curve, then the test curve if there is one.
    """

    def __init__(
        self, train_error: np.ndarray, test_error: np.ndarray | None = None
    ) -> None:
        self.train_error = train_error
        self.test_error = test_error

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X_test: Any = None,
        y_test: Any = None,
        *,
        name: str | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw the error path of a fitted tree.

        Parameters
        ----------
        estimator : TreePCERegressor
            A fitted tree, alone or :ref:`wrapped <wrappers>`.
        X_test : array-like of shape (n_samples, n_features), default=None
            Rows that were not used in ``fit``. Without them there is no test curve.
        y_test : array-like of shape (n_samples,), default=None
            Their outputs.
        name : str, default=None
            Names the curves and gives them the next colour, to compare several trees.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        TSEPathDisplay
            The display.
        """
        model = unwrap_tree(estimator)
        tree, factor = model.estimator, (model.output.slope or 1.0) ** 2
        if (X_test is None) != (y_test is None):
            raise ValueError("Pass both X_test and y_test, or neither.")
        test_error = None
        if X_test is not None:
            y = model.output.forward(check_output(tree, X_test, y_test))
            stages = tree.staged_predict(model.transform(X_test))
            test_error = factor * np.array([np.mean((y - s) ** 2) for s in stages])
        display = cls(
            factor * tree.tse_path_ / tree.tree_.n_node_samples[0], test_error
        )
        units = None if model.output.slope else "Errors are in the transformed output."
        display._remark = describe_one_leaf(model) or units
        return display.plot(ax, name=name)

    def plot(self, ax: Any = None, *, name: str | None = None) -> Self:
        """Draw the curves.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.
        name : str, default=None
            Names the curves and gives them the next colour, to compare several trees.

        Returns
        -------
        TSEPathDisplay
            This display.
        """
        ax = self._open(ax, (6.0, 4.0))
        classes = np.arange(1, len(self.train_error) + 1)
        prefix = f"{name}, " if name else ""
        style = {"marker": "o", "markersize": 5 if len(classes) < 30 else 2.5}
        self.lines_ = ax.plot(
            classes,
            self.train_error,
            color=None if name else BLUE,
            label=f"{prefix}train",
            **style,
        )
        if self.test_error is not None:
            self.lines_ += ax.plot(
                classes,
                self.test_error,
                color=self.lines_[0].get_color() if name else ORANGE,
                linestyle="--",
                markerfacecolor="white",
                label=f"{prefix}test",
                **style,
            )
        errors = np.concatenate([line.get_ydata() for line in ax.lines])
        # An exact fit leaves zero or rounding noise, which a log scale would magnify.
        spans_decades = 1e-16 * errors.max() < errors.min() < 0.1 * errors.max()
        ax.set_yscale("log" if spans_decades else "linear")
        if not spans_decades:
            ax.update_datalim([(1, 0)])
            ax.autoscale_view()
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        ax.set(xlabel="Classes (leaves)", ylabel="TSE per row")
        # The axes may hold other trees' curves, and whatever the user has labelled.
        curves = [c for c in ax.lines if c.get_label().endswith((", train", ", test"))]
        shown = list(dict.fromkeys(curves + ax.get_legend_handles_labels()[0]))
        add_legend(ax, shown, [artist.get_label() for artist in shown])
        remark(ax, None if name else self._remark)
        lighten_frame(ax, "y")
        return self
