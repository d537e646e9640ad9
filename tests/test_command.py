"""The command, from its arguments to its files and its exit status."""

import csv
import io
import json
import os
import pickle
import re
import runpy
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_allclose

from sktreepce import TreePCERegressor
from sktreepce._command import model_file

ROOT = Path(__file__).parents[1]
NAMES = ["débit", "Q [m3/s]", "$x_1", "h"]
QUICK = ("--model", "tree", "--jobs", "1")


def table(n_runs=120):
    """Return runs of h = 1{débit > 1000000.5} + Q, whose indices are 3/4 and 1/4."""
    X = np.random.default_rng(0).random((n_runs, 3))
    return np.column_stack([X + np.array([1e6, 0, 0]), (X[:, 0] > 0.5) + X[:, 1]])


def as_csv(values, names=NAMES):
    rows = values.tolist() if isinstance(values, np.ndarray) else values
    return "\n".join(",".join(map(str, row)) for row in [names, *rows])


def numbers_after(label, report):
    """Return the numbers on each of the report's lines that start with a label."""
    lines = re.findall(rf"^  {re.escape(label)}((?: +-?[\d.]+)+)", report, re.M)
    return [list(map(float, line.split())) for line in lines]


@pytest.fixture
def run(command):
    return lambda text, *options: command(
        "analyse", "runs", *QUICK, *options, runs=text
    )


def heed_interrupts():
    """A shell's background jobs ignore Ctrl-C, and so would what they start."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def start(folder, *arguments, missing=("pandas", "polars", "matplotlib"), **variables):
    """Start Python elsewhere, as if some packages were not installed."""
    for name in missing:
        (folder / f"{name}.py").write_text("raise ModuleNotFoundError")
    paths = os.pathsep.join([str(folder), str(ROOT)])
    return subprocess.Popen(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": paths} | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=heed_interrupts if os.name == "posix" else None,
    )


def test_help_imports_nothing_slow(tmp_path):
    process = start(tmp_path, "-m", "sktreepce", "analyse", "-h", missing=("numpy",))
    assert "--skip-failed" in process.communicate()[0]
    assert process.returncode == 0


def test_script_keeps_its_built_in_problem_and_needs_no_extra(tmp_path):
    process = start(tmp_path, ROOT / "examples" / "analyse_runs.py", "--jobs", "1")
    report, errors = process.communicate()
    assert (process.returncode, errors) == (0, "")
    assert numbers_after("R2", report)[0][0] > 0.97
    assert "--model regime is slower, and mostly more accurate" in report
    for i in (1, 2, 3):
        indices, (threshold, _), *_ = numbers_after(f"x{i}", report)
        assert indices == pytest.approx([i**2 / 14] * 2, abs=0.03)
        assert threshold == pytest.approx(1 / 3, abs=0.02)


def test_script_keeps_its_options(tmp_path, capsys):
    path = tmp_path / "runs.csv"
    text = "a;b;c;d\n" + as_csv(table(40)).replace(",", ";").replace(".", ",")
    path.write_text(text, encoding="cp850")
    options = "--target h --drop $x_1 --model tree --encoding cp850 --delimiter ; "
    options += "--decimal , --header-line 2 --jobs 1 --drop débit"
    script = runpy.run_path(str(ROOT / "examples" / "analyse_runs.py"))["main"]
    assert script([*options.split(), str(path)]) == 0
    assert "Inputs: 1 (Q [m3/s])" in capsys.readouterr().out


@pytest.mark.skipif(os.name != "posix", reason="sends a signal to a process group")
def test_interruption_is_clean_on_an_ascii_terminal(tmp_path):
    (tmp_path / "runs").write_text(as_csv(table(2000) ** 3), encoding="utf-8")
    (tmp_path / "old.json").write_text("{}")
    options = [
        "-m",
        "sktreepce",
        "analyse",
        "runs",
        "--json",
        "old.json",
        "--jobs",
        "2",
    ]
    process = start(tmp_path, *options, PYTHONIOENCODING="ascii")
    opening = [process.stdout.readline() for _ in range(4)]
    assert r"d\xe9bit" in opening[1]
    assert opening[3] == "Model:  RegimePCERegressor\n"
    with pytest.raises(subprocess.TimeoutExpired):
        process.wait(0.7)
    os.killpg(process.pid, signal.SIGINT)
    # The pipes close only once every worker has gone.
    assert process.communicate(timeout=60) == ("", "Interrupted.\n")
    assert (process.returncode, (tmp_path / "old.json").read_text()) == (130, "{}")


def test_progress_is_shown_on_a_terminal_alone(run, monkeypatch):
    assert run(as_csv(table(30)))[2] == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "Fitting:" in run(as_csv(table(30)))[2]


@pytest.mark.parametrize("model", ["tree", "regime"])
def test_report_and_json(run, model):
    text = as_csv(table(200)[:, ::-1], NAMES[::-1])
    options = "--target", "h", "--model", model, "--json", "out", "--strict"
    status, report, errors = run(text, *options)
    assert (status, errors) == (0, "")
    assert "Inputs: 3 ($x_1, Q [m3/s], débit)" in report
    indices, (threshold, _), *_ = numbers_after("débit", report)
    assert indices == pytest.approx([0.75, 0.75], abs=0.05)
    assert threshold == pytest.approx(1e6 + 0.5, abs=0.03)
    assert "Below 0.01 each: '$x_1'." in report
    assert "Caveats" not in report

    found = json.loads(Path("out").read_bytes())["outputs"]["h"]
    truth = {"débit": 0.75, "Q [m3/s]": 0.25, "$x_1": 0}
    for order in ("first_order", "total_order"):
        assert found[order] == pytest.approx(truth, abs=0.05)
        for name, (low, high) in found[f"{order}_interval"].items():
            assert low <= found[order][name] <= high < low + 0.2
    size = re.search(r"jumps up by ([\d.]+) ", found["thresholds"][0]["sentence"])[1]
    assert (found["verdict"], float(size)) == ("good", pytest.approx(1, abs=0.02))


def test_distributions_change_the_indices(command):
    marginals = '"débit" = [1e6, 1000001]\n"Q [m3/s]" = "beta(2, 2)"'
    options = "analyse", "runs", *QUICK, "--distributions", "marginals", "--json", "out"
    assert command(*options, runs=as_csv(table()), marginals=marginals)[0] == 0
    first = json.loads(Path("out").read_bytes())["outputs"]["h"]["first_order"]
    assert first["débit"] == pytest.approx(0.25 / 0.3, abs=0.002)


def test_caveats_use_the_names_once(run):
    values = table(80)
    values[:, 2] += values[:, 1]
    text = as_csv(np.column_stack([np.arange(80) + 7, values]), ["step", *NAMES])
    status, report, _ = run(text, "--strict")
    report = " ".join(report.split())
    assert (status, report.count("vary together")) == (3, 1)
    assert "The inputs 'Q [m3/s]' and '$x_1' are dependent" in report
    assert "'step' counts the rows" in report
    assert "Caveats" not in run(text, "--drop", "step", "--drop", "$x_1")[1]


def test_repeated_runs_do_not_flatter_the_error(run):
    noise = np.random.default_rng(0).random((30, 4))
    report = run(as_csv(np.repeat(noise, 5, axis=0)))[1]
    assert numbers_after("R2", report)[0][0] < 0.2
    assert "trusted? No." in report


def test_error_on_a_grid_is_that_of_new_levels(run):
    a, b, c = np.mgrid[0:1:12j, 0:1:6j, 0:1:6j].reshape(3, -1)
    report = run(as_csv(np.column_stack([a, b, c, (a > 0.37) * (1 + b) + a * c])))[1]
    assert 0.7 < numbers_after("R2", report)[0][0] < 0.97


def test_sweeps_and_stray_runs_get_a_caveat(run):
    X = np.vstack([np.outer(np.linspace(-1, 1, 8), axis) for axis in np.eye(3)])
    report = " ".join(run(as_csv(np.column_stack([X, X.sum(axis=1)])))[1].split())
    assert "cannot reveal all of the error" in report
    assert "cannot show interactions" in report

    values = table()
    values[40, -1] = -999
    _, report, errors = run(as_csv(values))
    assert "-999 on line 42" in errors
    assert "trusted? Not before the table is checked." in report
    assert "trusted? With care." in run(as_csv(values), "--skip-failed")[1]
    values[40, -1] += 2.5
    assert "comes from line 42 alone" in " ".join(run(as_csv(values))[1].split())


def test_few_blocks_give_fewer_folds(run):
    runs = np.repeat(np.random.default_rng(0).random((4, 3)), 10, axis=0)
    X = np.column_stack([runs, np.tile(np.arange(10) / 9, 4)])
    assert "4-fold" in run(as_csv(np.column_stack([X, X.sum(axis=1)]), "abcty"))[1]


@pytest.mark.parametrize(
    "text, options, message",
    [
        (as_csv(table()), ["--distributions", "none"], "none: cannot be opened"),
        (as_csv(table()), ["--target", "H"], "no column 'H'. The columns are 'débit'"),
        (as_csv(table(9)), [], "10 distinct runs are needed; found 9"),
        (as_csv(table() * [1, 1, 1, 0]), [], "'h' is 0 in every run"),
        (as_csv(table()) + "\n1,2,3,nan", [], "line 122, column 'h': 'nan'"),
        (as_csv(table(), "aabc"), [], "has 'a' twice"),
        ("a,b\n1,2", ["--drop", "a"], "an input and the output"),
        (as_csv(table()), ["--model", "field"], "needs several outputs"),
        (as_csv(table()), ["--json", "./runs"], "would overwrite a file that is being"),
        (
            as_csv(table()),
            ["--json", "a", "--save", "a"],
            "overwrite the file of --save",
        ),
        (as_csv(table()), ["--html", "no/a"], "its folder is missing"),
        (as_csv(table()), ["--html", "."], "is a folder"),
    ],
    ids=lambda value: "" if "\n" in value else None,
)
def test_failures_are_one_line(run, text, options, message):
    status, report, errors = run(text, *options)
    assert (status, report, errors.count("\n")) == (1, "", 1)
    assert message in errors
    assert (os.listdir(), Path("runs").read_text("utf-8")) == (["runs"], text)


def test_link_to_the_table_is_not_overwritten(run):
    Path("runs").touch()
    os.link("runs", "twin")
    assert "would overwrite" in run(as_csv(table()), "--save", "twin")[2]


def test_missing_extra_is_named_before_the_fit(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    status, report, errors = run(as_csv(table()), "--html", "a")
    assert (status, report) == (1, "")
    assert "needs jinja2" in errors


def test_failed_write_leaves_the_old_file_and_no_draft(run, monkeypatch):
    def fill_the_disk(path, data):
        with open(path, "wb") as file:
            file.write(data[:9])
        raise OSError(28, "No space left on device")

    Path("out").write_text("old")
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    status, report, errors = run(as_csv(table(30)), "--json", "out")
    assert (status, Path("out").read_text()) == (1, "old")
    assert (sorted(os.listdir()), "R2" in report) == (["out", "runs"], True)
    assert "out could not be written: No space" in errors


def mixed_runs():
    a, b = np.random.default_rng(0).random((2, 60))
    kind = ["rare", *np.where(np.arange(59) % 2, "oak", "=ash")]
    y = a + (np.array(kind) == "oak")
    rows = [["m", "", "", "", ""], *zip(a, kind, b, y, 2 * b, strict=True)]
    return as_csv(rows, ["a", "kind", "b", "y", "@z"])


def test_saved_models_predict_by_name(run, command):
    status, report, _ = run(mixed_runs(), "--target", "y", "@z", "--save", "model")
    assert (status, "1 run could not be held out" in report) == (0, True)
    new = "b;KIND;note;a\n0,25;oak;x;0,5\n0,5;'=ash;y;0,125\n"
    status, text, errors = command("predict", "model", "new", new=new)
    header, *rows = csv.reader(io.StringIO(text))
    assert (status, header) == (0, ["y", "y_std", "'@z", "'@z_std"])
    assert_allclose(
        np.array(rows, float), [[1.5, 0, 0.5, 0], [0.125, 0, 1, 0]], atol=0.02
    )
    assert "With care" in errors

    assert (
        "'a' is outside"
        in command("predict", "model", "new", new="a,b,kind\n3,1,oak")[2]
    )
    for new, message in {
        "a,kind\n0.5,oak": "needs 'b', but the columns are 'a' and 'kind'",
        "a,b,kind\n0.5,1,elm": "line 2, column 'kind': 'elm' is a label that no run",
        "a,b,kind\n0.5,1,oak\n,1,oak": "line 3, column 'a': '' is a missing value",
        "a,b,kind\nmm,-,-\n0.5,1,oak": "'a' is in mm here, but the model has it in m",
    }.items():
        status, text, errors = command("predict", "model", "new", new=new)
        assert (status, text, message in errors) == (1, "", True)

    model = skops.io.load("model", ["sktreepce.TreePCERegressor"])["models"][0]
    frame = pd.DataFrame({"a": [0.5], "kind": ["oak"], "b": [0.1]})
    assert model.predict(frame) == pytest.approx([1.5], abs=0.02)


def test_many_outputs_are_one_field(command):
    X, t = np.random.default_rng(0).random((40, 2)), np.linspace(0, 1, 9)
    np.save("y.npy", np.outer(X[:, 0], 1 - t) + np.outer(X[:, 1], t))
    options = "--jobs", "1", "--json", "out", "--save", "model"
    assert command("analyse", "X", "y.npy", *options, X=as_csv(X, "ab"))[0] == 0
    found = json.loads(Path("out").read_bytes())
    assert found["field"]["model"] == "FieldPCERegressor"
    assert found["outputs"]["column 3"]["first_order"] == pytest.approx(
        {"a": 1, "b": 0}
    )
    row = command("predict", "model", "new", new="b,a\n1,0")[1].split()[-1]
    assert_allclose(np.array(row.split(","), float)[::2], t, atol=1e-6)


def test_model_file_of_the_first_layout_still_loads(command):
    saved = ROOT / "tests" / "saved_models" / "command_layout_1.skops"
    text = command("predict", str(saved), "new", new="a,b,kind\n0.5,0.25,oak")[1]
    assert_allclose(
        np.array(text.split()[1].split(","), float)[::2], [1.5, 0.5], atol=0.02
    )


class Trap:
    def __reduce__(self):
        return Path("sprung").touch, ()

    def __setstate__(self, state):
        Path("sprung").touch()


def test_loading_runs_no_code(command):
    model = TreePCERegressor().fit([[0.0], [1], [2]], [0, 2, 4])
    skops.io.dump(model, "model")
    text = command("predict", "model", "new", new="x0\n1.5")[1]
    assert float(text.split()[1].split(",")[0]) == pytest.approx(3)
    model.extra = Path.touch
    for content, message in [
        (pickle.dumps(Trap()), "Pickle and joblib files are never opened"),
        (skops.io.dumps(model), "loading it could run code"),
        (skops.io.dumps([1]), "holds no fitted model"),
        (skops.io.dumps(TreePCERegressor()), "holds no fitted model"),
        (skops.io.dumps({"layout": model_file.LAYOUT + 1}), "a newer sktreepce"),
        (Path("model").read_bytes()[:-40], "damaged"),
    ]:
        Path("model").write_bytes(content)
        status, _, errors = command("predict", "model", "new")
        assert (status, message in errors, Path("sprung").exists()) == (1, True, False)


def test_suggested_runs_close_in_on_a_jump(command):
    marginals = 'a = [0, 1]\n"-n" = "randint(1, 4)"\nkind = {"=oak" = 0.5, ash = 0.5}'
    header, *rows = csv.reader(
        command("suggest", "--distributions", "marginals", marginals=marginals)[
            1
        ].split()
    )
    assert (header, len(rows)) == (["a", "'-n", "kind"], 30)
    assert {own for row in rows for own in row[1:]} == {"1", "2", "3", "'=oak", "ash"}
    assert sorted(int(30 * float(row[0])) for row in rows) == list(range(30))

    done = [[*row, int(row[1]) + 5 * (float(row[0]) > 0.4), 7] for row in rows]
    runs = as_csv([*done, [0.9, 1, "ash"]], [*header, "y", "cost"])
    options = (
        "suggest",
        "runs",
        "--distributions",
        "marginals",
        "--target",
        "y",
        *QUICK,
        "-n",
        "8",
    )
    status, _, notes = command(*options, "--output", "batch", runs=runs)
    assert (status, "1 more" in notes) == (0, True)
    batch = pd.read_csv("batch")
    assert (list(batch), len(batch)) == (header, 8)
    assert (abs(batch["a"] - 0.4) < 0.04).sum() >= 3
    assert "no distribution for 'cost'" in command(*options, "--inputs", "a", "cost")[2]
