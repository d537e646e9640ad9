"""Run ``sktreepce analyse`` with one tree, unless ``--model`` asks for another."""

import sys
from collections.abc import Sequence

import numpy as np

from sktreepce import datasets
from sktreepce._command.main import main as command
from sktreepce._command.study.example import Example


def main(argv: Sequence[str] | None = None) -> int:
    """Run the analysis, and return the exit status."""
    problem = datasets.oscillatory(d=3)
    example = Example(
        "sktreepce.datasets.oscillatory(d=3), which jumps where any input crosses 1/3",
        dict.fromkeys([*problem.feature_names, "y"], ""),
        np.column_stack(problem.sample(600, 0)),
    )
    arguments = sys.argv[1:] if argv is None else argv
    return command(["analyse", "--model", "tree", *arguments], example)


if __name__ == "__main__":
    sys.exit(main())
