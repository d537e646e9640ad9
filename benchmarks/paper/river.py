"""The paper's river-bend analysis, on this package's reduced model of the flume."""

import time
from typing import Any

import numpy as np
from scipy import stats

from sktreepce import datasets, pick_freeze_indices
from sktreepce.plot import (
    ParallelCoordinatesDisplay,
    PartitionDisplay,
    TreeDisplay,
    TreePCEIndicesDisplay,
    TSEPathDisplay,
)

from . import curves
from .report import Report
from .setting import Trial
from .sobol import describe, report_indices

_METHOD = "Sparse Tree-PCE"


def study(report: Report) -> None:
    """Run the whole analysis."""
    trial = Trial.draw(datasets.river_bend(), report.pick(5000, 600), n_cells=14)
    _partition(report, trial)
    _complexity(report, trial)
    _sobol(report, trial)


def _partition(report: Report, trial: Trial) -> None:
    names = trial.problem.feature_names
    model = trial.fit(_METHOD, 2, max_classes=27)
    for name, display in {
        "runs": ParallelCoordinatesDisplay.from_estimator(
            model, *trial.train, feature_names=names, highlight=(0, 0)
        ),
        "tree": TreeDisplay.from_estimator(model, feature_names=names),
        "partition": PartitionDisplay.from_estimator(
            model,
            *trial.train,
            features=report.pick(names, names[:3]),
            feature_names=names,
        ),
        "tree_pce": TreePCEIndicesDisplay.from_estimator(model, feature_names=names),
    }.items():
        report.figure(name, display.figure_)
    shares = model.tree_pce_indices_
    report.table(
        f"Tree-PCE indices, {model.get_n_leaves()} leaves; "
        f"the bed never moves in {np.mean(trial.train[1] == 0):.1%} of the runs",
        [*names, "Left"],
        [[f"{share:.3f}" for share in (*shares, 1 - shares.sum())]],
    )


def _complexity(report: Report, trial: Trial) -> None:
    highest = {"PCE": 5, "Sparse PCE": 6, "Tree-PCE": 4, _METHOD: 4}
    degrees = {m: range(1, report.pick(top, 2) + 1) for m, top in highest.items()}
    points = curves.measure(report, trial, degrees, max_classes=10)
    curves.report_curves(report, "bend", points, [2], [5, 10])


def _sobol(report: Report, trial: Trial) -> None:
    problem = trial.problem
    grown = trial.fit(_METHOD, 2, max_classes=100)
    path: Any = TSEPathDisplay.from_estimator(grown, *trial.test)
    report.figure("tse", path.figure_)
    last = grown.get_n_leaves()
    report.table(
        "Sparse Tree-PCE of degree 2: TSE over that of one leaf",
        ["Leaves", "Train", "Test"],
        [
            (k, *(float(e[k - 1] / e[0]) for e in (path.train_error, path.test_error)))
            for k in sorted({min(k, last) for k in (5, 9, 27, 50, 100)})
        ],
    )

    n_runs, n_draws = report.pick((2**15, 2**18), (2**9, 2**10))
    times = [time.process_time()]
    analytical = grown.sobol_indices_
    times.append(time.process_time())
    sampled = pick_freeze_indices(grown, n_draws, random_state=0)
    times.append(time.process_time())
    report.table(
        f"Seconds for the indices of the tree with {last} leaves",
        ["Analytical", f"Pick-freeze, {n_draws} base points", "Largest gap"],
        [[*np.diff(times).tolist(), _largest_gap(analytical, sampled)]],
    )

    reference = stats.sobol_indices(
        func=lambda x: problem(x.T), n=n_runs, dists=problem.distributions, rng=0
    )
    full, sparse = report.pick((4, 5), (2, 3))
    models = {
        f"PCE, degree {full}": trial.fit("PCE", full),
        f"Sparse PCE, degree {sparse}": trial.fit("Sparse PCE", sparse),
        "Sparse tree, 9 leaves": trial._replace(n_cells=11).fit(
            _METHOD, 2, max_classes=9
        ),
        f"Sparse tree, {last} leaves": grown,
    }
    results = {describe(label, m): m.sobol_indices_ for label, m in models.items()}
    report_indices(
        report,
        problem.feature_names,
        {"Pick-freeze on the model": reference, **results},
    )


def _largest_gap(one: Any, other: Any) -> float:
    gaps = (one.first_order - other.first_order, one.total_order - other.total_order)
    return float(np.abs(gaps).max())
