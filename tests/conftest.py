from copy import deepcopy
from pathlib import Path
from zlib import crc32

import numpy as np
import pytest
from hypothesis import settings
from oracles import PAPER

import sktreepce
from sktreepce._command.main import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None
)
settings.load_profile("seeded")

QUICK_SUM = sktreepce.TreePCESumRegressor(n_estimators=2)
# Class, name of its degree, and parameters. Two members keep the sums quick.
KINDS = {
    "tree": ("TreePCERegressor", "p_loc", {}),
    "paper": ("TreePCERegressor", "p_loc", {"p_loc": 2, "max_classes": 8, **PAPER}),
    "sum": ("TreePCESumRegressor", None, {"n_estimators": 2}),
    "pce": ("PCERegressor", "degree", {}),
    "sse": ("SSERegressor", "p_loc", {}),
    "regime": ("RegimePCERegressor", None, {"estimator": QUICK_SUM}),
}
# The files of ``pytest -m quick``: mostly oracles, and every part of the package.
QUICK_FILES = """architecture bases engine error_bars evaluation exact_indices export
files_and_options frames gradient main_effect nataf outliers paper_setting parameters
pce pick_freeze regime_parts saving shrinkage solvers sse tables tree tree_sum
truncation workbooks"""


def pytest_addoption(parser):
    words = "run the quick selection's cases, and one case of each other test"
    parser.addoption("--one-case", action="store_true", help=words)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    others = {}
    for item in items:
        is_listed = item.path.stem.removeprefix("test_") in QUICK_FILES.split()
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        if is_listed and parameters.get("kind") not in ("sum", "regime"):
            item.add_marker("quick")
        else:
            others.setdefault(item.nodeid.partition("[")[0], []).append(item)
    if config.getoption("one_case"):
        # The name picks the case, so that every estimator has its turn.
        for name, cases in others.items():
            del cases[crc32(name.encode()) % len(cases)]
        dropped = {item for cases in others.values() for item in cases}
        items[:] = [item for item in items if item not in dropped]
        config.hook.pytest_deselected(items=[*dropped])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=KINDS)
def kind(request):
    """Each estimator, and the tree in the paper's setting too."""
    return request.param


@pytest.fixture
def make(kind):
    """Build the estimator; one that has no degree to set ignores ``degree``."""
    class_name, degree_name, preset = KINDS[kind]

    def build(degree=None, **parameters):
        if degree is not None and degree_name:
            parameters[degree_name] = degree
        return getattr(sktreepce, class_name)(**deepcopy(preset) | parameters)

    return build


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    """Run in an empty folder, with some files written first."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments, **files):
        for name, text in files.items():
            Path(name).write_text(text, encoding="utf-8")
        return main(arguments), *capsys.readouterr()

    return command
