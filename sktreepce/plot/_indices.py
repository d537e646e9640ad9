"""Bar charts of sensitivity indices."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._analysis.indices import sobol_indices
from .._export.text import choose_names, unwrap_tree
from ._bars import chart_size, draw_bars, label_rows, ranked
from ._canvas import BLUE, GREY, INK, ORANGE, Display, remark
from ._data import describe_one_leaf


class SobolIndicesDisplay(Display):
    """First-order and total Sobol' indices, as bars.

    Parameters
    ----------
    indices : result object
        A model's ``sobol_indices_``, or the result of
        :func:`~sktreepce.pick_freeze_indices` or :func:`~sktreepce.sobol_intervals`.
    intervals : result object, default=None
        The result of either function, for the whiskers. By default, those of
        ``indices`` if it has any.
    feature_names : sequence of str, default=None
        Names of the inputs. By default, those of ``indices``.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.
    bars_ : list of matplotlib.container.BarContainer
        The first-order bars, then the total ones.
    """

    def __init__(
        self,
        indices: Any,
        *,
        intervals: Any = None,
        feature_names: Sequence[str] | None = None,
    ) -> None:
        if not hasattr(indices, "total_order"):
            raise TypeError(
                f"indices must hold Sobol' indices; got {type(indices).__name__}. For "
                "a model, use SobolIndicesDisplay.from_estimator."
            )
        if intervals is None:
            intervals = indices if hasattr(indices, "total_order_interval") else None
        elif not hasattr(intervals, "total_order_interval"):
            raise TypeError(
                "intervals must be the result of pick_freeze_indices or "
                f"sobol_intervals; got {type(intervals).__name__}."
            )
        elif tuple(intervals.feature_names) != tuple(indices.feature_names):
            raise ValueError(
                f"The intervals are for the inputs {list(intervals.feature_names)}, "
                f"but the indices are for {list(indices.feature_names)}."
            )
        self.indices = indices
        self.intervals = intervals
        self.feature_names = choose_names(indices.feature_names, feature_names)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        intervals: Any = None,
        feature_names: Sequence[str] | None = None,
        sort: bool = True,
        top_k: int | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw the Sobol' indices of a fitted model.

        Parameters
        ----------
        estimator : estimator
            A fitted regressor of this package, alone or :ref:`wrapped <wrappers>`.
        intervals : result object, default=None
            The result of :func:`~sktreepce.pick_freeze_indices` or
            :func:`~sktreepce.sobol_intervals`, drawn as whiskers.
        feature_names : sequence of str, default=None
            Names of the inputs. By default, those seen in ``fit``.
        sort : bool, default=True
            Put the largest total index first. Otherwise keep the columns' order.
        top_k : int, default=None
            Show only this many inputs, those that matter most. By default, all.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        SobolIndicesDisplay
            The display.
        """
        indices = sobol_indices(estimator)
        display = cls(indices, intervals=intervals, feature_names=feature_names)
        return display.plot(ax, sort=sort, top_k=top_k)

    def plot(
        self, ax: Any = None, *, sort: bool = True, top_k: int | None = None
    ) -> Self:
        """Draw the bars.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.
        sort : bool, default=True
            Put the largest total index first. Otherwise keep the columns' order.
        top_k : int, default=None
            Show only this many inputs, those that matter most. By default, all.

        Returns
        -------
        SobolIndicesDisplay
            This display.
        """
        order = ranked(self.indices.total_order, top_k, sort)
        ax = self._open(ax, chart_size(len(order), 0.3))
        self.bars_, whiskers = [], []
        for field, label, colour, shift in (
            ("first_order", "First order", BLUE, -0.19),
            ("total_order", "Total", ORANGE, 0.19),
        ):
            rows = np.arange(len(order)) + shift
            values = getattr(self.indices, field)[order]
            self.bars_.append(ax.barh(rows, values, 0.38, color=colour, label=label))
            if self.intervals is not None:
                low, high = getattr(self.intervals, f"{field}_interval")
                label = f"{100 * self.intervals.confidence_level:g}% interval"
                # Not error bars: an exact index may lie outside a sampled interval.
                whiskers = [
                    ax.hlines(rows, low[order], high[order], INK, lw=1.2, label=label)
                ]
        ax.legend(
            handles=self.bars_ + whiskers,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            borderaxespad=0,
            ncols=3,
            frameon=False,
        )
        names = [self.feature_names[j] for j in order]
        n_hidden = len(self.feature_names) - len(order)
        label_rows(ax, names, "Sobol' index (share of the variance)", n_hidden)
        return self


class TreePCEIndicesDisplay(Display):
    """Tree-PCE indices as bars, with the share that no split explains.

    Parameters
    ----------
    indices : ndarray of shape (n_features,)
        Share of the first total squared error that the splits on each input removed.
    feature_names : sequence of str
        Names of the inputs.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.
    bars_ : matplotlib.container.BarContainer
        One bar per input, then the unexplained share.
    """

    def __init__(self, indices: np.ndarray, *, feature_names: Sequence[str]) -> None:
        self.indices = indices
        self.feature_names = feature_names

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        feature_names: Sequence[str] | None = None,
        sort: bool = True,
        top_k: int | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw the Tree-PCE indices of a fitted tree.

        Parameters
        ----------
        estimator : TreePCERegressor
            A fitted tree, alone or :ref:`wrapped <wrappers>`.
        feature_names : sequence of str, default=None
            Names of the inputs. By default, those seen in ``fit``.
        sort : bool, default=True
            Put the largest index first. Otherwise keep the columns' order.
        top_k : int, default=None
            Show only this many inputs, those that matter most. By default, all.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        TreePCEIndicesDisplay
            The display.
        """
        model = unwrap_tree(estimator)
        indices = model.columns.spread(model.estimator.tree_pce_indices_)
        display = cls(indices, feature_names=choose_names(model.names, feature_names))
        display._remark = describe_one_leaf(model)
        return display.plot(ax, sort=sort, top_k=top_k)

    def plot(
        self, ax: Any = None, *, sort: bool = True, top_k: int | None = None
    ) -> Self:
        """Draw the bars.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.
        sort : bool, default=True
            Put the largest index first. Otherwise keep the columns' order.
        top_k : int, default=None
            Show only this many inputs, those that matter most. By default, all.

        Returns
        -------
        TreePCEIndicesDisplay
            This display.
        """
        order = ranked(self.indices, top_k, sort)
        ax = self._open(ax, chart_size(len(order) + 2 * bool(self._remark)))
        values = [*self.indices[order], max(1 - self.indices.sum(), 0.0)]
        self.bars_ = draw_bars(ax, values, [BLUE] * len(order) + [GREY])
        names = [*(self.feature_names[j] for j in order), "Unexplained"]
        quantity = "Tree-PCE index (share of the unsplit model's TSE)"
        label_rows(ax, names, quantity, len(self.indices) - len(order))
        ax.get_yticklabels()[-1].set_style("italic")
        remark(ax, self._remark)
        return self
