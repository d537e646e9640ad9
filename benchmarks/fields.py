"""Fields and categories: accuracy, time and memory, each beside a peer.

Run as ``python -m benchmarks.fields [--tables FOLDER]``.
"""

import argparse
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import gmean
from sklearn.decomposition import PCA
from sklearn.multioutput import MultiOutputRegressor
from threadpoolctl import threadpool_limits

from sktreepce import FieldPCERegressor, TreePCESumRegressor

from .accuracy import make_model, rst_table
from .accuracy.scoring import OURS
from .peers import make_peer
from .problems import Array
from .problems.fields import (
    CATEGORICAL,
    FIELD_TABLES,
    FIELDS,
    N_LEVELS,
    categorical_split,
    field_split,
    solute_front,
)

_N_COMPONENTS = 12


def _error(predicted: Array, truth: Array) -> float:
    return float(np.mean((predicted - truth) ** 2) / np.mean(truth.var(axis=0)))


def _judge_field(name: str, folder: Path | None, seed: int) -> list[float]:
    X, Y, X_new, Y_new = field_split(name, folder, seed)
    pca = PCA(_N_COMPONENTS, svd_solver="full").fit(Y)
    peer = MultiOutputRegressor(make_peer("GP")).fit(X, pca.transform(Y))
    model = FieldPCERegressor().fit(X, Y)
    predicted, std = model.predict(X_new, return_std=True)
    covered = np.abs(predicted - Y_new) <= 1.96 * std
    return [
        _error(predicted, Y_new),
        _error(pca.inverse_transform(peer.predict(X_new)), Y_new),
        model.n_components_,
        covered[:, np.ptp(Y, axis=0) > 0].mean(),
    ]


def _judge_category(name: str, seed: int) -> list[float]:
    from lightgbm import LGBMRegressor

    X, y, X_new, y_new = categorical_split(name, seed)
    ours = [make_model(own).set_params(categorical_features=[4]) for own in OURS]
    found = [model.fit(X, y).predict(X_new) for model in ours]
    wide = [np.c_[Z[:, :4], Z[:, 4:] == np.arange(N_LEVELS)] for Z in (X, X_new)]
    found.append(make_peer("GP").fit(wide[0], y).predict(wide[1]))
    # Its defaults are meant for far more rows a level.
    few = {"min_child_samples": 5, "min_data_per_group": 5, "cat_smooth": 1}
    boosting = LGBMRegressor(n_estimators=300, n_jobs=1, verbose=-1, **few)
    natively = boosting.fit(X, y, categorical_feature=[4]).predict(X_new)
    one_hot = make_peer("LightGBM").fit(wide[0], y).predict(wide[1])
    best = min(_error(natively, y_new), _error(one_hot, y_new))
    return [*(_error(predicted, y_new) for predicted in found), best]


def field_table(folder: Path | None, n_seeds: int, n_jobs: int) -> str:
    """Compare with a Gaussian process for each principal component."""
    rows, ratios = [], []
    for name in [*(FIELD_TABLES if folder else []), *FIELDS]:
        tasks = (delayed(_judge_field)(name, folder, seed) for seed in range(n_seeds))
        found = np.array(Parallel(n_jobs)(tasks))
        ours, peer = found[:, :2].mean(axis=0)
        ratios.append(ours / peer)
        cells = f"{ours:.1e}", f"{peer:.1e}", f"{ours / peer:.2f}"
        count, coverage = np.median(found[:, 2]), found[:, 3].mean()
        rows.append([name, *cells, f"{count:.0f}", f"{coverage:.1%}"])
    rows.append(["Geometric mean", "", "", f"{gmean(ratios):.2f}", "", ""])
    header = ["Problem", "Ours", "GP", "Ratio", "Components", "Coverage"]
    return rst_table("Fields: relative MSE", header, rows)


def category_table(n_seeds: int, n_jobs: int) -> str:
    """Compare with a one-hot Gaussian process and with LightGBM."""
    rows = []
    for name in CATEGORICAL:
        tasks = (delayed(_judge_category)(name, seed) for seed in range(n_seeds))
        errors = np.mean(Parallel(n_jobs)(tasks), axis=0)
        rows.append([name, *(f"{error:.1e}" for error in errors)])
    header = ["Problem", *OURS, "GP", "LightGBM"]
    return rst_table(f"A category of {N_LEVELS} levels: relative MSE", header, rows)


def cost_table() -> str:
    """Time twelve components against one sum, and trace a large field's memory."""
    rows = []
    for name in FIELDS:
        X, Y, *_ = field_split(name, None, 0)
        start = time.perf_counter()
        FieldPCERegressor(n_components=_N_COMPONENTS).fit(X, Y)
        middle, first = time.perf_counter(), PCA(1).fit_transform(Y)[:, 0]
        TreePCESumRegressor().fit(X, first)
        ours, one = middle - start, time.perf_counter() - middle
        title = f"12 components of {name}, against one sum"
        rows.append([title, f"{ours:.1f} s", f"{one:.1f} s", f"{ours / one:.1f}"])
    X = np.random.default_rng(0).random((500, 5))
    Y = solute_front(X, 100_000) + 0.1
    for kind in ("exact", "sampled"):
        start = time.perf_counter()
        tracemalloc.start()
        model = FieldPCERegressor().fit(X, Y)
        errors = (
            model.sobol_indices_.sampling_error,
            model.pointwise_indices_.sampling_error,
        )
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert any(errors) == (kind == "sampled")
        title = f"500 × 100,000, {kind} indices, in {time.perf_counter() - start:.0f} s"
        sizes = (f"{size / 1e6:.0f} MB" for size in (peak, Y.nbytes))
        rows.append([f"{title}, against the data", *sizes, f"{peak / Y.nbytes:.1f}"])
        Y = np.maximum(Y - 0.2, 0)
    return rst_table("Fields: cost", ["Measurement", "Ours", "Peer", "Ratio"], rows)


def main() -> None:
    """Print the tables."""
    parts = ["fields", "categories", "cost"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--tables", type=Path, help="folder of the tables of fields")
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    with threadpool_limits(1):
        if "fields" in options.parts:
            print(field_table(options.tables, options.seeds, options.jobs), flush=True)
        if "categories" in options.parts:
            print(category_table(options.seeds, options.jobs), flush=True)
        if "cost" in options.parts:
            print(cost_table())


if __name__ == "__main__":
    main()
