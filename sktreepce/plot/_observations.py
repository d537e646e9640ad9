"""The measurements against what the calibrated model predicts for them."""

from typing import Any, Self

import numpy as np

from .._results.calibration import Measurements
from ._canvas import (
    AS_TYPED,
    BLUE,
    GREY,
    INK,
    RED,
    SLANTED,
    Display,
    add_legend,
    lighten_frame,
)
from ._data import output_positions, write_outputs
from ._posterior import check_calibration

# So few outputs may have different units, and get a panel each.
_MAX_PANELS = 8


class ObservationsDisplay(Display):
    """The measurements, with the 95% bands of the prior and of the posterior.

    A band is that of a new measurement, so it holds the noise, the surrogate's error
    and any discrepancy. Measurements that conflict are marked in red.

    Parameters
    ----------
    result : Calibration
        What :func:`~sktreepce.calibrate` gave.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        The axes drawn on, or whose room the panels share.
    axes_ : list of matplotlib.axes.Axes
        The panels.
    figure_ : matplotlib.figure.Figure
        Their figure.
    """

    def __init__(self, result: Any) -> None:
        self.result = result

    def plot(self, ax: Any = None) -> Self:
        """Draw the bands and the measurements.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, a new figure.

        Returns
        -------
        ObservationsDisplay
            This display.
        """
        own = check_calibration(self.result)._measurements
        n_rows, n_outputs = own.observed.shape
        is_measured = ~np.isnan(own.observed)
        outputs = np.flatnonzero(is_measured.any(axis=0))
        parts: list[tuple[Any, str]]
        label: str | None
        if len(outputs) <= _MAX_PANELS and (n_rows > 1 or n_outputs <= _MAX_PANELS):
            x, label, is_curve = _along_rows(own)
            parts = [(np.s_[:, k], own.output_names[k]) for k in outputs]
        else:
            x, label, is_curve = output_positions(own.output_names, None), None, True
            rows = np.flatnonzero(is_measured.any(axis=1))[:_MAX_PANELS]
            parts = [
                (np.s_[k, :], f"Row {k}" if n_rows > 1 else "Output") for k in rows
            ]
        size = (5.0, 3.4) if len(parts) == 1 else (2.6, 2.2)
        self.axes_ = self._open_panels(ax, len(parts), size)
        for panel, (part, title) in zip(self.axes_, parts, strict=True):
            handles = _draw(panel, own, part, x, is_curve)
            if label is None:
                write_outputs(panel, own.output_names, None)
            else:
                panel.set_xlabel(label, **AS_TYPED)
            panel.set_ylabel(title, **AS_TYPED)
        names = ["Prior", "Calibrated", "Measured", "In conflict"]
        count = 3 + own.is_conflicting.any()
        host, place = self.ax_, "best"
        if len(parts) > 1:
            host, place = self.figure_, "outside upper center"
        add_legend(host, handles[:count], names[:count], loc=place, ncols=2)
        return self


def _along_rows(own: Measurements) -> tuple[np.ndarray, str, bool]:
    """Return the one known input that varies, or else the rows' numbers."""
    varying = {name: x for name, x in own.known.items() if (x != x[0]).any()}
    if len(varying) != 1:
        return (
            np.arange(len(own.observed)),
            "Measurement" * (len(own.observed) > 1),
            False,
        )
    ((name, x),) = varying.items()
    return (x.astype(str), name, False) if x.dtype == object else (x, name, True)


def _draw(
    ax: Any, own: Measurements, part: Any, x: np.ndarray, is_curve: bool
) -> list[Any]:
    order, handles = np.argsort(x, kind="stable"), []
    for band, colour, width in ((own.prior_band, GREY, 14), (own.band, BLUE, 7)):
        low, _, high = (end[part][order] for end in band)
        if is_curve:
            handles.append(
                ax.fill_between(x[order], low, high, color=colour, alpha=0.45, lw=0)
            )
        else:
            handles.append(ax.vlines(x[order], low, high, colour, lw=width, alpha=0.6))
    y, is_conflicting = own.observed[part], own.is_conflicting[part]
    size = 4 if len(x) <= 100 else 1.5
    handles += ax.plot(x, y, "o", color=INK, markersize=size)
    handles += ax.plot(
        x[is_conflicting], y[is_conflicting], "X", color=RED, markersize=8
    )
    if x.dtype.kind == "U":
        labels = [*dict.fromkeys(x[order])]
        ax.set_xticks(labels, labels, **AS_TYPED, **SLANTED)
    elif len(x) == 1:
        ax.set_xticks([])
    ax.margins(x=0.02 if is_curve else 0.1)
    lighten_frame(ax, "y")
    return handles
