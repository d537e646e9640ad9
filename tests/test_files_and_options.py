"""Options are parsed, and files written, as a shell's user expects."""

import errno
import os
import stat
import sys
from pathlib import Path

import numpy as np
import pytest

from sktreepce._command import suggest
from sktreepce._command.arguments import parse
from sktreepce._command.files import check_destinations, write_whole
from sktreepce._command.main import main

SAVED = Path(__file__).parent / "files_as_saved"
QUICK = ("--model", "tree", "--jobs", "1")
on_posix = pytest.mark.skipif(os.name != "posix", reason="needs /dev/fd and modes")


@pytest.mark.parametrize("text", ["-1e-3", "-1.5E+3", "-.5e1", "-2.", "-2", "1e-3"])
def test_negative_numbers_are_values(text):
    options = parse(
        ["suggest", "--distributions", "a", "--threshold", text, "--failed-value", text]
    )
    assert [options.threshold] == options.failed_value == [float(text)]


def test_long_list_of_names_is_no_file():
    names = ",".join(f"input_{k}" for k in range(99))
    options = parse(["analyse", "--inputs", "a", names, "runs.csv"])
    assert (options.inputs, options.files) == (["a", names], [Path("runs.csv")])


@on_posix
def test_longest_name_is_written_and_a_longer_one_refused(tmp_path):
    write_whole(path := tmp_path / ("a" * 255), b"new")
    assert path.read_bytes() == b"new"
    with pytest.raises(ValueError, match=r"--json .*: File name too long"):
        check_destinations({"--json": tmp_path / ("a" * 256)}, [])


@on_posix
def test_open_file_is_appended_to(tmp_path):
    (log := tmp_path / "log").write_text("old\n")
    with log.open("a") as file:
        # As /dev/stdout leads to descriptor 1.
        (link := tmp_path / "stdout").symlink_to(f"/dev/fd/{file.fileno()}")
        check_destinations({"--output": link}, [])
        write_whole(link, b"new\n")
        file.write("last\n")
    assert log.read_text() == "old\nnew\nlast\n"


@on_posix
def test_draft_is_a_flushed_sibling_and_modes_are_kept(tmp_path, monkeypatch):
    seen, path = [], tmp_path / "7"
    monkeypatch.setattr(
        os, "fsync", lambda _: seen.append({p.read_bytes() for p in tmp_path.iterdir()})
    )
    before = os.umask(0o022)
    try:
        write_whole(path, b"old")
    finally:
        os.umask(before)
    assert stat.S_IMODE(path.stat().st_mode) == 0o644
    path.chmod(0o440)
    write_whole(path, b"new")
    assert seen == [{b"old"}, {b"old", b"new"}]
    assert (os.listdir(tmp_path), stat.S_IMODE(path.stat().st_mode)) == (["7"], 0o440)


@pytest.mark.parametrize(
    "platform, number, status",
    [
        ("win32", errno.EINVAL, 141),
        ("linux", errno.EPIPE, 141),
        ("linux", errno.EINVAL, 1),
    ],
)
def test_closed_pipe_ends_quietly(platform, number, status, tmp_path, capsys):
    def fail(options):
        raise OSError(number, os.strerror(number))

    with (tmp_path / "out").open("w") as file, pytest.MonkeyPatch.context() as patch:
        patch.setattr(suggest, "run", fail)
        patch.setattr(sys, "stdout", file)
        patch.setattr(sys, "platform", platform)
        assert main(["suggest", "--distributions", "a"]) == status
    assert bool(capsys.readouterr().err) == (status == 1)


def test_suggest_leaves_out_a_named_code(tmp_path, capsys):
    (marginals := tmp_path / "marginals").write_text(
        "a = [0, 1]\nb = [0, 1]\nc = [0, 1]"
    )
    text = (SAVED / "dakota_minus_one.dat").read_text().replace(" -1", " 0.5")
    (runs := tmp_path / "runs").write_text(text)
    options = (
        "--distributions",
        str(marginals),
        "--target",
        "y",
        "--failed-value",
        "0.5",
        "-n",
        "2",
    )
    assert main(["suggest", str(runs), *options, *QUICK]) == 0
    assert "on 42 runs. 18 more have failed" in capsys.readouterr().err


def test_predict_tells_a_megawatt_from_a_milliwatt(tmp_path, capsys, rng):
    runs, new, model = (str(tmp_path / name) for name in ("runs", "new", "model"))
    X = rng.random((30, 2))
    np.savetxt(runs, np.c_[X, X @ [1, 2]], delimiter=",", header="P [MW],flow,y")
    assert main(["analyse", runs, "--save", model, *QUICK]) == 0
    Path(new).write_text("FLOW,P[MW]\n0.5,0.25")
    capsys.readouterr()
    assert main(["predict", model, new]) == 0
    row = capsys.readouterr().out.split()[1].split(",")
    assert float(row[0]) == pytest.approx(1.25)
    Path(new).write_text("flow,P [mW]\n0.5,0.25")
    assert main(["predict", model, new]) == 1
    assert "needs 'P [MW]'" in capsys.readouterr().err
