"""The thresholds of a model, over the samples."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any, Self

import numpy as np

from .._export.text import choose_names
from .._model.categories import Labels
from .._model.tree import Tree, leaves, predict_node
from .._results.thresholds import FoundThresholds
from .._wrappers.findings import rectangles, thresholds
from ._bars import ranked
from ._canvas import AS_TYPED, BLUE, INK, Display, lighten_frame, marker_area, remark
from ._data import (
    column_numbers,
    describe_one_leaf,
    drawn_rows,
    read_inputs,
    read_output,
)
from ._thresholds import unwrap_thresholds


class PartitionDisplay(Display):
    """The splits of a tree, or the thresholds of a sum, drawn over the samples.

    One input is drawn against the output. Two or more are drawn pair by pair, with the
    output as colour. A panel shows every split on its inputs, across the rectangle
    that was split; the more error a split removed, the thicker its line. The
    thresholds of a sum or of a regime model cross the whole panel.

    Parameters
    ----------
    tree : Tree or FoundThresholds
        The ``tree_`` of a fitted :class:`~sktreepce.TreePCERegressor`, or the
        ``thresholds_`` of a sum or of a regime model.
    X : ndarray of shape (n_samples, n_features)
        The samples.
    y : ndarray of shape (n_samples,)
        Their outputs.
    features : list of int
        Positions of the inputs to show.
    feature_names : sequence of str
        Names of all the inputs.
    target_name : str, default="Output"
        Name of the output.
    labels : dict of int to tuple, default=None
        For each categorical input, the labels of its values 0, 1, ...

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes drawn on; with more than two inputs, those that hold the panels.
    axes_ : ndarray of matplotlib.axes.Axes
        The panels, as a square array with None above the diagonal.
    figure_ : matplotlib.figure.Figure
        Their figure.
    """

    def __init__(
        self,
        tree: Tree | FoundThresholds,
        X: np.ndarray,
        y: np.ndarray,
        *,
        features: list[int],
        feature_names: Sequence[str],
        target_name: str = "Output",
        labels: Labels | None = None,
    ) -> None:
        self.tree = tree
        self.X = X
        self.y = y
        self.features = features
        self.feature_names = feature_names
        self.target_name = target_name
        self.labels = labels
        # The whole model, where the polynomials of a tree do not take these inputs.
        self._predict: Callable[[np.ndarray], np.ndarray] | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        features: Any = None,
        top_k: int | None = 5,
        feature_names: Sequence[str] | None = None,
        subsample: int | None = 5000,
        ax: Any = None,
    ) -> Self:
        """Draw the partition of a fitted model.

        Parameters
        ----------
        estimator : estimator
            A fitted tree, sum or regime model, alone or :ref:`wrapped <wrappers>`.
        X : array-like of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples,), default=None
            Their outputs. By default, the predictions.
        features : list of int or str, default=None
            The inputs to show, by position or name. By default, see ``top_k``.
        top_k : int, default=5
            Show only this many inputs: those with the weightiest thresholds, then those
            that matter most. None shows all.
        feature_names : sequence of str, default=None
            Names of the inputs. By default, those seen in ``fit``.
        subsample : int or None, default=5000
            Most samples to draw.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        PartitionDisplay
            The display.
        """
        model = unwrap_thresholds(estimator)
        names, columns = choose_names(model.names, feature_names), model.columns
        inputs, (y, target_name) = read_inputs(model, X), read_output(estimator, X, y)
        found, is_tree = thresholds(model), hasattr(model.estimator, "tree_")
        if features is None:
            used = np.sort(columns.sources)
            weights = np.bincount(found.feature, found.importance, len(names))
            others = (
                columns.spread(_variance_in_leaves(model.estimator.tree_))
                if is_tree
                else model.indices().total_order
            )
            places = np.argsort(np.lexsort((-others[used], -weights[used])))
            features = used[ranked(-places, top_k, sort=False)]
        rows = drawn_rows(len(y), subsample)
        display = cls(
            rectangles(model) if is_tree else found,
            inputs[rows],
            y[rows],
            features=column_numbers(features, names),
            feature_names=names,
            target_name=target_name,
            labels=model.labels,
        )
        if not len(found):
            none = "The model has no threshold on a single input."
            display._remark = describe_one_leaf(model) or none
        if model.steps or model.output.transformers or not is_tree:
            display._predict = lambda x: model.function.predict(
                columns.forward(0, x)[:, None]
            )
        return display.plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the samples and the splits.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        PartitionDisplay
            This display.
        """
        size = max(len(self.features) - 1, 1)
        side = max(4.4, 2.2 * size + 0.6)
        ax = self._open(ax, (side + 1.2, side))
        self.axes_ = np.full((size, size), None, dtype=object)
        self.axes_[0, 0] = ax
        remark(ax, self._remark)
        if len(self.features) == 1:
            self._draw_profile(ax, self.features[0])
            return self

        if size > 1:
            ax.set_axis_off()
        for column, after in combinations(range(size + 1), 2):
            row = after - 1
            if size > 1:
                cell = np.array([column, size - after, 0.9, 0.9]) / (size - 0.1)
                self.axes_[row, column] = ax.inset_axes(cell)
            panel = self.axes_[row, column]
            across, up = self.features[column], self.features[after]
            points = self._draw_pair(panel, across, up, marker_area(len(self.y)) / size)
            self._name_ticks(panel.xaxis, across, rotation=90)
            self._name_ticks(panel.yaxis, up)
            panel.tick_params(labelbottom=after == size, labelleft=column == 0)
            panel.xaxis.offsetText.set_visible(after == size)
            panel.yaxis.offsetText.set_visible(column == 0)
            if after == size:
                panel.set_xlabel(self.feature_names[across], **AS_TYPED)
            if column == 0:
                panel.set_ylabel(self.feature_names[up], **AS_TYPED)
        # The bar stands in the empty corner of a grid, or beside a single panel.
        corner = (1 - 0.5 / size, 0.56, 0.025, 0.44) if size > 1 else (1.03, 0, 0.04, 1)
        bar = ax.figure.colorbar(points, cax=ax.inset_axes(corner))
        bar.set_label(self.target_name, **AS_TYPED)
        return self

    def _name_ticks(self, axis: Any, j: int, **style: Any) -> None:
        if labels := (self.labels or {}).get(j):
            texts = list(map(str, labels))
            axis.set_ticks(range(len(texts)), texts, **AS_TYPED, **style)

    def _draw_profile(self, ax: Any, j: int) -> None:
        tree, x = self.tree, self.X[:, j]
        ax.scatter(x, self.y, s=marker_area(len(x)), color="0.55", linewidths=0)
        nodes, widths = self._splits_on(j)
        ax.vlines(
            tree.threshold[nodes],
            0,
            1,
            transform=ax.get_xaxis_transform(),
            colors=INK,
            linewidths=widths,
        )
        if self.X.shape[1] == 1 and self._predict:
            grid = np.linspace(x.min(), x.max(), 1000)
            ax.plot(grid, self._predict(grid), color=BLUE)
        elif self.X.shape[1] == 1 and isinstance(tree, Tree):
            for leaf in leaves(tree):
                low, high = self._sides(leaf, j)
                if low < high:
                    grid = np.linspace(low, high, 200)
                    curve = predict_node(tree, leaf, grid[:, None], np.arange(200))
                    ax.plot(grid, curve, color=BLUE)
        self._name_ticks(ax.xaxis, j, rotation=90)
        ax.set_xlabel(self.feature_names[j], **AS_TYPED)
        ax.set_ylabel(self.target_name, **AS_TYPED)
        lighten_frame(ax, "y")

    def _draw_pair(self, ax: Any, across: int, up: int, area: float) -> Any:
        X = self.X
        points = ax.scatter(
            X[:, across], X[:, up], s=2 * area, c=self.y, alpha=0.75, linewidths=0
        )
        ax.margins(0.01)
        ax.locator_params(nbins=4 if len(self.features) > 2 else 6)
        # Fixed first, so that a split far from these samples does not move them.
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
        for draw, cut, other in ((ax.vlines, across, up), (ax.hlines, up, across)):
            nodes, widths = self._splits_on(cut)
            low, high = self._sides(nodes, other)
            draw(self.tree.threshold[nodes], low, high, colors=INK, linewidths=widths)
        return points

    def _splits_on(self, j: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes split on an input, and the width of their lines."""
        tree = self.tree
        nodes = np.flatnonzero(tree.feature == j)
        weights = tree.gain if isinstance(tree, Tree) else tree.importance
        most = weights.max(initial=0.0) or 1.0
        return nodes, 0.5 + 2 * np.sqrt(np.maximum(weights[nodes], 0) / most)

    def _sides(self, nodes: Any, j: int) -> tuple[Any, Any]:
        """Return the ends of rectangles along an input, within the samples' range."""
        tree, x = self.tree, self.X[:, j]
        if not isinstance(tree, Tree):
            return np.full(len(nodes), x.min()), np.full(len(nodes), x.max())
        low, high = tree.lower[nodes, j], tree.upper[nodes, j]
        # An outer rectangle also serves the samples beyond the distribution's support.
        low = np.where(low == tree.lower[0, j], -np.inf, low)
        high = np.where(high == tree.upper[0, j], np.inf, high)
        return np.clip(low, x.min(), x.max()), np.clip(high, x.min(), x.max())


def _variance_in_leaves(tree: Tree) -> np.ndarray:
    """Return the variance within the leaves of the terms that use each input."""
    return np.sum(
        [
            tree.probability[leaf] * expansion.coef**2 @ (expansion.alphas > 0)
            for leaf in leaves(tree)
            for expansion in [tree.expansions[leaf]]
        ],
        axis=0,
    )
