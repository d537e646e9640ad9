"""The paper's experiments on its oscillatory functions, whose jumps are at 1/3."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sktreepce import datasets
from sktreepce.plot import TreeDisplay, TreePCEIndicesDisplay, TSEPathDisplay

from . import curves
from .report import Report
from .setting import Trial, split_nodes
from .sobol import describe, report_indices


class Case(NamedTuple):
    """A function, the degrees that are tried on it, and the curves that are drawn."""

    d: int
    k: int
    n_rows: int
    tree_degrees: Sequence[int]
    local_degrees: Sequence[int]
    full_degrees: Sequence[int]
    sparse_degrees: Sequence[int]
    drawn_degrees: Sequence[int]
    drawn_classes: Sequence[int]

    def trial(self, report: Report, seed: int = 0, c: float = 1.0) -> Trial:
        """Sample the function, with the paper's mesh of ninths."""
        n_rows = report.pick(self.n_rows, self.n_rows // 5)
        return Trial.draw(datasets.oscillatory(self.d, self.k, c), n_rows, 9, seed)


_SPARSE = (*range(1, 11), 12, 14)
CASES = {
    "d4_k1": Case(4, 1, 2000, [2], range(1, 5), range(1, 11), _SPARSE, [2], [16]),
    "d4_k4": Case(
        4, 4, 2000, [2, 3, 5], range(1, 7), range(1, 11), _SPARSE, [3, 6], [4]
    ),
    "d10_k1": Case(
        10, 1, 5000, [2], range(1, 4), range(1, 5), range(1, 6), [2, 3], [8]
    ),
}


def _median_and_range(values: Sequence[float], spec: str) -> str:
    low, median, high = np.quantile(values, [0, 0.5, 1])
    return f"{median:{spec}} ({low:{spec}} to {high:{spec}})"


def _at_jump(model: Any) -> np.ndarray:
    """Tell which splits, in their order, are at the jump."""
    return np.isclose(model.tree_.threshold[split_nodes(model)], 1 / 3)


def trees(report: Report) -> None:
    """Grow each tree to its end on several samples, and draw the first one."""
    rows, seeds = [], range(report.pick(5, 1))
    for name, case in CASES.items():
        trials = [case.trial(report, seed) for seed in seeds]
        names = trials[0].problem.feature_names
        for degree in report.pick(case.tree_degrees, case.tree_degrees[:1]):
            models = [trial.fit("Tree-PCE", degree) for trial in trials]
            top = trials[0].fit("Tree-PCE", degree, max_classes=report.pick(32, 4))
            tree = TreeDisplay.from_estimator(top, feature_names=names)
            report.figure(f"{name}_p{degree}_tree", tree.figure_)
            path = TSEPathDisplay.from_estimator(models[0], *trials[0].test)
            report.figure(f"{name}_p{degree}_tse", path.figure_)
            first = ", ".join(sorted({names[m.tree_.feature[0]] for m in models}))
            cells = [
                _median_and_range([m.get_n_leaves() for m in models], "g"),
                _median_and_range([np.cumprod(_at_jump(m)).sum() for m in models], "g"),
                _median_and_range(
                    [m.tse_path_[-1] / m.tse_path_[0] for m in models], ".3%"
                ),
                _median_and_range([*map(Trial.test_error, trials, models)], ".1e"),
            ]
            rows.append([name, degree, first, *cells])
    header = ["Leaves", "Opening splits at 1/3", "First TSE left", "Relative test TSE"]
    report.table(
        f"Tree-PCE grown to its end: median and range over {len(seeds)} samples",
        ["Case", "Degree", "First split", *header],
        rows,
    )


def comparison(report: Report) -> None:
    """Compare all the methods at equal numbers of coefficients."""
    for name, case in CASES.items():
        local = report.pick(case.local_degrees, [1, 2])
        degrees = dict.fromkeys(curves.COLOURS, local)
        degrees["PCE"] = report.pick(case.full_degrees, local)
        degrees["Sparse PCE"] = report.pick(case.sparse_degrees, local)
        points = curves.measure(
            report, case.trial(report), degrees, report.pick(128, 8)
        )
        drawn = report.pick((case.drawn_degrees, case.drawn_classes), ([2], [4]))
        curves.report_curves(report, name, points, *drawn)


def amplitude(report: Report) -> None:
    """Raise the jumps, then move the mesh off them."""
    case, rows = CASES["d4_k1"], []
    for c, n_cells in ((1, 9), (10, 9), (100, 9), (1, 14)):
        trial = case.trial(report, c=c)._replace(n_cells=n_cells)
        models = (
            trial.fit("Sparse PCE", report.pick(10, 4)),
            trial.fit("Tree-PCE", 2, max_classes=16),
        )
        variance = float(trial.test[1].var())
        errors = (trial.test_error(model) * variance for model in models)
        rows.append([c, f"j/{n_cells}", *errors])
    report.table(
        "d4_k1: test MSE, in the output's units",
        ["Jump c", "Mesh", "Sparse PCE", "Tree-PCE, 16 leaves"],
        rows,
    )


def indices(report: Report) -> None:
    """Estimate the Sobol' and Tree-PCE indices of the case d = 4, k = 4."""
    trial = CASES["d4_k4"].trial(report)
    names, grown = trial.problem.feature_names, trial.fit("Tree-PCE", 2)
    models = {
        "Tree-PCE, 10 leaves": trial.fit("Tree-PCE", 2, max_classes=10),
        f"Tree-PCE, {grown.get_n_leaves()} leaves": grown,
        "Sparse PCE, degree 8": trial.fit("Sparse PCE", 8),
    }
    results = {describe(label, m): m.sobol_indices_ for label, m in models.items()}
    report_indices(report, names, {"Exact": trial.problem, **results})
    display = TreePCEIndicesDisplay.from_estimator(grown, feature_names=names)
    report.figure("tree_pce", display.figure_)
    shares = grown.tree_pce_indices_.tolist()
    report.table(
        f"Tree-PCE indices, {grown.get_n_leaves()} leaves",
        [*names, "Left"],
        [[*shares, 1 - sum(shares)]],
    )

    # The paper's remark that these indices depend on the degree.
    square = Trial.draw(datasets.diagonal(), 2000, n_cells=10)
    X = square.train[0]
    square = square._replace(train=(X, (X[:, 0] > 0.5) * (X**2).sum(axis=1)))
    report.table(
        "Tree-PCE indices of 1{x1 > 1/2} (x1² + x2²)",
        ["Degree", "x1", "x2"],
        [
            (p, *(f"{v:.5f}" for v in square.fit("Tree-PCE", p).tree_pce_indices_))
            for p in (1, 2)
        ],
    )
