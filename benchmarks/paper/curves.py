"""Training and test error against the number of coefficients."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np

from sktreepce import PCERegressor, SSERegressor, TreePCERegressor, TreePCESumRegressor

from .report import Report
from .setting import Trial, split_nodes

COLOURS = {
    "PCE": "0.55",
    "Sparse PCE": "black",
    "SSE": "#e69f00",
    "Sparse SSE": "#d55e00",
    "Tree-PCE": "#56b4e9",
    "Sparse Tree-PCE": "#0072b2",
}
# Beyond the paper: this package's defaults, which get no mesh and no degree.
DEFAULTS = {
    "Default PCE": "black",
    "Default SSE": "#d55e00",
    "Default Tree-PCE": "#009e73",
    "Sum of trees": "#cc79a7",
}
_BUDGETS = (100, 300, 1000, np.inf)


class Point(NamedTuple):
    """One model. Its errors are TSEs over that of the mean, on the same rows."""

    method: str
    degree: int | None
    leaves: int | None
    coefficients: int
    train: float
    test: float


def _relative_tse(y: np.ndarray, predictions: np.ndarray) -> float:
    return float(np.mean((y - predictions) ** 2) / y.var())


def stages(trial: Trial, method: str, degree: int, max_classes: int) -> Iterator[Point]:
    """Fit a method once, and yield the model that it had at each number of leaves."""
    if method.removeprefix("Sparse ") == "PCE":
        yield _whole(trial, method, degree, trial.fit(method, degree))
        return
    model = trial.fit(method, degree, max_classes=max_classes)
    sizes = np.array([len(expansion.coef) for expansion in model.tree_.expansions])
    counts = np.cumsum(sizes)[::2]
    if method.endswith("Tree-PCE"):
        # A tree drops the expansion that it splits; SSE keeps it.
        counts[1:] -= np.cumsum(sizes[split_nodes(model)])
    train, test = (
        [_relative_tse(y, stage) for stage in model.staged_predict(X)]
        for X, y in (trial.train, trial.test)
    )
    for k, values in enumerate(zip(counts.tolist(), train, test, strict=True)):
        yield Point(method, degree, k + 1, *values)


def _whole(trial: Trial, method: str, degree: int | None, model: Any) -> Point:
    errors = (float(1 - model.score(*trial.train)), trial.test_error(model))
    return Point(method, degree, None, model.n_coefficients_, *errors)


def measure(
    report: Report, trial: Trial, degrees: Mapping[str, Sequence[int]], max_classes: int
) -> list[Point]:
    """Run each method at each of its degrees, then the default estimators."""
    points = [
        point
        for method, values in degrees.items()
        for degree in values
        for point in stages(trial, method, degree, max_classes)
    ]
    tree_sum = TreePCESumRegressor(**report.pick({}, {"n_estimators": 1}))
    models = PCERegressor(), SSERegressor(), TreePCERegressor(), tree_sum
    for method, model in zip(DEFAULTS, models, strict=True):
        model.set_params(distributions=trial.problem.distributions)
        points.append(_whole(trial, method, None, model.fit(*trial.train)))
    return points


def _draw(
    ax: Any, points: list[Point], error: str, local: str, fixed: Sequence[int]
) -> None:
    """Draw one curve per method and per ``fixed`` value of its field ``local``."""

    def curve(chosen: list[Point], **style: Any) -> None:
        if chosen:
            errors = [getattr(point, error) for point in chosen]
            ax.loglog([point.coefficients for point in chosen], errors, **style)

    for method, colour in COLOURS.items():
        own = [point for point in points if point.method == method]
        style = {"color": colour, "ls": "-" if "Tree" in method else "--", "ms": 4}
        curve([p for p in own if p.leaves is None], label=method, marker="x", **style)
        for value, marker in zip(fixed, "os", strict=False):
            curve(
                [p for p in own if p.leaves and getattr(p, local) == value],
                label=f"{method}, {local} {value}",
                marker=marker,
                markerfacecolor="white" if marker == "s" else colour,
                markevery=0.08 if local == "degree" else None,
                **style,
            )
    for method, colour in DEFAULTS.items():
        own = [point for point in points if point.method == method]
        curve(own, label=method, color=colour, marker="*", ms=13, ls="")
    ax.grid(alpha=0.25)
    ax.set(xlabel="Coefficients", ylabel=f"Relative TSE, {error}")


def report_curves(
    report: Report,
    name: str,
    points: list[Point],
    degrees: Sequence[int],
    leaves: Sequence[int],
) -> None:
    """Plot up to two fixed ``degrees`` and leaf counts; tabulate the best of all."""
    figure, axes = plt.subplots(
        2, 2, figsize=(13, 8.5), sharex=True, sharey=True, layout="constrained"
    )
    rows = [("degree", degrees, "leaves vary"), ("leaves", leaves, "degree varies")]
    for (left, right), (local, fixed, title) in zip(axes, rows, strict=True):
        for ax, error in ((left, "train"), (right, "test")):
            _draw(ax, points, error, local, fixed)
            ax.set_title(f"{name}: {error}, {title}")
        right.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    # A blown-up test error, or a near-exact training fit, would squash the rest.
    axes[0, 0].set_ylim(min(point.test for point in points) / 20, 2)
    report.figure(f"{name}_complexity", figure)
    report.data(f"{name}_complexity", Point._fields, points)

    table = []
    for method in dict.fromkeys(point.method for point in points):
        own = sorted((p for p in points if p.method == method), key=lambda p: p.test)
        cells = [
            next((f"{p.test:.1e}" for p in own if p.coefficients <= budget), "–")
            for budget in _BUDGETS
        ]
        best = (own[0].coefficients, own[0].degree, own[0].leaves)
        table.append([method, *cells, *(value or "–" for value in best)])
    budgets = [f"≤ {budget}" for budget in _BUDGETS[:-1]]
    report.table(
        f"{name}: least relative test TSE within a number of coefficients",
        ["Method", *budgets, "Any", "Its coefficients", "Degree", "Leaves"],
        table,
    )
