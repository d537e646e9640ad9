"""``sktreepce calibrate``, and ``suggest --near``."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktreepce import initial_runs
from sktreepce._command.main import main

PRIOR = '"flow [m3/s]" = [1, 2]\nrough = [0, 1]\nbed = {mud = 0.5, "<rock>" = 0.5}\n'
TABLES = {
    "long": "output,value,std,flow\ndepth [m],0.6,0.01,1.5\nspeed,2.1,0.02,1.5\n",
    "units": "Name;Value;Unit;Sigma;flow [m3/s]\ndepth;0,6;m;0,01;1,5\n"
    "speed;2,1;;0,02;1,5\n",
    "wide": "flow,depth,depth_std,speed,speed_std\n1.5,0.6,0.01,2.1,0.02\n",
    "gaps": "speed,flow,depth [m],std\n,1.5,0.6,0.01\n2.1,1.5,,0.02\n",
}
FIT = "--target", "depth [m]", "speed", "--model", "tree", "--jobs", "1"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    inputs = {"flow [m3/s]": (1, 2), "rough": (0, 1), "bed": ["mud", "<rock>"]}
    runs = initial_runs(inputs, 80)
    flow, is_rock = runs["flow [m3/s]"], runs["bed"] == "<rock>"
    # The two outputs rank the labels in opposite orders.
    runs["depth [m]"] = flow * (runs["rough"] + 0.1 * ~is_rock)
    runs["speed"] = flow - runs["rough"] + is_rock
    runs.to_csv(folder / "runs.csv", index=False)
    (folder / "prior.toml").write_text(PRIOR)
    files = [folder / "runs.csv", "--distributions", folder / "prior.toml"]
    assert not main(["analyse", *map(str, files), *FIT, "--save", f"{folder}/model"])
    return folder


@pytest.fixture
def calibrate(command, folder):
    def calibrate(table, *options):
        return command(
            "calibrate", f"{folder}/model", "seen.csv", *options, **{"seen.csv": table}
        )

    return calibrate


@pytest.mark.parametrize("layout", TABLES)
def test_every_layout_gives_the_same_posterior(calibrate, layout):
    files = "--json", "found.json", "--output", "draws.csv", "--strict"
    status, text, _ = calibrate(TABLES[layout], *files)
    found, draws = json.loads(Path("found.json").read_text()), pd.read_csv("draws.csv")
    assert (status, found["verdict"], [*draws]) == (0, "good", ["rough", "bed"])
    assert "be trusted? Yes." in text
    assert found["inputs"]["bed"]["probabilities"]["<rock>"] > 0.99
    assert found["inputs"]["rough"]["mean"] == pytest.approx(0.4, abs=0.002)
    assert draws["rough"].std() == pytest.approx((150**2 + 50**2) ** -0.5, rel=0.15)
    assert [own["at"] for own in found["measurements"]] == [{"flow [m3/s]": 1.5}] * 2


def test_report_says_no_to_a_conflict_and_keeps_labels_as_text(calibrate):
    table = "output,value,flow\ndepth,0.6,1.5\ndepth,0.8,2\ndepth,0.4,1\nspeed,9,1\n"
    status, text, _ = calibrate(table, "--noise", "0.01", "--html", "page", "--strict")
    page = Path("page").read_text(encoding="utf-8")
    assert (status, page.count("<img")) == (3, 2)
    assert "be trusted? No." in text
    assert "conflict is in 'speed at flow [m3/s] = 1'" in " ".join(text.split())
    assert "&lt;rock&gt;" in page
    assert "<rock>" not in page


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            "output,value,std\ndeep,1,0.1\n",
            "line 2, column 'output': 'deep' is not known",
        ),
        ("output,value,std,flwo\ndepth,1,0.1,1\n", "the column 'flwo' is not known"),
        ("depth,depth_std,height\n1,0.1,2\n", "the column 'height' is not known"),
        ("output,value,std\ndepth,1,0\n", "on line 2 has a noise that is not positive"),
        (
            "output,value,std\ndepth,1,0.1\nspeed,1,-2\n",
            "'speed' on line 3 has a noise",
        ),
        ("output,value\ndepth,1\n", "has no noise"),
        (
            "output,value,std\ndepth [cm],60,1\n",
            "is in cm here, but the model has it in m",
        ),
        ("output,value,std,unit\ndepth,60,1,cm\n", "is in cm here"),
        ("output,value [m],std [cm]\ndepth,0.6,1\n", "has the units 'cm' and 'm'"),
        ("depth,std [cm]\n0.6,1\n", "is in cm here"),
        ("depth,depth_std [cm]\n0.6,1\n", "is in cm here"),
        ("depth,std,flow [l/s]\n0.6,0.1,1500\n", "is in l/s here"),
        ("depth,std,flow\n0.6,0.1,1\n0.7,0.1,\n", "line 3, column 'flow'"),
        ("depth,std,bed\n0.6,0.1,sand\n", "a label that no run had"),
        ("depth,std\n0.6,0.1\n0.6x,0.1\n0.7,0.1\n", "not a finite number"),
        ("depth,depth [m],std\n0.6,0.6,0.1\n", "mean the same"),
        ("flow,rough\n1,0.5\n", "holds no measurement"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(calibrate, table, message):
    status, _, errors = calibrate(table, "--output", "draws.csv")
    assert status == 1
    assert message in errors
    assert not Path("draws.csv").exists()


def test_a_measurement_that_is_left_out_is_noted(calibrate):
    status, text, errors = calibrate("depth,std\n0.6,0.1\n#DIV/0!,0.1\n0.7,0.1\n")
    assert (status, "to 2 measurements" in text) == (0, True)
    assert "line 3, column 'depth': '#DIV/0!' is a missing value" in errors


def test_next_runs_go_where_the_posterior_lies(command, folder):
    files = f"{folder}/runs.csv", "--distributions", f"{folder}/prior.toml"
    status, text, _ = command(
        "suggest", *files, *FIT, "--near", "seen", seen=TABLES["long"]
    )
    runs = pd.read_csv(io.StringIO(text))
    assert (status, {*runs["bed"]}) == (0, {"<rock>"})
    assert_allclose(runs["rough"], 0.4, atol=0.03)
    assert np.ptp(runs["flow [m3/s]"]) > 0.5
