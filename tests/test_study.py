"""The command takes the right columns and runs of a table for its study."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from sktreepce import InputDistribution
from sktreepce._command.study.distributions import read_distributions
from sktreepce._command.study.loading import make_study
from sktreepce._command.study.roles import Choices
from sktreepce._command.tables.rows import Dialect
from sktreepce._command.tables.table import read_tables

SAVED = Path(__file__).parent / "files_as_saved"
REFERENCE = np.loadtxt(SAVED / "clean.csv", delimiter=",", skiprows=1)
NAMES = ["level", "width", "pressure", "flow"]


def load(*files, skips_failed=False, **choices):
    table = read_tables([SAVED / name for name in files], Dialect())
    return make_study(table, Choices(**choices), skips_failed)


@pytest.fixture
def study_of(tmp_path):
    def study_of(columns, **options):
        rows = [columns, *zip(*columns.values(), strict=True)]
        path = tmp_path / "runs.csv"
        path.write_text("\n".join(",".join(map(str, row)) for row in rows), "utf-8")
        return load(path, **options)

    return study_of


OTHER_NAMES = {
    "par1_header.csv": ["PAR1", "PAR2", "PAR3", "Y"],
    "dakota.dat": ["x1", "x2", "x3", "response_fn_1"],
    "savetxt_nohead.txt": [f"column {j}" for j in (1, 2, 3, 4)],
    "savetxt_title_only.txt": ["Results", "of", "gate", "study"],
}
WITH_UNITS = [
    *(path.name for path in sorted(SAVED.glob("units*"))),
    "savetxt_units.txt",
]
SAME = [
    "savetxt_comma.csv",
    "numeric_comment.csv",
    "mixed_tab_space.dat",
    "tecplot.dat",
]
SAME += ["r_write_table.txt", "summary_rows.csv", "X.csv y.csv", "clean.csv"]


@pytest.mark.parametrize("files", [*SAME, *WITH_UNITS, *OTHER_NAMES])
def test_file_gives_the_reference(files):
    study = load(*files.split())
    assert study.names + study.output_names == OTHER_NAMES.get(files, NAMES)
    assert_array_equal(np.column_stack([study.X, study.Y]), REFERENCE)
    assert study.faults == study.cautions == []
    assert study.titled("pressure") == "pressure" + " [Pa]" * (files in WITH_UNITS)


def test_fortran_exponent_of_three_digits():
    assert load("fortran_3digit.dat").Y[7, 0] == 1.2345e-105


def test_run_numbers_and_labels():
    assert load("pandas_named_index_gaps.csv").left_out == {"run": "numbers the runs"}
    assert load("pandas_named_index_gaps.csv", inputs=["run,width"]).names == [
        "run",
        "width",
    ]
    study = load("categorical.csv")
    assert (study.categorical, study.X[0, 1]) == ([1], "wood")


def test_failed_runs_are_refused_or_counted():
    with pytest.raises(
        ValueError, match=r"lines 9, 22 and 35.*--skip-failed"
    ) as caught:
        load("failed_nan.csv")
    assert "--drop" not in str(caught.value)
    study = load("failed_nan.csv", skips_failed=True)
    assert_array_equal(study.X, np.delete(REFERENCE, [7, 20, 33], 0)[:, :3])
    (caution,) = study.cautions
    for words in ("3 failed runs of 60", "level from 2.05 to 3.88", "bias the indices"):
        assert words in caution

    (fault,) = load("failed_one_9999.csv").faults
    assert "-9999 on line 9" in fault
    study = load("failed_one_9999.csv", skips_failed=True)
    assert (study.faults, len(study.Y)) == ([], 59)


def test_region_of_the_failures_is_named(study_of, rng):
    a, b, c = rng.random((3, 300)).round(2)
    y = np.where((a >= 0.7) & (c <= 0.4), "diverged", (a + b).astype(str))
    (caution,) = study_of({"a": a, "b": b, "c": c, "y": y}, skips_failed=True).cautions
    assert "where a >= 0.7 and c <= 0." in caution
    count = np.sum(y == "diverged")
    assert f"{count} of the {count} runs there failed, against 0 of" in caution


@pytest.mark.parametrize(
    "file, target, suspect",
    [
        ("several_outputs.csv", ["flow"], "'power' and 'cost'"),
        ("two_outputs.csv", [], "'response_fn_1'"),
        ("two_outputs.csv", ["response_fn_1"], "'response_fn_2'"),
    ],
)
def test_other_outputs_stop_the_analysis(file, target, suspect):
    with pytest.raises(ValueError, match=f"{suspect} would be taken.*another output"):
        load(file, target=target)


def test_runs_that_almost_repeat_make_no_input_look_like_an_output(study_of, rng):
    a, b, c = rng.normal(np.repeat(rng.random((3, 40)), 5, axis=1), 1e-5)
    assert not study_of({"a": a, "b": b, "c": c, "y": a + b * c}).faults


def test_other_outputs_with_no_hint_get_a_warning():
    study = load("several_outputs.csv")
    assert [fault.split()[0] for fault in study.faults] == ["'power'", "'flow'"]
    assert not load("several_outputs.csv", target=["flow", "power", "cost"]).faults
    assert not load("several_outputs.csv", target=["flow"], inputs=["*e*"]).faults


@pytest.mark.parametrize(
    "design", ["correlated", "grid", "blocks", "target first", "few"]
)
def test_true_inputs_are_not_suspected(study_of, design, rng):
    X = {
        "correlated": rng.multivariate_normal([0] * 3, np.eye(3) / 2 + 0.5, 200),
        "grid": np.mgrid[0:1:20j, 0:1:4j, 0:1:3j].reshape(3, -1).T,
        "blocks": np.c_[
            np.repeat(rng.random((40, 2)), 5, 0), np.tile(np.arange(5), 40)
        ],
        "few": rng.random((16, 3)),
    }.get(design, rng.random((100, 3)))
    columns = {"a": X[:, 0], "y": X @ [9, 1, 1], "b": X[:, 1], "c": X[:, 2]}
    if design in ("target first", "correlated"):
        columns = {"y": None} | columns
    assert not study_of(columns, target=["y"]).faults


def test_noisy_twin_of_the_output_gets_a_warning(study_of, rng):
    a, b, noise = rng.random((3, 80))
    (fault,) = study_of({"a": a, "b": b, "T1": noise, "T2": noise + a / 9}).faults
    assert "named like 'T2', and it follows the output closely" in fault
    assert not study_of({"a": a, "T1": b, "T2": a + b}).faults


@pytest.mark.parametrize("word", ["mean", "sum"])
def test_summary_with_no_known_label_gets_a_warning(study_of, word):
    table = np.vstack([REFERENCE, getattr(REFERENCE, word)(axis=0).round(3)])
    faults = study_of(dict(zip(NAMES, table.T, strict=True))).faults
    assert f"On line 62, every column holds the {word}" in faults[0]


def test_text_columns(study_of):
    level, width, _, flow = REFERENCE.T
    kinds = ["Oak.", *["oak", "none"] * 29, "none"]
    columns = {"date": [f"2024-{k % 12}-{k}" for k in range(60)], "level": level}
    columns |= {"kind": kinds, "code": (width > 2) + 1, "flow": flow, "by": ["me"] * 60}
    study = study_of(columns, categorical=["code"])
    assert (study.names, list(study.left_out)) == (
        ["level", "kind", "code"],
        ["date", "by"],
    )
    assert {*study.X[:, 1], *study.X[:, 2]} == {"oak", "none", "1", "2"}
    assert "'Oak.' in column 'kind' (line 2) is read as 'oak'." in study.notes

    with pytest.raises(ValueError, match=r"'\(2\.5591\)' is not a finite"):
        study_of(columns | {"level": [f"({x})" for x in level]})
    columns["level"] = [f"{x} {'cm' if x > 4 else 'm'}" for x in level]
    with pytest.raises(
        ValueError, match=r"'level': '2\.5591 m' is not a finite.*--drop"
    ):
        study_of(columns)


@pytest.mark.parametrize(
    "choices, message",
    [
        ({"drop": ["z"]}, "no column 'z'. The columns are 'level', "),
        ({"target": ["flow"], "inputs": ["flow"]}, "both an input and an output"),
        ({"distributions": InputDistribution({"depth": (0, 1)})}, "no column 'depth'"),
        ({"drop": ["level,width", "PRESSURE"]}, "an input and the output"),
    ],
)
def test_wrong_choices(choices, message):
    with pytest.raises(ValueError, match=message):
        load("clean.csv", **choices)


def test_files_of_distributions(tmp_path):
    def read(text):
        (path := tmp_path / "marginals").write_text(text, "utf-8-sig")
        return read_distributions(path).marginals

    marginals = read(
        '"Q max" = [0, 5]\nb = "stats.lognorm(0.5, scale=3)"\nc = ["oak", "7"]'
    )
    assert (marginals["Q max"], marginals["c"]) == ([0, 5], {"oak": 0.5, "7": 0.5})
    assert marginals["b"].median() == 3
    problem = read('{"names": ["a"], "bounds": [[1, 2]], "dists": ["norm"]}')
    assert problem["a"].ppf(0.9) == stats.norm(1, 2).ppf(0.9)
    for text, message in {
        "a = norm(0, 1)": "not valid TOML.*in quotes",
        'a = "describe([1])"': "no distribution of scipy.stats",
        'a = "norm(len([]))"': "no distribution of scipy.stats",
        'a = "norm(0, -1)"': "'a' is unusable: its parameters are invalid",
        "a = [2, 1]": "'a' is unusable",
    }.items():
        with pytest.raises(ValueError, match=message):
            read(text)


# Made-up runs of y = 2 * (a > 0.5) + b, as several solvers save them.
SOLVED = np.loadtxt(SAVED / "comsol_fixed_width.txt", skiprows=1)
A, B, C, Y = SOLVED.T


@pytest.mark.parametrize(
    "files, names, left_out",
    [
        ("comsol_fixed_width.txt", "Gap a (mm),Load b (N),Heat c (K),Peak y (Pa)", []),
        ("comsol_percent.txt", "a (mm),b (N),c (K),Peak y (Pa)", []),
        ("comsol_percent_bare.txt", "a,b,c,Peak y (Pa)", []),
        ("jeplus_hash_header.csv", "@@a@@,@@b@@,@@c@@,y", ["#", "Job_ID"]),
        ("unnamed_last_columns.csv", "@@a@@,@@b@@,@@c@@,y", ["run", "Job_ID"]),
        ("pest.par.csv pest.obs.csv", "a,b,c,y", ["real_name"]),
        ("raven.csv", "a,b,c,y", ["ProbabilityWeight", "prefix", "PointProbability"]),
        (
            "ema_experiments.csv ema_y.cls",
            "a,b,c,column 7",
            ["model", "policy", "scenario"],
        ),
    ],
)
def test_solvers_file_gives_its_runs(files, names, left_out):
    study = load(*files.split())
    assert study.names + study.output_names == names.split(",")
    assert sorted(np.c_[study.X, study.Y].tolist()) == sorted(SOLVED.tolist())
    assert (list(study.left_out), study.faults, study.cautions) == (left_out, [], [])
    assert ("Column 7 has no name, and is left out." in study.notes) == ("@" in names)


def test_netlogo():
    study = load("netlogo_table.csv")
    assert study.left_out == {"[run number]": "numbers the runs"}
    assert (study.names, study.faults) == (["a", "b", "c", "[step]"], [])
    assert_array_equal(study.Y[:, 0], 2 * (study.X[:, 0] > 0.5) + study.X[:, 1])
    with pytest.raises(ValueError, match="runs seem to be in columns, which line 7"):
        load("netlogo_spreadsheet.csv")


def test_counter_is_an_input_only_if_something_says_so(study_of, rng):
    n = rng.permutation(60) + 1
    columns = {"a": A, "n": n, "b": B, "y": Y}
    study = study_of(columns)
    assert (study.names, study.faults) == (["a", "b"], [])
    assert "n" in study_of(columns, inputs=["a,n,b"]).names
    assert (
        "n" in study_of(columns, distributions=InputDistribution({"n": (1, 60)})).names
    )
    assert "n [mm]" in study_of({"a": A, "n [mm]": n, "y": Y}).names
    assert "'n' counts the rows" in study_of(columns | {"n": n + 500}).cautions[0]

    columns["y"] = Y + n / 30
    (fault,) = study_of(columns).faults
    assert "'n' was left out because it seems to number the runs" in fault
    assert not study_of(columns, drop=["n"]).faults
    with pytest.raises(ValueError, match=r"'n' numbers the runs\. --inputs can bring"):
        study_of({"n": n, "y": n**0.5})


@pytest.mark.parametrize("choices", [{"target": ["y", "z"]}, {"drop": ["z"]}])
def test_minus_one_is_a_likely_code(choices):
    (fault,) = load("dakota_minus_one.dat", **choices).faults
    assert "-1 on lines 2, 6, 8" in fault
    assert "likely a code for a failed run" in fault
    study = load("dakota_minus_one.dat", skips_failed=True, **choices)
    assert_array_equal(np.c_[study.X, study.Y[:, 0]], SOLVED[C < 0.7])
    assert (study.faults, len(study.Y)) == ([], 42)
    assert "gather where c >= 0.7" in study.cautions[0]
    options = choices | {"skips_failed": True, "failed_value": [np.nan]}
    study = load("dakota_minus_one.dat", **options)
    assert (study.faults, len(study.Y)) == ([], 60)


def test_any_code_can_be_named(study_of):
    y = np.where(C > 0.7, 0, np.where(C < 0.1, np.float32(0.3), Y))
    study = study_of({"a": A, "b": B, "c": C, "y": y}, failed_value=[0, 0.3, 5])
    assert_array_equal(study.Y[:, 0], Y[(C >= 0.1) & (C <= 0.7)])
    assert "No output is 5, which --failed-value names." in study.notes
    assert "failed runs of 60 were skipped" in study.cautions[0]


def test_flag_of_the_output_is_named():
    (fault,) = load("flag_of_output.csv", target=["y"]).faults
    assert fault.startswith("'above limit' was taken for an input")
    (fault,) = load("flag_of_output.csv").faults
    assert "'above limit' is a flag" in fault
    assert not load("flag_of_output.csv", target=["y"], inputs=["a*,b,c"]).faults


@pytest.mark.parametrize(
    "cut",
    [
        lambda y: np.where(y > 1.5, "fail", "pass"),
        lambda y: y > np.quantile(y, 0.9),
        lambda y: np.array(["low", "mid", "high"])[np.digitize(y, [1.2, 1.8])],
    ],
    ids=["words", "rare", "classes"],
)
def test_flag_before_the_output_is_named(study_of, cut):
    y = A + B + C
    (fault,) = study_of({"flag": cut(y), "a": A, "b": B, "c": C, "y": y}).faults
    assert "it is a flag that the value of 'y' decides" in fault


@pytest.mark.parametrize("design", ["random", "grid", "repeated"])
def test_switch_with_a_large_effect_is_no_flag(study_of, design, rng):
    a, b, on = {
        "random": rng.random((3, 80)),
        "grid": np.mgrid[0:1:6j, 0:1:5j, 0:1:2j].reshape(3, -1),
        "repeated": np.repeat(rng.random((3, 20)), 10, axis=1),
    }[design]
    on = on.round()
    assert not study_of({"a": a, "b": b, "on": on, "y": on + a * b}).faults


def test_both_columns_that_could_be_the_output_are_named():
    with pytest.raises(ValueError, match="'strain' and 'b' would both be") as caught:
        load("input_after_outputs.csv", target=["y"])
    assert "--drop" not in str(caught.value)
    assert not load("input_after_outputs.csv", target=["y"], inputs=["a,b,c"]).faults
