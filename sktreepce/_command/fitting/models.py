"""The estimators that the command fits, and the outputs that each is for."""

from typing import Any, NamedTuple

import numpy as np

from ... import _public as library
from ..study.dependence import distributions_of
from ..study.other_outputs import stem
from ..study.study import Study

# More outputs than this are fitted together, as one field.
MAX_APART = 8
ESTIMATORS: dict[str, Any] = {
    "regime": library.RegimePCERegressor,
    "sum": library.TreePCESumRegressor,
    "tree": library.TreePCERegressor,
    "field": library.FieldPCERegressor,
}


class Job(NamedTuple):
    """An unfitted model, the names of its outputs, and their values."""

    model: Any
    names: list[str]
    y: np.ndarray


def plan_jobs(
    study: Study, kind: str | None, seed: int | None, without_runs: bool = False
) -> list[Job]:
    """Return one job for each output, or one for them all."""
    names, Y = study.output_names, study.Y
    kind = kind or ("field" if len(names) > MAX_APART else "regime")
    settings = {
        "distributions": distributions_of(study),
        "categorical_features": study.categorical,
        "random_state": seed,
    }
    if without_runs and not all(is_gaussian for _, is_gaussian in study.groups):
        raise ValueError(
            "--without-runs cannot be met: the inputs are dependent, and only the runs "
            "describe how. Declare their distributions with --distributions."
        )
    if without_runs and kind in ("regime", "field"):
        # By default these may add a radial process, which predicts from the runs.
        settings["estimator"] = library.TreePCESumRegressor()
    if kind != "field":
        if constant := [n for n, y in zip(names, Y.T, strict=True) if np.ptp(y) == 0]:
            raise ValueError(f"'{constant[0]}' is the same in every run. Leave it out.")
        pairs = zip(names, Y.T, strict=True)
        return [Job(ESTIMATORS[kind](**settings), [name], y) for name, y in pairs]
    if len(names) == 1:
        raise ValueError("--model field needs several outputs, as in --target 'y_*'.")
    # The points of a curve or a map share a unit, and a name but for its numbers.
    kinds = {(stem(name), study.units.get(name)) for name in names}
    return [Job(ESTIMATORS[kind](scale_outputs=len(kinds) > 1, **settings), names, Y)]
