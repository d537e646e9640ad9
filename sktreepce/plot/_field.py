"""A field's indices, along a curve and as maps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._estimators.field import FieldPCERegressor
from .._export.text import choose_names
from .._results.pointwise import POOR_ERROR, PointwiseIndices
from .._validation.parameters import check_choice
from .._wrappers.surrogate import unwrap
from ._bars import ranked
from ._canvas import AS_TYPED, Display, add_legend, lighten_frame
from ._data import column_numbers, output_positions, write_outputs

_ORDERS = {"total": "Total Sobol' index", "first": "First-order Sobol' index"}


def _pointwise(estimator: Any) -> PointwiseIndices:
    """Return a field's indices, under the user's inputs."""
    model = unwrap(estimator, FieldPCERegressor, "FieldPCERegressor")
    found, spread = model.estimator.pointwise_indices_, model.columns.spread
    first, total = spread(found.first_order), spread(found.total_order)
    return replace(
        found, first_order=first, total_order=total, feature_names=model.names
    )


class _PointwiseDisplay(Display):
    def __init__(
        self, indices: Any, *, feature_names: Sequence[str] | None = None
    ) -> None:
        if not isinstance(indices, PointwiseIndices):
            raise TypeError(
                "indices must be the pointwise_indices_ of a FieldPCERegressor; got "
                f"{type(indices).__name__}."
            )
        self.indices = indices
        self.feature_names = choose_names(indices.feature_names, feature_names)

    def _shown(
        self, order: str, features: Any, top_k: int | None
    ) -> dict[int, np.ndarray]:
        """Return the chosen inputs' indices, with NaN where they mean nothing."""
        found = self.indices
        values = getattr(found, f"{check_choice('order', order, [*_ORDERS])}_order")
        if features is None:
            weights = found.variance / (found.variance.max() or 1.0)
            features = ranked(weights @ found.total_order, top_k)
        is_blank = (found.variance == 0) | (found.held_out_error > POOR_ERROR)
        return {
            j: np.where(is_blank, np.nan, values[:, j])
            for j in column_numbers(features, self.feature_names)
        }


class PointwiseIndicesDisplay(_PointwiseDisplay):
    """Sobol' indices along a curve, with a line for each input.

    Outputs are left blank if they are constant, or if the surrogate misses more than
    half of their variance.

    Parameters
    ----------
    indices : result object
        The ``pointwise_indices_`` of a :class:`~sktreepce.FieldPCERegressor`.
    feature_names : sequence of str, default=None
        Names of the inputs. By default, those of ``indices``.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.
    lines_ : list of matplotlib.lines.Line2D
        One for each input shown.
    """

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        positions: Any = None,
        order: str = "total",
        features: Any = None,
        top_k: int | None = 9,
        feature_names: Sequence[str] | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw the indices of a fitted field.

        Parameters
        ----------
        estimator : FieldPCERegressor
            A fitted model, alone or :ref:`wrapped <wrappers>`.
        positions : array-like of shape (n_outputs,), default=None
            The time or place of each output. By default, its name.
        order : {"total", "first"}, default="total"
            Which indices to draw.
        features : list of str or int, default=None
            The inputs to show. By default, see ``top_k``.
        top_k : int, default=9
            Show only this many inputs, those that matter most. None shows all.
        feature_names : sequence of str, default=None
            Names of the inputs. By default, those seen in ``fit``.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        PointwiseIndicesDisplay
            The display.
        """
        return cls(_pointwise(estimator), feature_names=feature_names).plot(
            ax, positions=positions, order=order, features=features, top_k=top_k
        )

    def plot(
        self,
        ax: Any = None,
        *,
        positions: Any = None,
        order: str = "total",
        features: Any = None,
        top_k: int | None = 9,
    ) -> Self:
        """Draw the lines.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.
        positions : array-like of shape (n_outputs,), default=None
            The time or place of each output. By default, its name.
        order : {"total", "first"}, default="total"
            Which indices to draw.
        features : list of str or int, default=None
            The inputs to show. By default, see ``top_k``.
        top_k : int, default=9
            Show only this many inputs, those that matter most. None shows all.

        Returns
        -------
        PointwiseIndicesDisplay
            This display.
        """
        names, shown = self.indices.output_names, self._shown(order, features, top_k)
        x, ax = output_positions(names, positions), self._open(ax, (7.0, 3.6))
        along, marker = np.argsort(x), "o" if len(x) <= 30 else ""
        self.lines_ = [
            ax.plot(x[along], values[along], marker=marker, markersize=4)[0]
            for values in shown.values()
        ]
        labels = [self.feature_names[j] for j in shown]
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        for text in add_legend(ax, self.lines_, labels, **place).get_texts():
            text.set(**AS_TYPED)
        ax.set(ylim=(-0.02, 1.02), ylabel=_ORDERS[order])
        write_outputs(ax, names, positions)
        lighten_frame(ax, "y")
        return self


class IndexMapDisplay(_PointwiseDisplay):
    """A map of the Sobol' index of each input, on one scale of colours.

    Outputs are left grey if they are constant, or if the surrogate misses more than
    half of their variance.

    Parameters
    ----------
    indices : result object
        The ``pointwise_indices_`` of a :class:`~sktreepce.FieldPCERegressor`.
    feature_names : sequence of str, default=None
        Names of the inputs. By default, those of ``indices``.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes that the maps share out.
    figure_ : matplotlib.figure.Figure
        Their figure.
    axes_ : list of matplotlib.axes.Axes
        One for each input shown.
    maps_ : list of matplotlib.collections.Collection
        The coloured cells or points on each.
    """

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        positions: Any,
        *,
        order: str = "total",
        features: Any = None,
        top_k: int | None = 9,
        feature_names: Sequence[str] | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw the indices of a fitted field.

        Parameters
        ----------
        estimator : FieldPCERegressor
            A fitted model, alone or :ref:`wrapped <wrappers>`.
        positions : (n_rows, n_columns) or array-like of shape (n_outputs, 2)
            The shape of a map before it was flattened, or the x and y of each output.
        order : {"total", "first"}, default="total"
            Which indices to draw.
        features : list of str or int, default=None
            The inputs to show. By default, see ``top_k``.
        top_k : int, default=9
            Show only this many inputs, those that matter most. None shows all.
        feature_names : sequence of str, default=None
            Names of the inputs. By default, those seen in ``fit``.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        IndexMapDisplay
            The display.
        """
        return cls(_pointwise(estimator), feature_names=feature_names).plot(
            ax, positions=positions, order=order, features=features, top_k=top_k
        )

    def plot(
        self,
        ax: Any = None,
        *,
        positions: Any,
        order: str = "total",
        features: Any = None,
        top_k: int | None = 9,
    ) -> Self:
        """Draw the maps.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.
        positions : (n_rows, n_columns) or array-like of shape (n_outputs, 2)
            The shape of a map before it was flattened, or the x and y of each output.
        order : {"total", "first"}, default="total"
            Which indices to draw.
        features : list of str or int, default=None
            The inputs to show. By default, see ``top_k``.
        top_k : int, default=9
            Show only this many inputs, those that matter most. None shows all.

        Returns
        -------
        IndexMapDisplay
            This display.
        """
        shown = self._shown(order, features, top_k)
        x, y = _coordinates(positions, len(self.indices.output_names))
        self.axes_, self.maps_ = self._open_panels(ax, len(shown), (2.8, 2.6)), []
        for panel, (j, values) in zip(self.axes_, shown.items(), strict=True):
            self.maps_.append(_draw_map(panel, x, y, values))
            panel.set_title(self.feature_names[j], **AS_TYPED)
        self.figure_.colorbar(self.maps_[0], ax=self.axes_, label=_ORDERS[order])
        return self


def _coordinates(positions: Any, count: int) -> np.ndarray:
    given = np.asarray(positions, dtype=np.float64)
    if given.shape == (2,) and given.prod() == count and given.min() > 0:
        return np.array(np.divmod(np.arange(count), given[1])[::-1])
    if given.shape != (count, 2) or not np.isfinite(given).all():
        found = tuple(positions) if given.shape == (2,) else f"shape {given.shape}"
        raise ValueError(
            f"positions must be the shape of a map with {count} cells, or finite "
            f"coordinates of shape ({count}, 2); got {found}."
        )
    return given.T


def _draw_map(ax: Any, x: np.ndarray, y: np.ndarray, values: np.ndarray) -> Any:
    """Fill cells if the points lie on a grid, which may have holes."""
    (xs, columns), (ys, rows) = (np.unique(v, return_inverse=True) for v in (x, y))
    style = {"vmin": 0, "vmax": 1, "cmap": "viridis", "rasterized": True}
    ax.set(facecolor="0.85", aspect="equal")
    if len(xs) * len(ys) > min(20, len(x) / 2) * len(x):
        return ax.scatter(x, y, min(20_000 / len(x), 60), values, linewidths=0, **style)
    table = np.full((len(ys), len(xs)), np.nan)
    table[rows, columns] = values
    return ax.pcolormesh(xs, ys, table, shading="nearest", **style)
