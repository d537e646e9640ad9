"""Imports go one way, and reach only the public parts of declared dependencies."""

import ast
import re
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sktreepce

ROOT = Path(sktreepce.__file__).parent
# From the bottom up. A part imports only itself and the parts of lower layers.
LAYERS = [
    {"_runtime"},
    {"_polynomials"},
    {"_distributions"},
    {"_model"},
    {"_data", "_sensitivity"},
    {"_solvers"},
    {"_gaussian_process"},
    {"_uncertainty"},
    {"_tree"},
    {"_ensemble", "_noise"},
    {"_field"},
    {"_diagnostics", "_results"},
    {"_fitted"},
    {"_validation", "_regimes"},
    {"_saving"},
    {"_estimators"},
    {"_wrappers"},
    {"_analysis", "_calibration", "_design"},
    {"_export", "datasets"},
    {"plot", "_public"},
    {"_command"},
    {"__init__", "__main__"},
]
LEVEL = {part: level for level, layer in enumerate(LAYERS) for part in layer}
TUNED = {"_data", "_solvers", "_gaussian_process", "_uncertainty", "_tree"}
TUNED |= {"_ensemble", "_noise", "_field", "_regimes"}
REQUIRED = {"joblib", "numpy", "scipy", "sklearn", "threadpoolctl", "sktreepce"}


def part_of(path):
    return path.relative_to(ROOT).with_suffix("").parts[0]


def imports_of(path, top_level_only=False):
    """Yield each imported name in full, as a list of its components."""
    module = ast.parse(path.read_text(encoding="utf-8"))
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in module.body if top_level_only else ast.walk(module):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from ([*source.split("."), alias.name] for alias in node.names)


@pytest.fixture(scope="module")
def sources():
    paths = sorted(ROOT.rglob("*.py"))
    assert {part_of(path) for path in paths} == LEVEL.keys()
    return paths


def test_imports_go_down_the_layers(sources):
    upward = [
        f"{path.relative_to(ROOT)} imports {'.'.join(name)}"
        for path in sources
        for name in imports_of(path)
        if name[0] == "sktreepce" and name[1] not in (part_of(path), "__version__")
        if LEVEL.get(name[1], LEVEL["__init__"]) >= LEVEL[part_of(path)]
    ]
    assert not upward


def test_nothing_private_is_imported_from_other_packages(sources):
    private = [
        f"{path.relative_to(ROOT)} imports {'.'.join(name)}"
        for path in sources
        for name in imports_of(path)
        if name[0] != "sktreepce"
        if any(word.startswith("_") and not word.endswith("__") for word in name)
    ]
    assert not private


def test_each_number_of_the_fits_says_where_it_comes_from(sources):
    bare = []
    for path in sources:
        if part_of(path) not in TUNED:
            continue
        text = path.read_text(encoding="utf-8")
        for node in ast.parse(text).body:
            if isinstance(node, ast.Assign) and re.search(
                r"= \(?-?\d", ast.unparse(node)
            ):
                paragraph = "\n".join(text.split("\n")[: node.lineno]).split("\n\n")[-1]
                if "#" not in paragraph:
                    bare.append(f"{path.relative_to(ROOT)}:{node.lineno}")
    assert not bare


def test_extras_are_imported_only_on_use(sources):
    extras = [
        f"{path.relative_to(ROOT)} imports {name[0]}"
        for path in sources
        for name in imports_of(path, top_level_only=True)
        if name[0] not in REQUIRED | sys.stdlib_module_names
        if (part_of(path), name[0]) != ("plot", "matplotlib")
    ]
    assert not extras
