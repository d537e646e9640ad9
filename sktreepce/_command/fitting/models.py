"""The estimators that the command fits, and the outputs that each is for."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone, is_classifier

from ... import _public as library
from ..._data.weights import Weights, weights_of
from ..._validation.data import outcome_values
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
    """An unfitted model, the names of its outputs, and their values and weights."""

    model: Any
    names: list[str]
    y: np.ndarray
    weights: Weights = None

    def fitted(
        self, X: np.ndarray, rows: np.ndarray | slice = slice(None), **settings: Any
    ) -> Any:
        """Return a copy of the model with these settings, fitted to some runs."""
        model = clone(self.model).set_params(**settings)
        return model.fit(X[rows], self.y[rows], weights_of(self.weights, rows))


def plan_jobs(
    study: Study, kind: str | None, seed: int | None, without_runs: bool = False
) -> list[Job]:
    """Return one job for each output, or one for them all."""
    names, Y, weights, is_default = (
        study.output_names,
        study.Y,
        study.done_weights,
        not kind,
    )
    kind = kind or ("field" if len(names) > MAX_APART else "regime")
    inputs = {
        "distributions": distributions_of(study),
        "categorical_features": study.categorical,
    }
    settings = inputs | {"random_state": seed}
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
        jobs = []
        for name, y in zip(names, Y.T, strict=True):
            is_binary = is_default and len(np.unique(y)) == 2
            model = (
                library.RegimePCEClassifier(**inputs)
                if is_binary
                else ESTIMATORS[kind](**settings)
            )
            jobs.append(Job(model, [name], y, weights))
        return jobs
    if len(names) == 1:
        raise ValueError("--model field needs several outputs, as in --target 'y_*'.")
    # The points of a curve or a map share a unit, and a name but for its numbers.
    kinds = {(stem(name), study.units.get(name)) for name in names}
    return [
        Job(
            ESTIMATORS[kind](scale_outputs=len(kinds) > 1, **settings),
            names,
            Y,
            weights,
        )
    ]


def predict_with_bars(model: Any, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a run's expected output and its standard deviation, also of an outcome."""
    if not is_classifier(model):
        return model.predict(X, return_std=True)  # type: ignore[no-any-return]
    chances, values = model.predict_proba(X), outcome_values(model.classes_)
    return chances @ values, np.ptp(values) * np.sqrt(chances.prod(axis=1))
