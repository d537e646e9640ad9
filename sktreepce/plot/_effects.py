"""Main effects, over the runs."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._analysis.common import warn_of_caveat
from .._analysis.effects import effect_of
from .._export.text import choose_names
from .._results.effects import MainEffect
from .._runtime.quiet import allowing_underflow
from .._wrappers.surrogate import refuse_field, unwrap
from ._bars import ranked
from ._canvas import AS_TYPED, BLUE, SLANTED, Display, lighten_frame, marker_area
from ._data import column_numbers, drawn_rows, read_inputs, read_output

# An input gets a log axis if it is positive, and its median is in this low a part of
# its range.
_SKEWED = 0.1
# More labels than this overlap on a small panel, even if they are slanted.
_MAX_SLANTED, _UPRIGHT = 8, {"rotation": 90, "fontsize": "small"}


class MainEffectDisplay(Display):
    """The mean output against each of some inputs, on one vertical scale.

    The runs scatter about a curve by the effects of the other inputs. A flat curve does
    not rule out interactions. A positive input that spans decades gets a log axis.

    Parameters
    ----------
    effects : sequence of MainEffect
        Results of :func:`~sktreepce.main_effect`.
    runs : sequence of ndarray, default=None
        For each effect, its input's value in each run, or the position of its label.
    y : ndarray of shape (n_samples,), default=None
        The output of each run.
    feature_names : sequence of str, default=None
        A name for each effect. By default, its own.
    target_name : str, default="Output"
        Name of the output.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes drawn on; with several inputs, those that the panels share out.
    figure_ : matplotlib.figure.Figure
        Their figure.
    axes_ : list of matplotlib.axes.Axes
        One for each input shown.
    lines_ : list of matplotlib.lines.Line2D
        The effect on each.
    """

    def __init__(
        self,
        effects: Sequence[MainEffect],
        runs: Any = None,
        y: Any = None,
        *,
        feature_names: Sequence[str] | None = None,
        target_name: str = "Output",
    ) -> None:
        self.effects, self.runs, self.y = effects, runs, y
        own = [effect.feature_name for effect in effects]
        self.feature_names = choose_names(own, feature_names)
        self.target_name = target_name

    @classmethod
    @allowing_underflow
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: Any = None,
        *,
        features: Any = None,
        feature_names: Sequence[str] | None = None,
        top_k: int | None = 9,
        subsample: int | None = 2000,
        ax: Any = None,
    ) -> Self:
        """Draw the main effects of a fitted model.

        Parameters
        ----------
        estimator : estimator
            A fitted regressor of this package with one output, alone or
            :ref:`wrapped <wrappers>`.
        X : array-like of shape (n_samples, n_features), default=None
            Runs to draw behind the curves.
        y : array-like of shape (n_samples,), default=None
            Their outputs. By default, the predictions.
        features : list of int or str, default=None
            The inputs to show, by position or name. By default, see ``top_k``.
        feature_names : sequence of str, default=None
            Names of the inputs. By default, those seen in ``fit``.
        top_k : int, default=9
            Show only this many inputs, by total index. None shows all.
        subsample : int or None, default=2000
            Most runs to draw.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        MainEffectDisplay
            The display.
        """
        model = unwrap(estimator)
        refuse_field(model.estimator, "MainEffectDisplay, unlike main_effect,")
        names = choose_names(model.names, feature_names)
        if X is None and y is not None:
            raise ValueError("y was given without its X.")
        if features is None:
            used = np.sort(model.columns.sources)
            features = used[ranked(model.indices().total_order[used], top_k)]
        shown, runs, target_name = column_numbers(features, names), None, "Output"
        if X is not None:
            inputs, (y, target_name) = (
                read_inputs(model, X),
                read_output(estimator, X, y),
            )
            rows = drawn_rows(len(y), subsample)
            runs, y = inputs[rows].T[shown], y[rows]
        effects = [effect_of(model, j, 101) for j in shown]
        warn_of_caveat(model)
        labels = [names[j] for j in shown]
        display = cls(effects, runs, y, feature_names=labels, target_name=target_name)
        return display.plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw a panel for each input.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        MainEffectDisplay
            This display.
        """
        count = len(self.effects)
        self.axes_ = self._open_panels(ax, count, (3.0, 2.5), share_y=True)
        self.lines_ = [self._draw(panel, k) for k, panel in enumerate(self.axes_)]
        return self

    def _draw(self, ax: Any, k: int) -> Any:
        grid, values = self.effects[k].grid, self.effects[k].values
        has_labels = grid.dtype == object
        x = np.arange(len(grid)) if has_labels else grid
        runs = x if self.runs is None else self.runs[k]
        if self.runs is not None:
            jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(runs)) * has_labels
            area = marker_area(len(runs)) / 2
            ax.scatter(runs + jitter, self.y, area, "0.6", alpha=0.5, linewidths=0)
        style = {"marker": "o" if has_labels or len(x) <= 12 else "", "markersize": 4}
        if has_labels:
            style |= {"linestyle": "", "markersize": 7}
            texts = list(map(str, grid))
            is_crowded = len(texts) * max(map(len, texts)) > 24
            turned = _UPRIGHT if len(texts) > _MAX_SLANTED else SLANTED
            ax.set_xticks(x, texts, **AS_TYPED, **(turned if is_crowded else {}))
        elif min(x.min(), runs.min()) > 0 and np.median(runs) < _SKEWED * runs.max():
            ax.set_xscale("log")
        else:
            ax.locator_params(axis="x", nbins=4)
        ax.set_xlabel(self.feature_names[k], **AS_TYPED)
        place = ax.get_subplotspec()
        if len(self.effects) == 1 or place.is_first_col():
            ax.set_ylabel(self.target_name, **AS_TYPED)
        else:
            ax.tick_params(labelleft=False)
        lighten_frame(ax, "y")
        return ax.plot(x, values, color=BLUE, linewidth=2, **style)[0]
