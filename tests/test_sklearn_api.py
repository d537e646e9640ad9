import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import PAPER
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_html_repr
from sklearn.utils.estimator_checks import check_estimator

from sktreepce import TreePCERegressor


@pytest.fixture
def data(rng):
    X = pd.DataFrame(rng.random((150, 2)), columns=["flow", "slope"])
    return X, 2 * (X["flow"] > 0.5) + X["slope"] ** 2 + 0.01 * rng.normal(size=150)


def assert_same_state(model, before):
    assert vars(model).keys() == before.keys()
    assert all(vars(model)[name] is value for name, value in before.items())


def test_estimator_checks(make):
    results = check_estimator(make(), on_fail=None, on_skip=None)
    failed = {
        result["check_name"]: result["exception"]
        for result in results
        if result["status"] not in ("passed", "skipped")
    }
    assert not failed
    assert sum(result["status"] == "passed" for result in results) > 40


def test_pipeline_and_cross_validation(make, data):
    X, _ = data
    y = X["flow"] * X["slope"]
    pipeline = make_pipeline(StandardScaler(), make()).set_output(transform="pandas")
    assert cross_val_score(pipeline, X, y, cv=2).min() > 0.999
    assert pipeline.fit(X, y)[-1].sobol_indices_.feature_names == ("flow", "slope")


def test_grid_search_tunes_degree_and_stopping(data):
    tree = TreePCERegressor(thresholds=[[0.5], 3], **PAPER)
    grid = {"p_loc": np.arange(3), "epsilon": [0.5, 1e9], "max_classes": [1, 2]}
    search = GridSearchCV(tree, grid, cv=3, error_score="raise").fit(*data)
    assert search.best_params_ == {"p_loc": 2, "epsilon": 0.5, "max_classes": 2}
    assert search.best_score_ > 0.999


def test_several_outputs(make, data):
    X, y = data
    Y = np.column_stack([y, X["slope"]])
    with pytest.raises(ValueError, match="MultiOutputRegressor"):
        make().fit(X, Y)
    predictions = MultiOutputRegressor(make()).fit(X, Y).predict(X)
    assert_allclose(predictions[:, 1], X["slope"], atol=1e-6)


@pytest.mark.parametrize("name", ["sobol_indices_", "feature_importances_"])
def test_indices_need_a_fit(make, name):
    with pytest.raises(NotFittedError):
        getattr(make(), name)


@pytest.mark.parametrize("method", ["apply", "staged_predict", "predict"])
def test_tree_methods_need_a_fit(method):
    with pytest.raises(NotFittedError):
        list(getattr(TreePCERegressor(), method)([[0.0]]))


def test_refit_forgets_the_first_fit(make, data):
    X, y = data
    model = make().fit(X, y)
    assert model.sobol_indices_.first_order.argmax() == 0
    model.fit(X.to_numpy()[:, ::-1], y)
    assert model.sobol_indices_.first_order.argmax() == 1
    assert not hasattr(model, "feature_names_in_")


def test_fit_is_repeatable_and_keeps_no_view_of_the_data(make, data):
    X, y = (np.array(part) for part in data)
    new = X[:20].copy()
    expected = make().fit(X.copy(), y.copy())
    model = clone(expected).fit(X, y)
    X[:], y[:] = 0, 0
    assert_array_equal(model.predict(new), expected.predict(new))
    assert model.sobol_indices_.variance == expected.sobol_indices_.variance
    assert_array_equal(copy.deepcopy(model).predict(new), expected.predict(new))


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("failure", ["data", "marginal", "interrupt"])
def test_failed_fit_changes_nothing(make, data, monkeypatch, failure, refit):
    X, y = data
    model = make().fit(X, y) if refit else make()
    expected = model.predict(X) if refit else None
    other, error = X.assign(depth=y).to_numpy(copy=True), ValueError
    if failure == "data":
        other[3, 2] = np.nan
    elif failure == "marginal":
        model.set_params(distributions={2: (7, 8)})
    else:
        error, finish = KeyboardInterrupt, type(model)._fit_output

        def interrupted_at_the_end(self, *data):
            finish(self, *data)
            raise KeyboardInterrupt

        monkeypatch.setattr(type(model), "_fit_output", interrupted_at_the_end)
    before = dict(vars(model))
    with pytest.raises(error):
        model.fit(other, y)
    assert_same_state(model, before)
    if refit:
        assert_array_equal(model.predict(X), expected)
    else:
        with pytest.raises(NotFittedError):
            model.predict(X)


def test_reading_a_model_does_not_change_it(make, data):
    model = make().fit(*data)
    before = dict(vars(model))
    model.predict(data[0])
    indices = model.sobol_indices_
    assert_same_state(model, before)
    assert model.sobol_indices_ is indices
    with pytest.raises(ValueError, match="read-only"):
        indices.first_order[0] = 0


@pytest.mark.filterwarnings("ignore:The model is constant")
def test_html_repr(make, data):
    X, y = data
    for model in (make(), make().fit(X, y), make().fit(X, 0 * y)):
        assert type(model).__name__ in estimator_html_repr(model)


@pytest.mark.parametrize("kind", ["tree", "paper", "sum", "sse", "regime"])
def test_progress_is_printed_only_when_verbose(make, data, capsys):
    quiet = make().fit(*data)
    assert capsys.readouterr() == ("", "")
    verbose = make(verbose=1).fit(*data)
    lines = capsys.readouterr().out.splitlines()
    assert lines
    assert all(line.startswith(f"[{type(quiet).__name__}]") for line in lines)
    assert_array_equal(verbose.predict(data[0]), quiet.predict(data[0]))
