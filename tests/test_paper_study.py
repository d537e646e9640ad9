"""The reproduction of the paper: its bookkeeping, its command and its main claim."""

import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from sktreepce.datasets import oscillatory

pytest.importorskip("matplotlib")
# The benchmarks are not installed with the package.
sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.paper.__main__ import main
from benchmarks.paper.curves import stages
from benchmarks.paper.setting import Trial


@pytest.fixture(scope="module")
def trial():
    return Trial.draw(oscillatory(d=3, k=1), 600, n_cells=9)


@pytest.mark.parametrize("method", ["SSE", "Sparse SSE", "Tree-PCE", "Sparse Tree-PCE"])
def test_each_point_of_a_curve_is_the_model_of_that_size(trial, method):
    points = list(stages(trial, method, 2, max_classes=4))
    assert [point.leaves for point in points] == [1, 2, 3, 4]
    for point in points:
        model = trial.fit(method, 2, max_classes=point.leaves)
        assert point.coefficients == model.n_coefficients_
        errors = [1 - model.score(*rows) for rows in (trial.train, trial.test)]
        assert_allclose([point.train, point.test], errors)


@pytest.mark.parametrize("rival", ["PCE", "Sparse PCE", "SSE", "Sparse SSE"])
def test_tree_pce_is_ten_times_more_accurate_at_equal_size(trial, rival):
    tree = trial.fit("Tree-PCE", 2, max_classes=8)
    best = min(
        point.test
        for degree in (2, 4, 6)
        for point in stages(trial, rival, degree, max_classes=16)
        if point.coefficients <= tree.n_coefficients_
    )
    assert trial.test_error(tree) < best / 10


def test_the_command_writes_figures_and_tables(tmp_path, capsys):
    main(["--quick", "--only", "indices", "--output", str(tmp_path / "new")])
    page = (tmp_path / "new" / "indices.rst").read_text(encoding="utf-8")
    assert page in capsys.readouterr().out
    assert "0.033  0.133  0.300  0.533" in page
    images = [line.split()[-1] for line in page.splitlines() if "image::" in line]
    assert len(images) == 2
    for image in images:
        assert (tmp_path / "new" / image).read_bytes().startswith(b"\x89PNG")
