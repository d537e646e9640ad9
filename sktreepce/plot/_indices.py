"""Bar charts of sensitivity indices."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._estimators.base import SurrogateRegressor
from .._export import check_estimator_type, choose_names, fitted_tree
from .._validation.data import feature_names as fitted_names
from ._canvas import AS_TYPED, BLUE, GREY, INK, ORANGE, Display, lighten_frame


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
        ax: Any = None,
    ) -> Self:
        """Draw the Sobol' indices of a fitted model.

        Parameters
        ----------
        estimator : estimator
            Any fitted regressor of this package.
        intervals : result object, default=None
            The result of :func:`~sktreepce.pick_freeze_indices` or
            :func:`~sktreepce.sobol_intervals`, drawn as whiskers.
        feature_names : sequence of str, default=None
            Names of the inputs. By default, those seen in ``fit``.
        sort : bool, default=True
            Put the largest total index first. Otherwise keep the columns' order.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        SobolIndicesDisplay
            The display.
        """
        check_estimator_type(estimator, SurrogateRegressor, "regressor of sktreepce")
        indices = estimator.sobol_indices_
        display = cls(indices, intervals=intervals, feature_names=feature_names)
        return display.plot(ax, sort=sort)

    def plot(self, ax: Any = None, *, sort: bool = True) -> Self:
        """Draw the bars.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.
        sort : bool, default=True
            Put the largest total index first. Otherwise keep the columns' order.

        Returns
        -------
        SobolIndicesDisplay
            This display.
        """
        order = _order(self.indices.total_order, sort)
        ax = self._open(ax, (6.0, max(1.2 + 0.3 * len(order), 2.4)))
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
        _label_rows(ax, names, "Sobol' index (share of the variance)")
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
        ax: Any = None,
    ) -> Self:
        """Draw the Tree-PCE indices of a fitted tree.

        Parameters
        ----------
        estimator : TreePCERegressor
            A fitted tree.
        feature_names : sequence of str, default=None
            Names of the inputs. By default, those seen in ``fit``.
        sort : bool, default=True
            Put the largest index first. Otherwise keep the columns' order.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        TreePCEIndicesDisplay
            The display.
        """
        fitted_tree(estimator)
        names = choose_names(fitted_names(estimator), feature_names)
        return cls(estimator.tree_pce_indices_, feature_names=names).plot(ax, sort=sort)

    def plot(self, ax: Any = None, *, sort: bool = True) -> Self:
        """Draw the bars.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.
        sort : bool, default=True
            Put the largest index first. Otherwise keep the columns' order.

        Returns
        -------
        TreePCEIndicesDisplay
            This display.
        """
        order = _order(self.indices, sort)
        ax = self._open(ax, (6.0, max(1.2 + 0.25 * len(order), 2.4)))
        values = [*self.indices[order], max(1 - self.indices.sum(), 0.0)]
        colours = [BLUE] * len(order) + [GREY]
        self.bars_ = ax.barh(range(len(values)), values, 0.7, color=colours)
        labels = [f"{value:.3f}" if value else "" for value in values]
        ax.bar_label(self.bars_, labels, padding=3, fontsize="small")
        ax.margins(x=0.12)
        names = [*(self.feature_names[j] for j in order), "Unexplained"]
        _label_rows(ax, names, "Tree-PCE index (share of the unsplit model's TSE)")
        ax.get_yticklabels()[-1].set_style("italic")
        return self


def _order(values: np.ndarray, sort: bool) -> np.ndarray:
    return np.argsort(-values, kind="stable") if sort else np.arange(len(values))


def _label_rows(ax: Any, names: Sequence[str], quantity: str) -> None:
    ax.set_yticks(range(len(names)), names, **AS_TYPED)
    ax.set(ylim=(len(names) - 0.4, -0.6), xlabel=quantity)
    ax.tick_params(axis="y", length=0)
    if ax.dataLim.x1 <= 0:
        ax.set_xlim(0, 1)
    lighten_frame(ax, "x")
