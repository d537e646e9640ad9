"""The HTML report, as text and in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
from base64 import b64decode
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from sktreepce import RegimePCERegressor
from sktreepce._command.fitting.structure import find_structure
from sktreepce._command.main import main
from sktreepce._regimes.census import report_regimes
from sktreepce._validation.sampling import make_sample
from sktreepce._wrappers.surrogate import unwrap

BROWSER = shutil.which(os.environ.get("CHROMIUM", "chromium"))
NAME, LABEL = '<img src=x onerror="document.title=1">', "</td><b>水 & $a$"
HEADINGS = [
    "Which inputs matter",
    "What each input does",
    "Inputs that act together",
    "Thresholds and regimes",
    "How the output is distributed",
    "The worst-predicted runs",
    "Caveats",
    "What was read from the table",
]
# The page allows no script, so a copy of it lets this one in.
PROBE = """<script nonce="probe">
addEventListener("load", () => {
  document.querySelectorAll("details").forEach(part => part.open = true);
  const all = name => [...document.querySelectorAll(name)];
  document.body.textContent = JSON.stringify({
    title: document.title,
    text: document.body.innerText,
    widths: all("img").map(image => image.naturalWidth),
    bars: all(".bar.total").map(bar => bar.offsetWidth / bar.parentNode.offsetWidth),
    verdictEnd: document.querySelector(".verdict h2").getBoundingClientRect().bottom,
    overflow: document.documentElement.scrollWidth - innerWidth,
    requests: performance.getEntriesByType("resource").map(entry => entry.name),
  });
});
</script>"""

pytestmark = pytest.mark.xdist_group("report")


def report(folder, columns, *options):
    table, page, data = (folder / name for name in ("runs.csv", "a.html", "a.json"))
    pd.DataFrame(columns).to_csv(table, index=False)
    files = [str(table), "--html", str(page), "--json", str(data)]
    assert main(["analyse", *files, "--jobs", "1", *options]) == 0
    return page.read_text("utf-8"), json.loads(data.read_bytes())


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def drawn_texts(page):
    images = re.findall(r'"data:image/svg\+xml;base64,([^"]+)"', page)
    return [" ".join(ElementTree.fromstring(b64decode(i)).itertext()) for i in images]


@pytest.fixture(scope="module")
def one_output(tmp_path_factory):
    a, b, c, idle = np.random.default_rng(0).random((4, 150))
    y = np.where(a > 0.95, np.nan, (a > 0.5) * (1 + b) + 0.3 * (c > 0.5))
    columns = {NAME: a, "b": b, "kind": np.where(c > 0.5, LABEL, "oak"), "idle": idle}
    folder = tmp_path_factory.mktemp("report")
    return report(folder, columns | {"y": y}, "--model", "tree", "--skip-failed")


def test_page_has_its_parts_in_order_and_loads_nothing(one_output):
    page, _ = one_output
    first, *others = map(words, re.findall(r"<h2.*?</h2>", page))
    assert (first, others) == (
        "Can the surrogate of y be trusted? With care.",
        ["Where the simulator crashes", *HEADINGS],
    )
    assert re.findall(r'(?:src|href)="(?!data:|#)|<script|url\(|@import', page) == []
    for phrase in (
        f"{NAME} matters most",
        f"{NAME} with b",
        f"As {NAME} rises past 0.",
        f"They gather where {NAME} >= 0.95",
        "This can bias the indices",
        "idle has next to no effect",
        LABEL,
    ):
        assert phrase in words(page)
    assert any(NAME in text and LABEL in text for text in drawn_texts(page))


@pytest.mark.skipif(BROWSER is None, reason="needs chromium on PATH, or $CHROMIUM")
@pytest.mark.parametrize("width", [1200, 500])
def test_page_in_a_browser(one_output, tmp_path, width):
    page, data = one_output
    allowed = page.replace(
        "default-src 'none'", "script-src 'nonce-probe'; default-src 'none'"
    )
    (path := tmp_path / "page.html").write_text(allowed + PROBE, "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync"
    flags += " --disable-background-networking --disable-component-update --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    settings = [f"--window-size={width},800", f"--user-data-dir={tmp_path / 'profile'}"]
    command = [BROWSER, *flags.split(), *settings, path.as_uri()]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout
    seen = json.loads(
        html.unescape(re.search("<body>(.*)</body>", dom.decode(), re.S)[1])
    )
    assert (seen["title"], seen["requests"]) == ("Analysis of runs.csv", [])
    assert NAME in seen["text"]
    assert LABEL in seen["text"]
    assert len(seen["widths"]) == len(drawn_texts(page))
    assert min(seen["widths"]) > 300
    assert seen["overflow"] <= 0
    assert seen["verdictEnd"] < 400
    total = sorted(data["outputs"]["y"]["total_order"].values(), reverse=True)
    assert seen["bars"] == pytest.approx(total, abs=0.02)


def test_page_of_regimes(tmp_path):
    a, b = np.random.default_rng(0).random((2, 40))
    page, data = report(tmp_path, {"a": a, "b": b, "y": (a + b > 1) * (2 + a)})
    assert re.search(
        r"On entering a \+ [\d.·]*b > [\d.]+ .* y jumps up by about 2\.", words(page)
    )
    dry, wet = data["outputs"]["y"]["regimes"]
    assert (dry["high"], wet["n_runs"]) == (0, np.sum(a + b > 1))
    assert any("Regime 1" in text for text in drawn_texts(page))


def test_a_jump_off_a_floor_must_show_in_the_runs_beside_it():
    X = np.random.default_rng(0).random((200, 2))
    excess = np.maximum(X.sum(axis=1) - 1, 0)
    fitted = RegimePCERegressor().fit(X, steps := (excess > 0) * (2 + X[:, 0]))
    model, regimes = fitted._fitted.model, fitted._fitted.regimes
    # The same model, told of runs that rise from the floor without a step.
    for y, words in (steps, "jumps up"), (10 * excess**2, "leaves 0"):
        told = report_regimes(
            model, regimes, (), make_sample(X, y, model.marginals, "ab"), y
        )
        fitted._fitted = replace(fitted._fitted, regimes=told)
        assert bool(fitted.boundaries_[0].jump) == (y is steps)
        assert words in find_structure(unwrap(fitted), X, y, "y").sentences[1]


def test_a_long_formula_is_written_once(tmp_path):
    a, b = np.random.default_rng(0).random((2, 40))
    one, other = "first " + "a" * 40, "second " + "b" * 40
    page, data = report(tmp_path, {one: a, other: b, "y": (a + b > 1) * (2 + a)})
    formula, threshold = data["outputs"]["y"]["regimes"][1]["rule"].split(" > ")
    assert f"formula 1 > {threshold}" in words(page)
    assert f"Formula 1 is {formula}." in words(page)


def test_a_shift_between_labels_names_the_smaller_set(tmp_path):
    rng = np.random.default_rng(0)
    x, kind = rng.random(120), rng.choice([*"abcdef"], 120)
    columns = {"x": x, "kind": kind, "y": (1 + x) * (kind != "c")}
    page, _ = report(tmp_path, columns, "--model", "sum")
    assert re.findall(r"y shifts when kind is in (\{.*?\})", words(page)) == ["{c}"]
    others = np.mean(1 + x[kind != "c"])
    told = re.search(r"Those runs average 0, and the others ([\d.]+)\.", words(page))
    assert float(told[1]) == pytest.approx(others, abs=0.005)


@pytest.mark.parametrize(
    "names", [range(2000, 2010), [f"{k // 5}_{k % 5}" for k in range(10)]]
)
def test_page_of_a_curve_or_a_map(tmp_path, names):
    a, b = np.random.default_rng(0).random((2, 30))
    outputs = {f"y_{name}": k * (a + b * k) for k, name in enumerate(names)}
    page, _ = report(tmp_path, {"a": a, "b": b} | outputs, "--target", "y_*")
    assert "Outputs that never vary 1" in words(page)
    assert any("Total Sobol' index" in text for text in drawn_texts(page))
    assert any("95% band" in text for text in drawn_texts(page)) == (2000 in names)
