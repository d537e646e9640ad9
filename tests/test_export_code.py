"""Exported code against ``predict``, under gcc's warnings and sanitizers."""

import pickle
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import preprocessing
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from benchmarks.compiled import SANITIZERS, STRICT, run_c
from benchmarks.exporting import as_module, hard_points, mismatches
from sktreepce import (
    FieldPCERegressor,
    PCERegressor,
    RegimePCEClassifier,
    RegimePCERegressor,
    TreePCERegressor,
    export_code,
    initial_runs,
    with_distributions,
)
from sktreepce._command import model_file

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is not installed")

ROOT = Path(__file__).parents[1]
SAVED = sorted(
    str(path.relative_to(ROOT / "tests/saved_models"))
    for path in ROOT.glob("tests/saved_models/*/*.pkl")
    if path.stem != "NatafTransformer"
)
INPUTS = {"flow": stats.lognorm(0.8), "tide": (0, 1), "bed": ["sand", "mud", "rock"]}
RUNS = initial_runs(INPUTS, 120)
LEVEL = np.sqrt(RUNS["flow"]) + (RUNS["tide"] > 0.6) + 0.4 * (RUNS["bed"] == "mud")
NUMBERS = RUNS[["flow", "tide"]]


@pytest.fixture(scope="module")
def tree():
    return TreePCERegressor(distributions=INPUTS).fit(RUNS, LEVEL)


def assert_exported(model, folder, flags=SANITIZERS):
    assert max(mismatches(model, folder, flags)) < 1e-9


def test_every_estimator_is_its_code(make, tmp_path):
    assert_exported(make(distributions=INPUTS).fit(RUNS, LEVEL), tmp_path)


@pytest.mark.parametrize("name", SAVED)
def test_every_saved_model_is_its_code(name, tmp_path):
    loaded = pickle.loads((ROOT / "tests/saved_models" / name).read_bytes())
    # The newest ones are also optimised, which brings further warnings.
    flags = [*SANITIZERS, "-O2" if name.startswith(SAVED[-1][:8]) else "-O0"]
    loaded = loaded[0] if isinstance(loaded, tuple) else loaded
    for model in loaded.values() if isinstance(loaded, dict) else [loaded]:
        assert_exported(model, tmp_path, flags)


@pytest.mark.parametrize(
    "output",
    [
        lambda a, b: np.maximum(a * (1 + b) - 0.7, 0) ** 1.5,
        lambda a, b: np.where(a + b**2 > 0.9, 1 + np.exp(a), 0.0),
        lambda a, b: np.minimum(np.exp(4 * a * b), 6),
        lambda a, b: np.sin(9 * (a + 2 * b)),
        lambda a, b: np.exp(-30 * ((a - 0.4) ** 2 + (b - a) ** 2)),
        lambda a, b: 0 * a + 3,
    ],
    ids=["floor", "jump off it", "ceiling", "ridge", "peak", "constant"],
)
def test_parts_of_the_default_regime_model(output, tmp_path):
    X = initial_runs([(0, 1)] * 2, 80)
    assert_exported(RegimePCERegressor().fit(X, output(*X.T)), tmp_path, ["-O3"])


def test_ramps_between_the_levels_of_a_grid(tmp_path):
    X = np.indices((7, 9)).reshape(2, -1).T * 1.0
    model = TreePCERegressor().fit(X, X[:, 1] ** 2 + 50 * (X[:, 0] > 3))
    assert np.ptp(model.tree_.ramp[0])
    assert_exported(model, tmp_path)


def test_field_with_a_floor_is_a_list(tmp_path):
    Y = np.maximum(np.subtract.outer(LEVEL.to_numpy(), np.linspace(0, 2, 11)), 0)
    model = FieldPCERegressor(TreePCERegressor(2), n_components=3).fit(RUNS, Y)
    assert_exported(model, tmp_path)
    found = as_module(model)["surrogate"]([0.3, 0.1, "sand"])
    assert (type(found), len(found), found[-1]) == (list, 11, 0.0)


@pytest.mark.parametrize("is_inside", [True, False])
def test_classifier_gives_the_chance_of_its_second_outcome(is_inside, tmp_path):
    fails = (RUNS["tide"] > 0.8) | (RUNS["flow"] > 2.5)
    model = RegimePCEClassifier().fit(RUNS, np.where(fails == is_inside, "fail", "ok"))
    assert_exported(model, tmp_path)
    assert "the chance that 'y' is 'ok'" in export_code(model, "c")


@pytest.mark.parametrize(
    "step",
    [
        preprocessing.StandardScaler(),
        preprocessing.FunctionTransformer(lambda X: -np.log(X)),
        preprocessing.FunctionTransformer(np.log1p),
        preprocessing.FunctionTransformer(np.square),
        preprocessing.FunctionTransformer(lambda X: (X - 0.5) ** 3),
        preprocessing.PowerTransformer(),
        preprocessing.PowerTransformer("box-cox"),
        preprocessing.MinMaxScaler(clip=True),
        preprocessing.QuantileTransformer(n_quantiles=30),
        preprocessing.QuantileTransformer(n_quantiles=9, output_distribution="normal"),
        ColumnTransformer([("kept", preprocessing.RobustScaler(), [1])]),
    ],
    ids=lambda step: type(step).__name__,
)
def test_pipeline_is_written_with_its_steps(step, tmp_path):
    X = NUMBERS.assign(flow=NUMBERS["flow"].round(1))
    model = make_pipeline(step, TreePCERegressor(3)).fit(X, LEVEL)
    new = pd.concat([X, X * [3.1, 0.37]])
    found = run_c(export_code(model, "c"), new.to_numpy(), 1, tmp_path, SANITIZERS)
    assert_allclose(found.y[:, 0], model.predict(new), atol=1e-9, rtol=0)
    assert not found.is_beyond[: len(X)].any()
    surrogate = as_module(model)["surrogate"]
    assert_allclose([*map(surrogate, new.to_numpy())], found.y[:, 0], atol=1e-12)


@pytest.mark.parametrize(
    "transform",
    [
        {"func": np.log, "inverse_func": np.exp},
        {"func": np.log1p, "inverse_func": np.expm1},
        {"transformer": preprocessing.StandardScaler()},
        {"transformer": preprocessing.PowerTransformer()},
    ],
    ids=["log", "log1p", "scaled", "power"],
)
def test_transform_of_the_output_is_undone(transform):
    search = GridSearchCV(TreePCERegressor(), {"p_loc": [1, 2]}, cv=2)
    model = TransformedTargetRegressor(search, **transform).fit(NUMBERS, LEVEL)
    found = [*map(as_module(model)["surrogate"], NUMBERS.to_numpy())]
    assert_allclose(found, model.predict(NUMBERS), atol=1e-9, rtol=0)


def test_steps_that_cannot_be_written_are_named():
    with pytest.raises(ValueError, match=r"step 'pca' \(PCA\)"):
        export_code(make_pipeline(PCA(), PCERegressor(1)).fit(NUMBERS, LEVEL), "c")
    single = preprocessing.FunctionTransformer(
        lambda X: np.cbrt(np.asarray(X)).astype(np.float32)
    )
    with pytest.raises(ValueError, match=r"'functiontransformer'.* too rough"):
        export_code(make_pipeline(single, PCERegressor(1)).fit(NUMBERS, LEVEL), "c")


def test_unusable_inputs_give_nan(tree, tmp_path):
    bad = [np.nan, np.inf, -np.inf]
    X = [[x, 0.5, 0] for x in bad] + [[1, x, 0] for x in bad]
    X += [[1, 0.5, code] for code in (*bad, -1, 3, 0.5, 1e300, -(2.0**31))]
    found = run_c(export_code(tree, "c"), np.array(X), 1, tmp_path, SANITIZERS)
    assert np.isnan(found.y).all()
    assert found.is_beyond.all()
    surrogate = as_module(tree)["surrogate"]
    assert np.isnan([*map(surrogate, [*X, [1, 0.5, "clay"], [None, 0.5, 0]])]).all()
    for x in [1, 0.5], {"flow": 1, "tide": 0.5}:
        with pytest.raises(ValueError, match="a value for each of"):
            surrogate(x)


def test_codes_do_not_depend_on_the_fit(tree):
    other = TreePCERegressor().fit(RUNS, -LEVEL + 5 * (RUNS["bed"] == "rock"))
    assert other.categories_ != tree.categories_
    for model in tree, other:
        module, row = as_module(model), RUNS.iloc[:1].assign(bed="rock")
        assert module["CODES"] == {2: {"mud": 0, "rock": 1, "sand": 2}}
        for x in [*row.iloc[0, :2], 1], [*row.iloc[0]], row.iloc[0][::-1].to_dict():
            assert module["surrogate"](x) == pytest.approx(model.predict(row)[0])
    coded = RUNS.assign(bed=RUNS["bed"].map({"mud": 30, "rock": 10, "sand": 20}))
    model = TreePCERegressor(categorical_features=["bed"]).fit(coded, LEVEL)
    found = [*map(as_module(model)["surrogate"], coded.to_numpy())]
    assert_allclose(found, model.predict(coded))


def test_points_beyond_the_runs_are_told_whatever_the_distribution(tree):
    is_beyond = as_module(with_distributions(tree, {"tide": 0.5}))[
        "surrogate_is_beyond"
    ]
    assert not any(map(is_beyond, RUNS.to_numpy()))
    assert is_beyond([1.1 * RUNS["flow"].max(), 0.5, "mud"])
    assert is_beyond([1, 1.01, "mud"])


def test_header_tells_what_a_reader_needs(tree):
    text = export_code(tree, "c").partition("*/")[0]
    assert re.search(r"x\[1\]  'tide': 0\.00\d+ to 0\.99\d+", text)
    assert f"y[0]  'y': {tree.held_out_error_:.2g}" in text
    assert "2 for 'sand'" in text
    assert "holds no run" in text
    saved = ROOT / "tests/saved_models/format_8/processes.pkl"
    for model in pickle.loads(saved.read_bytes())[0].values():
        assert "holds the inputs of the runs" in export_code(model, "python")


def test_self_test_sees_a_changed_coefficient(tree, tmp_path):
    source = export_code(tree, "python")
    changed = re.sub(r"(_COEFFICIENTS = \(\s+)", r"\g<1>1e-3 + ", source)
    for text, status in (source, 0), (changed, 1):
        (tmp_path / "model.py").write_text(text, encoding="utf-8")
        # Without site-packages.
        done = subprocess.run([sys.executable, "-I", "-S", tmp_path / "model.py"])
        assert done.returncode == status


HOSTILE = st.lists(
    st.sampled_from(
        [
            "*/",
            "/*",
            "\\",
            "??/",
            "\n",
            "\r",
            '"""',
            "'",
            "\0",
            "\u202e",
            "é",
            "水",
            "{name}",
            "%s",
            "coding: ascii",
            "inf",
            "\ud800",
        ]
    ),
    max_size=5,
).map("".join)


@settings(max_examples=8)
@given(HOSTILE, HOSTILE)
def test_names_and_labels_stay_text(tmp_path_factory, name, label):
    X = pd.DataFrame(
        {"x": np.arange(12.0), "kind": pd.Series(["a", "b" + label] * 6, dtype=object)}
    )
    X.columns = pd.Index(["x" + name, "kind"], dtype=object)
    model = PCERegressor(1).fit(X, np.arange(12.0) + np.arange(12) % 2)
    folder = tmp_path_factory.mktemp("text")
    found = run_c(export_code(model, "c"), np.array([[4.0, 1.0]]), 1, folder, [])
    assert found.y == pytest.approx(5)
    module = {}
    exec(compile(export_code(model, "python").encode(), "model", "exec"), module)
    assert module["surrogate"]({"x" + name: 4, "kind": "b" + label}) == pytest.approx(5)


def test_models_link_together_and_keep_no_state(tree, tmp_path):
    models = {"level": tree, "other": PCERegressor(2).fit(RUNS, -LEVEL)}
    for name, model in models.items():
        (tmp_path / f"{name}.c").write_text(export_code(model, "c", name=name))
    (tmp_path / "both.c").write_text('#include "level.c"\n#include "other.c"\n')
    subprocess.run(["gcc", *STRICT, "-c", "both.c"], cwd=tmp_path, check=True)
    listed = subprocess.run(
        ["nm", "both.o"], cwd=tmp_path, capture_output=True, text=True
    )
    symbols = [line.split()[-2:] for line in listed.stdout.splitlines()]
    # Code and constants, and nothing that can be written to.
    assert {kind for kind, _ in symbols} <= {*"TtrU"}
    assert {name for kind, name in symbols if kind == "T"} == {
        name + end for name in models for end in ("", "_is_beyond", "_self_test")
    }
    assert not {"malloc", "calloc"} & {name for _, name in symbols}


@pytest.mark.parametrize(
    "name", ["", "2a", "a-b", "é", "exp", "sinf", "int", "len", None]
)
def test_names_that_would_not_compile_are_refused(tree, name):
    with pytest.raises(ValueError, match="name"):
        export_code(tree, "c", name=name)


def test_other_arguments_are_refused(tree):
    with pytest.raises(ValueError, match="language"):
        export_code(tree, "fortran")
    with pytest.raises(TypeError, match="fitted sktreepce estimator"):
        export_code(PCA(), "c")


def test_command_writes_all_the_outputs_with_their_units(command, tmp_path):
    runs = RUNS.assign(level=LEVEL, drop=-LEVEL + 3 * (RUNS["bed"] == "rock"))
    lines = runs.to_csv(index=False).splitlines()
    table = "\n".join([lines[0], "m3/s,m,-,m,cm", *lines[1:]])
    options = "--target", "level", "drop", "--model", "tree", "--jobs", "1"
    status, _, errors = command(
        "analyse", "runs", *options, "--save", "saved", runs=table
    )
    assert not status, errors
    status, source, _ = command("export", "saved")
    assert not status
    assert f"'flow' in 'm3/s': {RUNS['flow'].min():.7g} to" in source
    assert "y[1]  'drop' in 'cm'" in source
    saved = model_file.load(Path("saved"))
    X = RUNS.assign(bed=RUNS["bed"].map({"mud": 0, "rock": 1, "sand": 2})).to_numpy()
    found = run_c(source, X, 2, tmp_path, SANITIZERS)
    assert_allclose(found.y.T, [own.predict(RUNS) for own in saved.models], atol=1e-10)
    assert not command("export", "saved", "--output", "weir.py", "--name", "weir")[0]
    module = {}
    exec(Path("weir.py").read_text(encoding="utf-8"), module)
    assert_allclose(module["weir"](X[0]), found.y[0])
    for options in ("--output", "saved"), ("--output", "a.py", "--language", "c"):
        assert command("export", "saved", *options)[0] == 1


def test_command_exports_a_file_of_the_first_layout(command):
    path = ROOT / "tests/saved_models/command_layout_1.skops"
    status, source, _ = command("export", str(path), "--language", "python")
    module = {}
    exec(source, module)
    assert (status, module["surrogate_self_test"]()) == (0, 0)


@pytest.mark.skipif(not shutil.which("gfortran"), reason="gfortran is not installed")
def test_fortran_of_the_manual_runs_as_it_is_written(tmp_path):
    page = (ROOT / "doc/exporting.rst").read_text(encoding="utf-8")
    program = re.search(r"code-block:: fortran\n((?:\n|   .*\n)+)", page)[1]
    X = initial_runs({"flow": (10, 50), "roughness": (0.02, 0.06)}, 40)
    model = TreePCERegressor().fit(X, (X["flow"] * X["roughness"]) ** 0.6)
    (tmp_path / "solver.f90").write_text(textwrap.dedent(program))
    (tmp_path / "depth.c").write_text(export_code(model, "c", name="depth"))
    for line in re.findall(r"\$ (gcc -O2 -c .*|gfortran .*|\./solver)", page):
        done = subprocess.run(
            line.split(), cwd=tmp_path, check=True, capture_output=True
        )
    assert float(done.stdout) == pytest.approx(1.2**0.6, rel=1e-3)


def test_hard_points_lie_on_thresholds_and_beyond(tree):
    X = hard_points(tree)
    assert_array_equal(
        np.isin(tree.tree_.threshold[0], X[:, tree.tree_.feature[0]]), True
    )
    assert X[:, 1].min() < -1 < 2 < X[:, 1].max()
