"""The paper's opening examples: the step, and the diagonal jump."""

import matplotlib.pyplot as plt
import numpy as np

from sktreepce import datasets
from sktreepce.plot import PartitionDisplay, TreeDisplay, TSEPathDisplay

from .curves import COLOURS
from .report import Report
from .setting import Trial


def gibbs(report: Report) -> None:
    """Show that raising the degree does not remove the overshoot at a step."""
    trial = Trial.draw(datasets.step(), report.pick(2000, 500), n_cells=10)
    (X, y), grid = trial.train, np.linspace(0, 1, 2001)[:, None]
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    right.plot(grid, trial.problem(grid), color="#009e73", lw=3, label="Step")
    rows = []
    for method in ("PCE", "Sparse PCE"):
        models = {degree: trial.fit(method, degree) for degree in range(1, 42, 2)}
        left.semilogy(
            [model.n_coefficients_ for model in models.values()],
            [((y - model.predict(X)) ** 2).sum() for model in models.values()],
            "o--",
            color=COLOURS[method],
            label=method,
        )
        right.plot(
            grid, models[41].predict(grid), color=COLOURS[method], label=f"{method}, 41"
        )
        rows += [(method, degree, models[degree]) for degree in (5, 11, 21, 41)]
    right.plot(
        grid, rows[0][2].predict(grid), ":", color=COLOURS["PCE"], label="PCE, 5"
    )
    left.set(xlabel="Coefficients", ylabel="Training TSE")
    right.set(xlabel="x", ylabel="y", ylim=(-0.3, 1.3))
    left.legend()
    right.legend(title="Method, degree")
    report.figure("gibbs", figure)

    rows.append(("Tree-PCE", 0, trial.fit("Tree-PCE", 0)))
    near_jump = grid[np.abs(grid[:, 0] - 0.5) < 0.3]
    report.table(
        "The step",
        ["Method", "Degree", "Coefficients", "Relative test TSE", "Overshoot"],
        [
            (
                method,
                degree,
                model.n_coefficients_,
                trial.test_error(model),
                f"{np.abs(model.predict(near_jump) - 0.5).max() - 0.5:.3f}",
            )
            for method, degree, model in rows
        ],
    )


def partition(report: Report) -> None:
    """Show the diagonal's partition and tree, and the effect of the stopping rule."""
    trial = Trial.draw(datasets.diagonal(), report.pick(5000, 1000), n_cells=32)
    names = trial.problem.feature_names
    model = trial.fit("Tree-PCE", 0, max_classes=16)
    display = PartitionDisplay.from_estimator(model, *trial.train, feature_names=names)
    report.figure("partition", display.figure_)
    report.figure(
        "tree", TreeDisplay.from_estimator(model, feature_names=names).figure_
    )

    epsilons = np.logspace(-4, 0, report.pick(17, 5))
    models = [trial.fit("Tree-PCE", 0, epsilon=epsilon) for epsilon in epsilons]
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    TSEPathDisplay.from_estimator(trial.fit("Tree-PCE", 0), *trial.test, ax=left)
    right.semilogx(epsilons, [model.get_n_leaves() for model in models], "o-")
    right.set(xlabel="ε", ylabel="Leaves")
    report.figure("stopping", figure)
    first = f"{names[model.tree_.feature[0]]} < {model.tree_.threshold[0]:g}"
    report.table(
        f"The diagonal; the first split is {first}",
        ["ε", "Leaves", "Relative test TSE"],
        [
            (epsilon, model.get_n_leaves(), trial.test_error(model))
            for epsilon, model in zip(epsilons.tolist(), models, strict=True)
        ][:: report.pick(2, 1)],
    )
