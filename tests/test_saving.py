"""Saved models: every way of saving, what a file holds, and files of past formats."""

import copy
import io
import json
import pickle
import zipfile
from dataclasses import replace
from functools import cache

import joblib
import numpy as np
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from saved_models.make import (
    HERE,
    MARGINALS,
    MODELS,
    noisy_outputs,
    outputs,
    process_outputs,
    runs,
    training_runs,
    unfitted,
)
from scipy import stats
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.utils.validation import check_is_fitted

import sktreepce
from sktreepce import NatafTransformer, PCERegressor, TreePCERegressor, export_text
from sktreepce._saving import state as saving

# In particular, loading never gives scikit-learn's InconsistentVersionWarning.
pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore:The model is constant"
)

X, Y = runs(120, seed=0)
NEW, _ = runs(200, seed=1)
FIRST_FORMAT = {"RegimePCERegressor": 3, "FieldPCERegressor": 5}
BOX_MODELS = [
    name for name in MODELS if "Regressor" in name and name not in FIRST_FORMAT
]
PUBLIC = [f"sktreepce.{name}" for name in (*MODELS, "RegimePCEClassifier")]


def by_pickle(model):
    return pickle.loads(pickle.dumps(model))


def by_joblib(model):
    file = io.BytesIO()
    joblib.dump(model, file, compress=1)
    file.seek(0)
    return joblib.load(file)


def by_skops(model):
    return skops.io.loads(skops.io.dumps(model), trusted=PUBLIC)


each_way = pytest.mark.parametrize(
    "reload", [by_pickle, by_joblib, by_skops, copy.deepcopy]
)
each_class = pytest.mark.parametrize("name", MODELS)


@cache
def fitted(name):
    return unfitted(name).fit(*training_runs(name))


def assert_same_outputs(model, reference):
    found, expected = outputs(model, NEW), outputs(reference, NEW)
    assert found.keys() == expected.keys()
    for key in expected:
        assert_array_equal(found[key], expected[key], err_msg=key, strict=True)


def globals_of(data):
    """Return the classes and functions that loading a pickle calls for, bar NumPy's."""
    names = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            if module.split(".")[0] != "numpy":
                names.add(f"{module}.{name}")
            return super().find_class(module, name)

    Recorder(io.BytesIO(data)).load()
    return names


def load_state(cls, state):
    model = cls.__new__(cls)
    model.__setstate__(state)
    return model


def test_every_public_estimator_is_covered():
    public = {name: getattr(sktreepce, name) for name in sktreepce.__all__}
    classes = {name: cls for name, cls in public.items() if isinstance(cls, type)}
    found = {
        f"sktreepce.{n}" for n, c in classes.items() if issubclass(c, BaseEstimator)
    }
    assert found == {*PUBLIC}


@each_way
@each_class
def test_fitted_model_comes_back_identical(name, reload):
    model = fitted(name)
    loaded = reload(model)
    assert type(loaded) is type(model)
    assert vars(loaded).keys() == vars(model).keys()
    assert_same_outputs(loaded, model)
    assert_array_equal(loaded.feature_names_in_, model.feature_names_in_, strict=True)
    if name in ("TreePCERegressor", "RegimePCERegressor"):
        assert export_text(loaded) == export_text(model)


@each_way
@each_class
def test_unfitted_model_comes_back_with_its_parameters(name, reload):
    loaded = reload(unfitted(name))
    with pytest.raises(NotFittedError):
        check_is_fitted(loaded)
    assert loaded.distributions.keys() == MARGINALS.keys()
    ignored = {"distributions": None}
    assert loaded.get_params() | ignored == unfitted(name).get_params() | ignored


@each_class
def test_loaded_model_refits_as_the_original_did(name):
    assert_same_outputs(by_skops(fitted(name)).fit(*training_runs(name)), fitted(name))


@pytest.mark.parametrize(
    "y", [[2.5] * 30, np.arange(3.0)], ids=["constant", "few rows"]
)
def test_degenerate_fits_come_back(make, y):
    model = make().fit(X[: len(y)], y)
    assert_same_outputs(by_skops(model), model)


def test_regime_model_keeps_its_links_profiles_and_sampled_indices():
    model = fitted("RegimePCERegressor")
    assert model.n_regimes_ == 2
    experts = [branch.expert for branch in model._fitted.model.branches]
    assert any(expert.formulas and expert.link.power != 1 for expert in experts)
    assert repr(by_skops(model).sobol_indices_) == repr(model.sobol_indices_)


def test_field_keeps_its_networks_and_names():
    model = by_skops(fitted("FieldPCERegressor"))
    assert model._fitted.model.committee
    assert model.output_names_.tolist() == ["y0", "y1", "y2"]


def test_warning_about_dependent_inputs_is_kept():
    model = PCERegressor(1).fit(np.column_stack([Y, Y + X["bounded"]]), Y)
    with pytest.warns(UserWarning, match="inputs are dependent"):
        assert by_pickle(model).sobol_indices_.variance > 0


@each_class
def test_memory_mapped_model_works(name, tmp_path):
    joblib.dump(fitted(name), tmp_path / "model")
    assert_same_outputs(joblib.load(tmp_path / "model", mmap_mode="r"), fitted(name))


@each_class
def test_file_names_only_the_public_class(name):
    for model in (fitted(name), unfitted(name)):
        assert globals_of(pickle.dumps(model)) == {f"sktreepce.{name}"}
        untrusted = skops.io.get_untrusted_types(data=skops.io.dumps(model))
        assert untrusted == [f"sktreepce.{name}"]


@each_class
def test_no_private_attribute_bypasses_the_format(name):
    attributes = fitted(name).__getstate__()["attributes"]
    assert not [key for key in attributes if key.startswith("_")]


@each_class
def test_caches_are_not_saved_and_saving_changes_nothing(name):
    model = by_pickle(fitted(name))
    before, attributes = joblib.hash(model), dict(vars(model))
    outputs(model, NEW)
    assert joblib.hash(model) == before
    assert vars(model).keys() == attributes.keys()
    assert all(vars(model)[key] is value for key, value in attributes.items())


@pytest.mark.parametrize("name", BOX_MODELS)
def test_what_was_shared_stays_shared(name):
    def sharing(model):
        nodes = model.tree_.expansions if hasattr(model, "tree_") else ()
        expansions = [*model._fitted.model.expansions, *nodes]
        parts = [*expansions, *(basis for e in expansions for basis in e.bases)]
        first_use = {}
        return [first_use.setdefault(id(part), k) for k, part in enumerate(parts)]

    assert sharing(by_pickle(fitted(name))) == sharing(fitted(name))


def test_number_of_arrays_does_not_grow_with_the_boxes():
    def count(n_leaves):
        model = TreePCERegressor(0, criterion="tse", max_classes=n_leaves).fit(X, Y)
        assert model.get_n_leaves() == n_leaves
        return len(zipfile.ZipFile(io.BytesIO(skops.io.dumps(model))).namelist())

    assert count(2) == count(20)


def test_deep_copy_shares_no_array():
    model = fitted("TreePCERegressor")
    twin = copy.deepcopy(model)
    assert not np.shares_memory(twin.tree_.threshold, model.tree_.threshold)
    assert not np.shares_memory(twin.tse_path_, model.tse_path_)


NORMAL = stats.Normal(mu=1.5, sigma=0.5)
SCIPY_MARGINALS = {
    "family": stats.norm,
    "positional": stats.beta(2, 5, -1, 3),
    "keywords": stats.weibull_min(c=1.5, scale=np.float64(2)),
    "discrete": stats.poisson(3, loc=1),
    "listed": stats.rv_discrete(values=([0.1, 2.5, 7.0], [0.5, 0.2, 0.3])),
    "frozen listed": stats.rv_discrete(values=([1, 2, 7], [0.5, 0.2, 0.3]))(),
    "shifted listed": stats.rv_discrete(values=([1, 2, 7], [0.5, 0.2, 0.3]))(loc=0.1),
    "poisson_binom": stats.poisson_binom([0.2, 0.5, 0.7]),
    "histogram": stats.rv_histogram(([1, 3], [0.0, 1.0, 2.0])),
    "frozen histogram": stats.rv_histogram(([1, 3], [0, 1, 4]), density=False)(1, 2),
    "circular": stats.vonmises(2, loc=1),
    "standard": stats.Normal(),
    "normal": NORMAL,
    "uniform": stats.Uniform(a=-1, b=3),
    "shifted": NORMAL + 2,
    "affine": 1 - 3 * stats.truncate(NORMAL, lb=1),
    "exp": stats.exp(NORMAL),
    "log": stats.log(stats.Uniform(a=1, b=3)),
    "mixture": stats.Mixture([NORMAL, stats.Normal()], weights=[0.25, 0.75]),
}
if hasattr(stats, "Logistic"):
    SCIPY_MARGINALS |= {
        "logistic": stats.Logistic(),
        "binomial": stats.Binomial(n=5, p=0.3),
    }


def quantiles(marginal):
    levels = np.linspace(0.02, 0.98, 25)
    return marginal.icdf(levels) if hasattr(marginal, "icdf") else marginal.ppf(levels)


def assert_marginal_comes_back(marginal, reload):
    x = quantiles(marginal)[:, None]
    model = PCERegressor(2, distributions=[marginal]).fit(x, np.sqrt(x[:, 0] + 9))
    loaded = reload(model)
    assert type(loaded.distributions[0]) is type(marginal)
    assert_array_equal(quantiles(loaded.distributions[0]), x[:, 0])
    assert loaded.sobol_indices_.variance == model.sobol_indices_.variance
    return model


@pytest.mark.parametrize("marginal", SCIPY_MARGINALS.values(), ids=SCIPY_MARGINALS)
def test_scipy_distribution_is_saved_as_a_name_and_parameters(marginal):
    model = assert_marginal_comes_back(marginal, by_skops)
    assert globals_of(pickle.dumps(model)) == {"sktreepce.PCERegressor"}


class Ramp(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x

    def _cdf(self, x):
        return x**2

    def _ppf(self, q):
        return np.sqrt(q)


@pytest.mark.parametrize(
    "marginal",
    [
        Ramp(a=0, b=1)(),
        Ramp(a=0, b=1, name="uniform")(scale=2),
        abs(stats.Uniform(a=-1, b=2)),
    ],
    ids=["own", "own under a SciPy name", "folded"],
)
def test_any_other_distribution_is_saved_as_it_is(marginal):
    assert_marginal_comes_back(marginal, by_pickle)


@each_way
@pytest.mark.parametrize(
    "given", [None, ((0, 1), None), [[0, 1], (2, 3.5)], {0: (0, 1), "0": None}, "typo"]
)
def test_distributions_keep_their_form(given, reload):
    assert repr(reload(PCERegressor(distributions=given)).distributions) == repr(given)


@pytest.mark.parametrize("family", ["withdrawn", "describe"])
def test_name_that_is_no_scipy_distribution_is_refused(family):
    state = PCERegressor(distributions=[stats.norm(0, 1)]).__getstate__()
    state["distributions"]["items"][0]["name"] = family
    with pytest.raises(ValueError, match=f"distribution '{family}'"):
        load_state(PCERegressor, state)


@each_way
def test_users_attributes_and_output_setting_survive(reload):
    nataf = NatafTransformer().set_output(transform="pandas")
    pipeline = make_pipeline(nataf, PCERegressor(1)).fit(X, Y)
    for step in pipeline:
        step.campaign_, step._note, step.format = {"runs": 120}, "draft", "csv"
    loaded = reload(pipeline)
    assert isinstance(loaded[0].transform(NEW), pd.DataFrame)
    assert_array_equal(loaded.predict(NEW), pipeline.predict(NEW))
    for step in loaded:
        assert (step.campaign_, step._note, step.format) == (
            {"runs": 120},
            "draft",
            "csv",
        )


def test_metadata_requests_survive():
    with config_context(enable_metadata_routing=True):
        model = PCERegressor().set_score_request(sample_weight="weights")
        requests = by_pickle(model).get_metadata_routing().score.requests
    assert requests == {"sample_weight": "weights"}


class Labelled(PCERegressor):
    def __init__(self, degree=2, label="depth"):
        super().__init__(degree, solver="lstsq")
        self.label = label


def test_users_subclass_is_saved_under_its_own_name():
    model = Labelled(label="speed").fit(X, Y)
    loaded = by_pickle(model)
    assert (type(loaded), loaded.label, loaded.solver) == (Labelled, "speed", "lstsq")
    assert_same_outputs(loaded, model)


@pytest.mark.parametrize("cls", [PCERegressor, Labelled])
def test_parameters_added_since_get_their_defaults(cls):
    state = cls(1).fit(X, Y).__getstate__()
    del state["attributes"]["q_norm"], state["distributions"]
    loaded = load_state(cls, state)
    assert (loaded.degree, loaded.q_norm, loaded.distributions) == (1, 1.0, None)
    assert_same_outputs(clone(loaded).fit(X, Y), loaded)


@each_class
def test_newer_format_gets_a_clear_error(name, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(saving, "FORMAT", 99)
        data = pickle.dumps(fitted(name))
    with pytest.raises(ValueError, match=f"{name} was saved in format 99.*Upgrade"):
        pickle.loads(data)


@pytest.mark.parametrize("state", [{"degree": 2}, {"format": "1"}, {"format": 0}, [1]])
def test_state_without_a_format_gets_a_clear_error(state):
    with pytest.raises(ValueError, match="no valid format number"):
        load_state(PCERegressor, state)


def test_migrations_run_in_order_from_the_files_format(monkeypatch):
    def appending(letter):
        def migrate(state):
            history = state["attributes"]["history"] + letter
            return state | {"attributes": state["attributes"] | {"history": history}}

        return migrate

    model, now = PCERegressor(), saving.FORMAT
    model.history = ""
    data = pickle.dumps(model)
    steps = {now - 1: appending("a"), now: appending("b"), now + 1: appending("c")}
    monkeypatch.setattr(saving, "MIGRATIONS", steps)
    monkeypatch.setattr(saving, "FORMAT", now + 2)
    assert pickle.loads(data).history == "bc"


@pytest.mark.parametrize(
    ("name", "version"),
    [
        (name, version)
        for name in MODELS
        for version in range(FIRST_FORMAT.get(name, 1), saving.FORMAT + 1)
    ],
)
def test_files_of_every_format_give_their_recorded_outputs(name, version):
    path = HERE / f"format_{version}" / name
    model = pickle.loads(path.with_suffix(".pkl").read_bytes())
    record = json.loads(path.with_suffix(".json").read_text())
    found = outputs(model, pd.DataFrame(record["inputs"]))
    assert record["outputs"].keys() & {"predict", "transform"}
    for key, expected in record["outputs"].items():
        assert_allclose(found[key], expected, rtol=1e-8, atol=1e-10, err_msg=key)
    assert model.get_params().keys() == unfitted(name).get_params().keys()
    assert model.distributions["heavy"].median() == pytest.approx(2)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("version", range(7, saving.FORMAT + 1))
def test_dependent_inputs_of_every_format_keep_their_indices(version):
    path = HERE / f"format_{version}" / "dependent"
    models = pickle.loads(path.with_suffix(".pkl").read_bytes())
    for key, expected in json.loads(path.with_suffix(".json").read_text()).items():
        assert isinstance(models[key].distributions, sktreepce.InputDistribution)
        assert_allclose(models[key].sobol_indices_.first_order, expected, atol=0.01)


@pytest.mark.parametrize("version", range(8, saving.FORMAT + 1))
def test_processes_of_every_format_give_their_recorded_outputs(version):
    path = HERE / f"format_{version}" / "processes"
    models, new = pickle.loads(path.with_suffix(".pkl").read_bytes())
    for key, expected in json.loads(path.with_suffix(".json").read_text()).items():
        for model in models[key], by_skops(models[key]):
            assert_allclose(process_outputs(model, new), expected, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("version", range(9, saving.FORMAT + 1))
def test_noise_and_classifiers_of_every_format_give_their_recorded_outputs(version):
    path = HERE / f"format_{version}" / "noisy"
    models, new = pickle.loads(path.with_suffix(".pkl").read_bytes())
    for key, expected in json.loads(path.with_suffix(".json").read_text()).items():
        for model in models[key], by_skops(models[key]):
            assert_allclose(noisy_outputs(model, new), expected, rtol=1e-7, atol=1e-12)


def test_format_8_keeps_the_scatter_of_its_replicates_in_the_error_bars(rng):
    X = rng.random((30, 2))
    model = PCERegressor().fit(X, y := np.abs(X[:, 0] - 0.5))
    state, old = model.__getstate__(), PCERegressor()
    del state["noise"]
    old.__setstate__(state | {"format": 8, "pure_error": 0.04})
    expected = np.hypot(model.predict(X, True)[1], 0.2 * y.std())
    assert_allclose(old.predict(X, True)[1], expected)


@pytest.mark.parametrize("name", ["RegimePCERegressor", "FieldPCERegressor"])
def test_models_saved_before_there_were_draws_give_them(name):
    model = pickle.loads((HERE / "format_5" / f"{name}.pkl").read_bytes())
    (mean, std), draws = model.predict(NEW, True), model.sample_y(NEW, 500)
    assert (np.abs(draws.mean(axis=-1) - mean) <= std + 1e-9).all()
    assert draws.std(axis=-1).max() > std.max() / 2


def test_tree_saved_without_error_bars_says_so_and_saves_again():
    old = pickle.loads((HERE / "format_3" / "TreePCERegressor.pkl").read_bytes())
    with pytest.raises(ValueError, match="Fit it again to use return_std"):
        by_pickle(old).predict(X, return_std=True)
    with pytest.raises(AttributeError, match="Fit it again"):
        _ = old.held_out_error_
    with pytest.warns(UserWarning, match="no map of its runs"):
        median = sktreepce.output_quantiles(old, 0.5)
    with pytest.warns(UserWarning, match="no map of its runs"):
        result = sktreepce.exceedance_probability(old, median.quantiles)
    assert result.probability == pytest.approx(0.5, abs=0.01)
    assert (result.interval, median.interval) == ((0, 1), (-np.inf, np.inf))


def test_format_1_keeps_its_finding_of_dependence():
    model = PCERegressor(1).fit(np.column_stack([Y, Y + X["bounded"]]), Y)
    state = model.__getstate__() | {"format": 1}
    del state["caveats"], state["fingerprint"]
    state["dependence"] = (
        "The training inputs are dependent (most clearly 'x0' and 'x1'), but Sobol' "
        "indices and Shapley effects assume more."
    )
    with pytest.warns(UserWarning, match="'x1'.*assume independence") as record:
        assert load_state(PCERegressor, state).sobol_indices_.variance > 0
    assert "assume more" not in str(record[0].message)


def test_saved_model_whose_terms_cancel_is_not_called_exact():
    model = PCERegressor(2).fit(X, Y)
    (expansion,) = model._fitted.model.expansions
    parts = [replace(expansion, coef=k * expansion.coef) for k in (1e8 + 1, -1e8)]
    boxes = replace(model._fitted.model, expansions=tuple(parts))
    model._fitted = replace(model._fitted, model=boxes)
    with pytest.warns(UserWarning, match="not exact"):
        assert by_pickle(model).sobol_indices_.variance >= 0
