"""What the bar charts share: the choice of rows, and their labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._validation.parameters import check_integer
from ._canvas import AS_TYPED, lighten_frame


def ranked(values: np.ndarray, top_k: int | None, sort: bool = True) -> np.ndarray:
    """Return the positions of the largest values, by size or in their own order."""
    order = np.argsort(-np.asarray(values), kind="stable")
    order = order[: check_integer("top_k", top_k, 1, None)]
    return order if sort else np.sort(order)


def chart_size(n_rows: int, pitch: float = 0.25) -> tuple[float, float]:
    """Return a figure's width and height, in inches."""
    return 6.0, max(1.2 + pitch * n_rows, 2.4)


def draw_bars(ax: Any, values: Sequence[float], colours: Any) -> Any:
    """Draw one bar a row, with its value beside it."""
    bars = ax.barh(range(len(values)), values, 0.7, color=colours)
    labels = [f"{value:.3f}" if value else "" for value in values]
    ax.bar_label(bars, labels, padding=3, fontsize="small")
    ax.margins(x=0.12)
    return bars


def label_rows(ax: Any, names: Sequence[str], quantity: str, n_hidden: int = 0) -> None:
    """Name the rows and the axis, and own up to the rows that are left out."""
    ax.set_yticks(range(len(names)), names, **AS_TYPED)
    more = f"\n{n_hidden} smaller not shown" if n_hidden else ""
    ax.set(ylim=(max(len(names), 1) - 0.4, -0.6), xlabel=quantity + more)
    ax.tick_params(axis="y", length=0)
    if ax.dataLim.x1 <= 0:
        ax.set_xlim(0, 1)
    lighten_frame(ax, "x")
