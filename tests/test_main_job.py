import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

SCRIPT = Path(__file__).parents[1] / "examples" / "analyse_runs.py"
NAMES = ["débit", "Q [m3/s]", "$x_1", "h"]


def table(n_runs=120):
    """Return runs of h = 1{débit > 1000000.5} + Q, whose indices are 3/4 and 1/4."""
    X = np.random.default_rng(0).random((n_runs, 3))
    return np.column_stack([X + np.array([1e6, 0, 0]), (X[:, 0] > 0.5) + X[:, 1]])


def as_csv(values, names=NAMES):
    return "\n".join(",".join(map(str, row)) for row in [names, *values.tolist()])


def numbers_after(label, report):
    """Return the numbers on each of the report's lines that start with a label."""
    lines = re.findall(rf"^  {re.escape(label)}((?: +-?[\d.]+)+)", report, re.M)
    return [list(map(float, line.split())) for line in lines]


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.syspath_prepend(SCRIPT.parent)
    main = runpy.run_path(str(SCRIPT))["main"]

    def run(text, *options, encoding="utf-8"):
        path = tmp_path / "runs.csv"
        if text is not None:
            path.write_text(text, encoding=encoding)
        return main([str(path), *options]), *capsys.readouterr()

    return run


def run_script(folder, *arguments, **environment):
    """Run the script from elsewhere, with neither pandas nor matplotlib at hand."""
    for extra in ("pandas", "polars", "matplotlib"):
        (folder / f"{extra}.py").write_text("raise ModuleNotFoundError")
    paths = [str(folder), *filter(None, [os.environ.get("PYTHONPATH")])]
    return subprocess.run(
        [sys.executable, SCRIPT, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)} | environment,
        capture_output=True,
        text=True,
    )


def test_built_in_problem_needs_no_extra(tmp_path):
    done = run_script(tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert numbers_after("R2", done.stdout)[0][0] > 0.97
    for i in (1, 2, 3):
        indices, (threshold, _), *_ = numbers_after(f"x{i}", done.stdout)
        assert indices == pytest.approx([i**2 / 14] * 2, abs=0.03)
        assert threshold == pytest.approx(1 / 3, abs=0.02)


def test_names_survive_an_ascii_terminal(tmp_path):
    (tmp_path / "runs.csv").write_text(as_csv(table(40)), encoding="utf-8")
    done = run_script(tmp_path, "runs.csv", PYTHONIOENCODING="ascii")
    assert done.returncode == 0
    assert r"d\xe9bit" in done.stdout


@pytest.mark.parametrize("model", ["tree", "sum"])
def test_report_on_a_file(run, model):
    text = as_csv(table(300)[:, ::-1], NAMES[::-1])
    status, report, errors = run(text, "--target", "h", "--model", model)
    assert (status, errors) == (0, "")
    indices, (threshold, _), *_ = numbers_after("débit", report)
    assert indices == pytest.approx([0.75, 0.75], abs=0.05)
    assert threshold == pytest.approx(1e6 + 0.5, abs=0.03)
    assert "Below 0.01 each: '$x_1'." in report
    assert "Caveats" not in report


def test_same_report_from_a_spreadsheet(run):
    plain = as_csv(table(60))
    saved = "Essais;;;\n\n" + plain.replace(",", ";").replace(".", ",") + "\n;;;\n"
    status, report, errors = run(saved, encoding="cp1252")
    assert (status, report) == run(plain)[:2]
    assert errors.count("note: ") == 2


def test_caveats_use_the_names_once(run):
    values = table(80)
    values[:, 2] = 2 * values[:, 1]
    text = as_csv(np.column_stack([np.arange(80), values]), ["run", *NAMES])
    report = " ".join(run(text)[1].split())
    assert report.count("vary together") == 1
    assert "most clearly 'Q [m3/s]' and '$x_1'" in report
    assert "'run' counts the rows" in report
    assert "Caveats" not in run(text, "--drop", "run", "--drop", "$x_1")[1]


def test_repeated_runs_do_not_flatter_the_error(run):
    noise = np.random.default_rng(0).random((30, 4))
    report = run(as_csv(np.repeat(noise, 5, axis=0)))[1]
    assert numbers_after("R2", report)[0][0] < 0.2
    assert "misses much" in report


@pytest.mark.parametrize(
    "text, options, message",
    [
        (None, [], "cannot be opened"),
        (as_csv(table()), ["--target", "H"], "no column 'H'. The columns are 'débit'"),
        (as_csv(table(9)), [], "10 distinct runs are needed; found 9"),
        (as_csv(table() * [1, 1, 1, 0]), [], "'h' is 0 in every run"),
        (as_csv(table()) + "\n1,2,3,nan", [], "line 122, column 'h': 'nan'"),
        ("a,b\n1,2", ["--drop", "a"], "an input and the output"),
    ],
    ids=["no file", "target", "few runs", "constant", "failed run", "one column"],
)
def test_failures_are_one_line(run, text, options, message):
    status, report, errors = run(text, *options)
    assert (status, report, errors.count("\n")) == (1, "", 1)
    assert message in errors


def test_error_on_a_grid_is_that_of_new_levels(run):
    a, b, c = np.mgrid[0:1:12j, 0:1:6j, 0:1:6j].reshape(3, -1)
    report = run(as_csv(np.column_stack([a, b, c, (a > 0.37) * (1 + b) + a * c])))[1]
    assert 0.7 < numbers_after("R2", report)[0][0] < 0.97
    assert "Caveats" not in report


def test_sweeps_and_failed_runs_get_a_caveat(run):
    X = np.vstack([np.outer(np.linspace(-1, 1, 8), axis) for axis in np.eye(3)])
    report = " ".join(run(as_csv(np.column_stack([X, X.sum(axis=1)])))[1].split())
    assert "cannot reveal all of the error" in report
    assert "cannot show interactions" in report

    values = table()
    values[40, -1] = -999
    assert " ".join(run(as_csv(values))[1].split()).count("-999 in row") == 1


def test_few_blocks_give_fewer_folds(run):
    runs = np.repeat(np.random.default_rng(0).random((4, 3)), 10, axis=0)
    X = np.column_stack([runs, np.tile(np.arange(10) / 9, 4)])
    assert "4-fold" in run(as_csv(np.column_stack([X, X.sum(axis=1)]), "abcty"))[1]
