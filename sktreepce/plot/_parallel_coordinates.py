"""Each run as a line across its inputs and its output."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._export.text import choose_names
from .._model.categories import Labels
from .._results.numbers import format_number
from .._validation.data import check_inputs
from .._validation.data import feature_names as fitted_names
from .._wrappers.surrogate import unwrap
from ._bars import ranked
from ._canvas import AS_TYPED, GREY, INK, RED, SLANTED, Display
from ._data import column_numbers, drawn_rows, read_inputs, read_output

_TAG = {"ha": "center", "va": "center", "size": 7, **AS_TYPED}
_TAG["bbox"] = {"fc": "white", "ec": "none", "pad": 1}


class ParallelCoordinatesDisplay(Display):
    """One line per run, across an axis for each input and one for the output.

    Each axis runs from its column's smallest value to its largest. The lines are
    coloured by their output, or red where it lies in a chosen range.

    Parameters
    ----------
    X : ndarray of shape (n_samples, n_features)
        The inputs to show.
    y : ndarray of shape (n_samples,)
        The outputs.
    feature_names : sequence of str
        Names of the columns of ``X``.
    target_name : str, default="Output"
        Name of the output.
    labels : dict of int to tuple, default=None
        For each categorical column, the labels of its values 0, 1, ...

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.
    lines_ : matplotlib.collections.LineCollection
        The runs.
    """

    def __init__(
        self,
        X: np.ndarray,
        y: np.ndarray,
        *,
        feature_names: Sequence[str],
        target_name: str = "Output",
        labels: Labels | None = None,
    ) -> None:
        self.X = X
        self.y = y
        self.feature_names = feature_names
        self.target_name = target_name
        self.labels = labels

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        features: Any = None,
        top_k: int | None = None,
        feature_names: Sequence[str] | None = None,
        highlight: tuple[float, float] | None = None,
        subsample: int | None = 1000,
        ax: Any = None,
    ) -> Self:
        """Draw runs, with their outputs or a model's predictions.

        Parameters
        ----------
        estimator : estimator
            Any fitted regressor or pipeline.
        X : array-like of shape (n_samples, n_features)
            The inputs.
        y : array-like of shape (n_samples,), default=None
            The outputs. By default, the predictions.
        features : list of int or str, default=None
            The inputs to show, by position or name. By default, all.
        top_k : int, default=None
            Show only this many inputs, by total index. It needs a model of ours.
        feature_names : sequence of str, default=None
            Names of the inputs. By default, those seen in ``fit``.
        highlight : tuple of float, default=None
            ``(low, high)``: draw the runs with ``low <= y <= high`` in red.
        subsample : int or None, default=1000
            Most runs to draw.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        ParallelCoordinatesDisplay
            The display.
        """
        check_is_fitted(estimator)
        inputs, own, labels = _read(estimator, X)
        names = choose_names(own, feature_names)
        y, target_name = read_output(estimator, X, y)
        if features is None:
            features = np.flatnonzero(~np.isnan(inputs[0]))
            if top_k is not None:
                total = unwrap(estimator).indices().total_order[features]
                features = features[ranked(total, top_k, sort=False)]
        shown, rows = column_numbers(features, names), drawn_rows(len(y), subsample)
        return cls(
            inputs[rows][:, shown],
            y[rows],
            feature_names=[names[j] for j in shown],
            target_name=target_name,
            labels={k: labels[j] for k, j in enumerate(shown) if j in labels},
        ).plot(ax, highlight=highlight)

    def plot(
        self, ax: Any = None, *, highlight: tuple[float, float] | None = None
    ) -> Self:
        """Draw the lines.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.
        highlight : tuple of float, default=None
            ``(low, high)``: draw the runs with ``low <= y <= high`` in red.

        Returns
        -------
        ParallelCoordinatesDisplay
            This display.
        """
        if highlight is not None and not (
            np.shape(highlight) == (2,) and highlight[0] <= highlight[1]
        ):
            raise ValueError(
                f"highlight must be (low, high) with low <= high; got {highlight!r}."
            )
        table = np.column_stack([self.X, self.y])
        names = [*self.feature_names, self.target_name]
        ax = self._open(ax, (max(6.0, 0.7 * len(names)), 4.2))
        from matplotlib.collections import LineCollection

        low, high = table.min(axis=0), table.max(axis=0)
        heights = np.full(table.shape, 0.5)
        np.divide(table - low, high - low, out=heights, where=high > low)
        places = np.arange(len(names))
        paths = np.stack(np.broadcast_arrays(places, heights), axis=-1)
        style = {
            "linewidths": 0.7,
            "alpha": np.clip(10 / np.sqrt(len(table)), 0.1, 0.9),
        }
        if highlight is None:
            self.lines_ = LineCollection(list(paths), array=self.y, **style)
        else:
            chosen = (highlight[0] <= self.y) & (self.y <= highlight[1])
            order = np.argsort(chosen, kind="stable")
            colours = np.where(chosen[order], RED, GREY).tolist()
            self.lines_ = LineCollection(list(paths[order]), colors=colours, **style)
        ax.add_collection(self.lines_)

        ax.vlines(places, 0, 1, colors=INK, linewidths=0.8)
        for place, ends in enumerate(zip(low, high, strict=True)):
            if labels := (self.labels or {}).get(place):
                marks = np.column_stack([table[:, place], heights[:, place]])
                for code, height in np.unique(marks, axis=0):
                    ax.text(place, height, str(labels[int(code)]), **_TAG)
                continue
            for height, label in zip((-0.04, 1.04), _end_labels(*ends), strict=True):
                ax.text(place, height, label, ha="center", va="center", size=8, c="0.3")
        is_crowded = max(map(len, names)) > max(8, 60 / len(names))
        ax.set_xticks(places, names, **AS_TYPED, **(SLANTED if is_crowded else {}))
        ax.get_xticklabels()[-1].set_weight("bold")
        ax.set(xlim=(-0.3, len(names) - 0.7), ylim=(-0.08, 1.08), yticks=[])
        ax.tick_params(length=0)
        ax.set_frame_on(False)
        return self


def _read(estimator: Any, X: Any) -> tuple[np.ndarray, tuple[str, ...], Labels]:
    """Return the inputs, their names and their labels. Any regressor will do."""
    with suppress(TypeError, ValueError):
        model = unwrap(estimator)
        return read_inputs(model, X), model.names, model.labels
    return check_inputs(estimator, X, reset=False), fitted_names(estimator), {}


def _end_labels(low: float, high: float) -> list[str]:
    """Write the ends of an axis with enough digits to show its length."""
    length = high - low or abs(high) or 1.0
    decimals = 2 - int(np.floor(np.log10(length)))
    return [format_number(round(end, decimals) + 0.0, length, 3) for end in (low, high)]
