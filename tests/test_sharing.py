"""A model that is passed on without its runs."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sktreepce
from sktreepce import InputDistribution, PCERegressor, without_runs
from sktreepce._command.model_file import _TRUSTED

RANGES = [(0, 1), (0, 2)]
X = np.random.default_rng(0).random((120, 2)) * [1, 2]
Y = np.sin(3 * X[:, 0]) + 2 * (X.sum(axis=1) > 1.4)


def n_values_held(model):
    """Count the runs' input values whose bytes are in the saved model."""
    content = pickle.dumps(model)
    return sum(value.tobytes() in content for value in X.ravel())


def test_copy_answers_alike_and_holds_no_run(make):
    model = make(distributions=RANGES).fit(X, Y)
    before, shared = pickle.dumps(model), without_runs(model)
    assert pickle.dumps(model) == before
    shared, new = pickle.loads(pickle.dumps(shared)), np.vstack([X + 0.01, [[3, -1]]])
    assert_array_equal(shared.predict(new, True), model.predict(new, True))
    assert_array_equal(
        shared.sobol_indices_.total_order, model.sobol_indices_.total_order
    )
    runs = shared.__getstate__()["runs"]
    assert (len(runs["cells"]), len(runs["y"])) == (2, 0)


def test_experts_forget_the_values_of_their_rows():
    model = sktreepce.RegimePCERegressor(PCERegressor(), distributions=RANGES).fit(X, Y)
    assert n_values_held(model) == X.size
    assert n_values_held(without_runs(model)) < X.size / 10


def test_what_needs_the_runs_says_so():
    model = sktreepce.TreePCERegressor(distributions=RANGES).fit(X, Y)
    shared = without_runs(model)
    with pytest.warns(UserWarning, match="no map of its runs.*without_runs"):
        found = sktreepce.exceedance_probability(shared, 2.5)
    assert found.probability == sktreepce.exceedance_probability(model, 2.5).probability
    assert found.interval == (0, 1)
    with pytest.raises(ValueError, match="which sample_y needs"):
        shared.sample_y(X)
    with pytest.raises(ValueError, match="which suggest_runs needs"):
        sktreepce.suggest_runs(shared, X, 3)
    assert not sktreepce.with_distributions(shared, {0: (0.2, 0.5)}).caveats_
    with pytest.warns(UserWarning, match="beyond the runs"):
        sktreepce.with_distributions(shared, {0: (0.5, 3)})


def test_wrapped_model_and_field_are_copied_whole():
    pipeline = make_pipeline(StandardScaler(), PCERegressor()).fit(X, Y)
    field = sktreepce.FieldPCERegressor(PCERegressor()).fit(X, np.c_[Y, Y**2])
    for model in pipeline, field:
        assert_array_equal(without_runs(model).predict(X), model.predict(X))
    assert without_runs(pipeline)[-1]._fitted.run_map is None
    assert pipeline[-1]._fitted.run_map is not None


def test_distribution_that_is_made_of_the_runs_is_refused():
    bent = np.column_stack([X[:, 0], np.abs(X[:, 0] - 0.5) + X[:, 1] / 50])
    model = PCERegressor(distributions=InputDistribution.from_sample(bent)).fit(bent, Y)
    with pytest.raises(ValueError, match="made of the rows of a sample"):
        without_runs(model)


def test_command_saves_no_run_if_asked(command):
    table = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": Y})
    files = {"runs": table.to_csv(index=False), "ranges": "a = [0, 1]\nb = [0, 2]"}
    options = [
        "analyse",
        "runs",
        "--distributions",
        "ranges",
        "--jobs",
        "1",
        "--without-runs",
    ]
    status, _, notes = command(*options, **files)
    assert (status, "needs --save" in notes) == (1, True)
    assert command(*options, "--save", "model")[0] == 0
    (model,) = skops.io.load(Path("model"), trusted=_TRUSTED)["models"]
    assert model._fitted.run_map is None
    assert n_values_held(model) < X.size / 10
    assert command("predict", "model", "runs")[1].startswith("y,y_std")
