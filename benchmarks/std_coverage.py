"""How often ``y ± 1.96 std`` from the sum or the regime model covers a new run.

Run as ``python -m benchmarks.std_coverage [--tables FOLDER]``. New runs carry the same
noise as the training ones. Tables are cross-validated as in the accuracy benchmark.
"""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .accuracy import make_model, rst_table
from .problems import CASES, SETS, Split, find_tables, make_data, table_folds


def coverage(
    model_name: str, splits: Iterable[Split], laws: list[Any] | None = None
) -> float:
    """Return the share of test rows inside their interval."""
    covered = []
    for X, y, X_test, y_test in splits:
        model = make_model(model_name, laws).fit(X, y)
        mean, std = model.predict(X_test, return_std=True)
        covered.append(np.abs(y_test - mean) <= 1.96 * std)
    return float(np.concatenate(covered).mean())


def _noisy_split(name: str, seed: int) -> Split:
    X, y, X_test, y_test = make_data(name, seed, 5000)
    noise = np.random.default_rng(seed).normal(0, y_test.std(), len(y_test))
    return X, y, X_test, y_test + CASES[name].noise * noise


def main() -> None:
    """Print the least, median and greatest coverage in each group of problems."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", choices=SETS, default="guiding")
    parser.add_argument(
        "--model", choices=["TreePCESum", "RegimePCE"], default="TreePCESum"
    )
    parser.add_argument("--tables", type=Path, metavar="FOLDER")
    parser.add_argument("--seeds", type=int, default=1)
    args = parser.parse_args()
    groups = {
        label: {
            name: coverage(
                args.model,
                (_noisy_split(name, seed) for seed in range(args.seeds)),
                case.distributions,
            )
            for name, case in cases.items()
        }
        for label, cases in SETS[args.set].values()
    }
    if args.tables and (paths := find_tables(args.tables, args.set)):
        groups["Tables"] = {
            name: coverage(args.model, table_folds(paths[name])) for name in paths
        }
    rows = [
        [
            f"{label} ({len(found)})",
            *(f"{v:.1%}" for v in np.quantile(list(found.values()), [0, 0.5, 1])),
            min(found, key=found.__getitem__),
        ]
        for label, found in groups.items()
    ]
    header = ["Problems", "Least", "Median", "Greatest", "Least on"]
    print(rst_table("Coverage of the nominal 95% interval", header, rows))


if __name__ == "__main__":
    main()
