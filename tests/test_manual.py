"""The manual's examples run, and its lists and limits match the code."""

import doctest
import math
import re
import shutil
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import sktreepce
import sktreepce.datasets
import sktreepce.plot
from sktreepce._data import sample
from sktreepce._ensemble import cross_fit
from sktreepce._ensemble.mars import member
from sktreepce._ensemble.mars.settings import MemberSettings
from sktreepce._regimes import axes
from sktreepce._solvers import default, full_basis, solver
from sktreepce._solvers.settings import SolverSettings
from sktreepce._tree import averaging, shrinkage
from sktreepce._validation import parameters

matplotlib.use("agg")

ROOT = Path(__file__).parents[1]
PAGES = {
    path.name: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.rst", *sorted(ROOT.glob("doc/*.rst"))]
}
DECIMAL = re.compile(r"\d+\.\d*")


class RoughChecker(doctest.OutputChecker):
    """Accepts decimals that are within a fifth, or within 1.5 of their last digit.

    The tutorial shows the whole results of fits to a few real runs. These move a little
    with the machine and the defaults, which leaves its conclusions as they are.
    """

    def check_output(self, want, got, optionflags):
        shapes = (DECIMAL.sub(" 0.0 ", text) for text in (want, got))
        pairs = zip(DECIMAL.findall(want), DECIMAL.findall(got), strict=True)
        return super().check_output(*shapes, optionflags) and all(
            math.isclose(
                float(shown),
                float(found),
                rel_tol=0.2,
                abs_tol=1.5 * 0.1 ** max(len(shown.partition(".")[2]), 1),
            )
            for shown, found in pairs
        )


@pytest.mark.parametrize("name", [name for name in PAGES if ">>> " in PAGES[name]])
def test_examples_run(name, tmp_path, monkeypatch):
    # Some examples write files.
    monkeypatch.chdir(tmp_path)
    checker = None
    if name == "tutorial.rst":
        shutil.copytree(ROOT / "examples" / "tutorial", tmp_path, dirs_exist_ok=True)
        checker = RoughChecker()
    test = doctest.DocTestParser().get_doctest(PAGES[name], {}, name, name, 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    report = []
    runner = doctest.DocTestRunner(checker, verbose=False, optionflags=flags)
    failed, attempted = runner.run(test, out=report.append)
    pyplot.close("all")
    assert attempted
    assert not failed, "".join(report)


def test_reference_lists_every_public_name():
    listed = re.findall(r"^   (\w+)$", PAGES["api.rst"], re.MULTILINE)
    modules = (sktreepce, sktreepce.datasets, sktreepce.plot)
    assert sorted(listed) == sorted(name for m in modules for name in m.__all__)


def test_stated_limits_are_those_of_the_code():
    cells = re.findall(r"(?:  |- )(\d[\d,]*)$", PAGES["limits.rst"], re.MULTILINE)
    terms = parameters.MAX_TERMS
    assert terms["lars"] == terms["lasso_lars_cv"]
    assert [int(cell.replace(",", "")) for cell in cells] == [
        parameters.MAX_DEGREE,
        terms["lstsq"],
        terms["lars"],
        terms["forward"],
        parameters.MAX_DESIGN_ENTRIES,
        solver.MAX_AUTO_DEGREE,
        full_basis.MAX_AUTO_TERMS,
        SolverSettings().max_terms,
        default.MAX_SELECTION_ROWS,
        sample.MAX_BLOCK_ROWS,
        averaging.MAX_TERMS,
        shrinkage.MAX_ROWS,
        MemberSettings().selection.max_terms,
        member.MAX_GROWING_ROWS,
        member.MAX_FITTING_ROWS,
        cross_fit.MAX_ROWS,
        axes.MAX_INPUTS,
    ]
