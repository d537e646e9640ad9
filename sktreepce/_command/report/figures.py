"""The report's figures, each as an SVG image in a data URL."""

import base64
import io
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ... import plot
from ..._data.weights import group_means
from ..._wrappers.surrogate import unwrap
from ...plot._canvas import AS_TYPED, BLUE, GREY, RED, lighten_frame
from ...plot._data import drawn_rows
from ..fitting.examination import summary
from ..fitting.findings import Findings
from ..fitting.validation import Validation
from ..study.other_outputs import stem
from ..study.study import Study

_MAX_POINTS, _MAX_PANELS = 2000, 12
_CHANCES = (0.02, 0.2, 0.4, 0.6, 0.8, 0.98)
# Text stays text, so that the browser's fonts can show any script.
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "sktreepce",
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "axes.formatter.limits": (-3, 5),
}


def image(size: tuple[float, float], draw: Callable[[Any], Any]) -> str:
    """Draw on axes of that many inches, whatever the user's own settings."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]):
        figure, file = Figure(size, layout="constrained"), io.BytesIO()
        draw(figure.add_subplot())
        # Thousands of points are far smaller as pixels.
        for points in (own for ax in figure.axes for own in ax.collections):
            points.set_rasterized(True)
        figure.savefig(file, format="svg", dpi=144, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()


def output_title(findings: Findings) -> str:
    """Name the one number that stands for a model's output."""
    if not findings.is_field:
        return findings.title
    is_scaled = findings.job.model.scale_outputs
    return f"mean of the {'standardised ' * is_scaled}outputs"


def _summary(findings: Findings, values: np.ndarray) -> np.ndarray:
    return summary(findings.job.model, findings.job.y, values)


def predictions(findings: Findings) -> str:
    """Draw the held-out predictions against the runs."""
    own, title = findings.validation, output_title(findings)
    if findings.is_binary:
        return image((4.2, 4.0), partial(_calibration, own, title))

    def draw(ax: Any) -> None:
        display = plot.PredictionDisplay(
            _summary(findings, own.observed),
            _summary(findings, own.predicted),
            None if findings.is_field else own.std,
        )
        display.plot(ax, subsample=_MAX_POINTS)
        # The page gives the scores.
        ax.texts[0].remove()
        ax.set_xlabel(f"Simulated {title}", **AS_TYPED)
        ax.set_ylabel(f"Predicted {title}", **AS_TYPED)

    return image((4.2, 4.0), draw)


def _calibration(own: Validation, title: str, ax: Any) -> None:
    """Draw the mean outcome of runs with similar predictions, against those."""
    ends = np.array([own.observed.min(), own.observed.max()])
    bins = np.digitize(own.predicted, ends[0] + np.ptp(ends) * np.array(_CHANCES))
    groups = np.unique(bins, return_inverse=True)[1]
    (x, counts), (y, _) = (
        group_means(v, groups, None) for v in (own.predicted, own.observed)
    )
    ax.plot(ends, ends, color=GREY)
    ax.plot(x, y, "o", color=BLUE)
    for *point, count in zip(x, y, counts, strict=True):
        ax.annotate(f"{count:.0f}", point, xytext=(5, -10), textcoords="offset points")
    ax.set_xlabel(f"Predicted mean of {title}", **AS_TYPED)
    ax.set_ylabel("Mean of these runs, and their number")
    lighten_frame(ax, "both")


def main_effects(findings: Findings, inputs: list[int]) -> str | None:
    """Draw some inputs' effects over the runs."""
    if not inputs:
        return None
    study, y = findings.study, _summary(findings, findings.job.y)
    rows, effects = drawn_rows(len(y), _MAX_POINTS), findings.found.effects
    runs = unwrap(findings.found.model).inputs(study.X)[rows].T[inputs]
    display = plot.MainEffectDisplay(
        [effects[j] for j in inputs],
        runs,
        y[rows],
        feature_names=[study.titled(study.names[j]) for j in inputs],
        target_name=output_title(findings),
    )
    n_rows = 2 if len(inputs) == 4 else -(-len(inputs) // 3)
    return image((9.0 if inputs[1:] else 5.5, 2.4 * n_rows + 0.4), display.plot)


def boundary(findings: Findings) -> str | None:
    """Draw the runs across the first boundary."""
    if not findings.found.structure.regimes:
        return None

    def draw(ax: Any) -> None:
        model, X, y = findings.found.model, findings.study.X, findings.job.y
        display = plot.BoundaryDisplay.from_estimator(
            model, X, y, subsample=_MAX_POINTS, ax=ax
        )
        display.ax_.set_ylabel(findings.title, **AS_TYPED)

    return image((6.5, 3.4), draw)


def distribution(findings: Findings) -> str:
    """Draw histograms of the runs' outputs, and of the surrogate's on random inputs."""
    y, draws = _summary(findings, findings.job.y), findings.found.draws
    low, high = np.quantile(draws, [0.001, 0.999])
    count = int(np.clip(2 * len(y) ** 0.45, 10, 40))
    edges = np.histogram_bin_edges([y.min(), y.max(), low, high], count)

    def draw(ax: Any) -> None:
        runs, model = (100 * np.histogram(v, edges)[0] / len(v) for v in (y, draws))
        ax.stairs(runs, edges, fill=True, color=GREY, label="Runs")
        ax.stairs(model, edges, color=BLUE, linewidth=1.8, label="Surrogate")
        ax.set_xlabel(output_title(findings), **AS_TYPED)
        ax.set_ylabel("Share [%]")
        ax.legend(frameon=False)
        lighten_frame(ax, "y")

    return image((5.6, 3.0), draw)


def failures(study: Study) -> str | None:
    """Mark the failed runs along each numeric input."""
    shown = [j for j in range(len(study.names)) if j not in study.categorical]
    if study.done.all() or not shown:
        return None
    ranks = {
        j: np.argsort(np.argsort(study.columns[j])) / len(study.done) for j in shown
    }
    # The inputs along which they lie closest together come first.
    shown = sorted(shown, key=lambda j: ranks[j][~study.done].std())[:_MAX_PANELS]

    def draw(ax: Any) -> None:
        figure = ax.figure
        ax.remove()
        panels = figure.subplots(len(shown), squeeze=False)[:, 0]
        for panel, j in zip(panels, shown, strict=True):
            for rows, colour, height in (study.done, GREY, 0), (~study.done, RED, 1):
                x = study.columns[j][rows][:_MAX_POINTS]
                panel.scatter(x, np.full(len(x), height), 40, colour, marker="|")
            name = study.titled(study.names[j])
            panel.set_ylabel(name, rotation=0, ha="right", va="center", **AS_TYPED)
            panel.set(yticks=[], ylim=(-0.7, 1.7))
            panel.spines[["left", "right", "top"]].set_visible(False)

    return image((8.0, 0.6 * len(shown) + 0.2), draw)


def _coordinates(names: list[str]) -> np.ndarray | None:
    """Return the numbers in a field's names, if they alone tell its outputs apart."""
    numbers = [re.findall(r"(?:(?<![^\s_=])-)?\d+(?:\.\d+)?", name) for name in names]
    if len({*map(stem, names)}) > 1 or len({*map(len, numbers)}) > 1:
        return None
    table = np.array(numbers, dtype=np.float64)
    return table[:, np.ptp(table, axis=0) > 0]


def _positions(findings: Findings) -> np.ndarray | None:
    table = _coordinates(findings.job.names)
    return table[:, 0] if table is not None and table.shape[1] == 1 else None


def pointwise(findings: Findings) -> str | None:
    """Draw a field's total indices, as maps if its names hold two coordinates."""
    if (indices := findings.found.pointwise) is None:
        return None
    table = _coordinates(findings.job.names)
    if table is not None and table.shape[1] == 2:
        maps = plot.IndexMapDisplay(indices)
        return image((9.0, 5.6), lambda ax: maps.plot(ax, positions=table, top_k=6))
    lines = plot.PointwiseIndicesDisplay(indices)
    return image((9.0, 3.4), lambda ax: lines.plot(ax, positions=_positions(findings)))


def curves(findings: Findings) -> str | None:
    """Draw the held-out curves of a typical run, a poor one and the worst."""
    if not findings.is_field or (positions := _positions(findings)) is None:
        return None
    own = findings.validation
    order = np.argsort(own.misses)
    rows = order[[len(order) // 2, int(0.9 * len(order)), -1]]
    display = plot.CurveDisplay(
        own.predicted[rows],
        own.std[rows],
        own.observed[rows],
        output_names=findings.job.names,
        floor=unwrap(findings.found.model).fitted.model.floor,
    )
    return image((9.0, 3.4), lambda ax: display.plot(ax, positions=positions))
