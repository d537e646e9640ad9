import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PowerTransformer, StandardScaler

import sktreepce
from sktreepce import TreePCERegressor, datasets, export_text

LEAF = re.compile(
    r"leaf (\d+): (\d+) rows?, degree (\d+), (\d+) terms?, mean (\S+), RMSE (\S+)"
)
RULE = re.compile(r"((?:\|    )*)\|--- (.+) (<|>=) (\S+)")


@pytest.fixture(scope="module")
def fitted():
    X, y = datasets.oscillatory(d=3, k=2).sample(400, random_state=0)
    return TreePCERegressor(1, max_classes=6).fit(X, y), X, y


def follow(text, X):
    """Return the leaf of each row by obeying the printed rules."""
    reached, path = np.full(len(X), -1), []
    for line in text.splitlines():
        if rule := RULE.fullmatch(line):
            below = X[:, int(rule[2][1:])] < float(rule[4])
            path[len(rule[1]) // 5 :] = [below if rule[3] == "<" else ~below]
        else:
            reached[np.all(path, axis=0)] = int(LEAF.search(line)[1])
    return reached


def test_rules_lead_to_the_leaves_of_apply(fitted):
    model, X, _ = fitted
    text = export_text(model, precision=12)
    assert model.get_n_leaves() == 6
    np.testing.assert_array_equal(follow(text, X), model.apply(X))


def test_leaves_show_their_size_degree_and_error(fitted):
    model, X, y = fitted
    summaries = LEAF.findall(export_text(model, precision=8))
    assert len(summaries) == 6
    for leaf, n_rows, degree, n_terms, _, error in summaries:
        rows = model.apply(X) == int(leaf)
        assert int(n_rows) == rows.sum()
        assert int(degree) == (int(n_terms) > 1)
        residuals = (y - model.predict(X))[rows]
        assert float(error) == pytest.approx(np.sqrt(np.mean(residuals**2)), abs=1e-6)
    assert sum(int(summary[3]) for summary in summaries) == model.n_coefficients_


def test_means_are_those_of_predict_under_the_distribution():
    marginal = stats.norm()
    X = marginal.rvs((150, 1), random_state=0)
    y = np.abs(X[:, 0]) + 3 * (X[:, 0] > 0.7)
    model = TreePCERegressor(2, max_classes=2, distributions=[marginal]).fit(X, y)
    grid = marginal.ppf((np.arange(200_000) + 0.5) / 200_000)[:, None]
    for leaf, *_, mean, _ in LEAF.findall(export_text(model, precision=6)):
        expected = model.predict(grid)[model.apply(grid) == int(leaf)].mean()
        assert float(mean) == pytest.approx(expected, rel=1e-4)
    whole = export_text(model, max_depth=0, precision=6)
    assert whole.startswith("branch of 2 leaves: 150 rows, mean ")
    assert float(whole.split()[-1]) == pytest.approx(model.predict(grid).mean(), 1e-4)


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize("offset, unit", [(1e6, 1), (-1e9, 10), (0, 1e-9), (0, 1e12)])
def test_thresholds_keep_their_digits(offset, unit, declared):
    u = np.random.default_rng(0).normal(size=(200, 1))
    marginals = [stats.norm(offset, unit)] if declared else None
    model = TreePCERegressor(0, max_classes=2, distributions=marginals)
    model.fit(offset + unit * u, 1e9 + (u[:, 0] > 0.37))
    text = export_text(model)
    printed = float(RULE.match(text)[4])
    assert abs(printed - model.tree_.threshold[0]) < 0.01 * unit
    assert [float(leaf[4]) for leaf in LEAF.findall(text)] == [1e9, 1e9 + 1]


@pytest.mark.parametrize("name", ["Q [m3/s]", "a,b", "$x_1", "débit"])
def test_names_are_shown_as_typed(name):
    X = pd.DataFrame({name: np.arange(20.0)})
    model = TreePCERegressor(0).fit(X, X[name] > 7)
    assert export_text(model).splitlines()[::2] == [
        f"|--- {name} < 7.5",
        f"|--- {name} >= 7.5",
    ]
    assert export_text(model, feature_names=["z"]).startswith("|--- z < 7.5")


def test_one_leaf():
    model = TreePCERegressor().fit(np.arange(9.0)[:, None], np.full(9, 192.5))
    expected = "leaf 0: 9 rows, degree 0, 1 term, mean 192.5, RMSE 0"
    assert export_text(model, precision=4) == expected


def test_max_depth_summarises_the_rest(fitted):
    lines = export_text(fitted[0], max_depth=1).splitlines()
    assert len(lines) == 4
    assert sum(map(int, re.findall(r"(\d+) rows", "".join(lines)))) == 400


def test_errors_name_the_cause(fitted):
    model, X, y = fitted
    with pytest.raises(NotFittedError):
        export_text(TreePCERegressor())
    search = GridSearchCV(TreePCERegressor(0), {"max_classes": [1]}, cv=2).fit(X, y)
    assert export_text(search) == export_text(search.best_estimator_)
    assert export_text(make_pipeline(model)) == export_text(model)
    for bad in ({"feature_names": ["a"]}, {"max_depth": -1}, {"precision": 0}):
        with pytest.raises(ValueError, match=next(iter(bad))):
            export_text(model, **bad)


def evaluated(lines, **inputs):
    """Compute a printed polynomial as a reader would."""
    text = "\n".join(lines).replace("^", "**")
    formula, *remarks = re.split(r"\n(?!\s+[+-] )\s*", text.strip())
    known = {"asinh": np.arcsinh, "log": np.log, **inputs}
    for remark in remarks:
        if held := re.fullmatch(r"(\w+) is held to (.*)", remark):
            for word, end in re.findall(r"at (least|most) (\S+)", held[2]):
                limit = np.maximum if word == "least" else np.minimum
                known[held[1]] = limit(known[held[1]], float(end))
    for symbol, definition in re.findall(r"^(u\d+) = (.*)", "\n".join(remarks), re.M):
        known[symbol] = eval(definition, known)
    return eval(" ".join(formula.partition(" = ")[2].split()), known)


@pytest.mark.parametrize("precision", [2, 6])
@pytest.mark.parametrize("is_scaled", [False, True])
@pytest.mark.parametrize("kind", ["TreePCERegressor", "PCERegressor"])
def test_printed_polynomials_give_the_predictions(kind, is_scaled, precision):
    inputs = {"q": stats.lognorm(1), "T": (1e6, 1e6 + 1), "k": (-2, 5)}
    X = sktreepce.initial_runs(inputs, 150)
    y = X["q"] ** 0.6 * (1 + X["k"] / 9) + (X["k"] > 1) * np.sin(X["T"] - 1e6)
    model = getattr(sktreepce, kind)(4)
    if is_scaled:
        model = make_pipeline(StandardScaler(), model).fit(X, y)
    else:
        model.set_params(distributions=inputs).fit(X, y)
    text = export_text(model, polynomials=True, precision=precision)
    blocks, leaves = [("0", text)], np.zeros(len(X))
    if kind == "TreePCERegressor":
        blocks = re.findall(r"leaf (\d+):.*\n((?:(?!.*---).*\n?)+)", text)
        leaves = model[-1].apply(model[0].transform(X)) if is_scaled else model.apply(X)
    assert len(blocks) == len({*leaves})
    for leaf, block in blocks:
        rows = X[leaves == int(leaf)]
        found = evaluated(block.replace("|", " ").splitlines(), **rows)
        assert (
            np.abs(found - model.predict(rows)).max() < 2 * 10.0**-precision * y.std()
        )


def test_polynomials_name_a_logged_output_and_the_ranks_of_labels():
    X = sktreepce.initial_runs({"a b": (1, 2), "soil": ["mud", "sand"]}, 20)
    y = np.exp(2 * X["a b"] + 3 * (X["soil"] == "sand"))
    inner = sktreepce.PCERegressor(1, distributions={"a b": (1, 2)})
    model = TransformedTargetRegressor(inner, func=np.log, inverse_func=np.exp).fit(
        X, y
    )
    assert export_text(model, polynomials=True).splitlines() == [
        "log(y) = 3 + 2*'a b' - 3*rank(soil)",
        "  rank(soil) is 0 for sand, 1 for mud",
    ]


def test_polynomials_that_cannot_be_read_are_refused(rng):
    X = rng.random((40, 2))
    with pytest.raises(TypeError, match="export_code takes any model"):
        export_text(sktreepce.SSERegressor().fit(X, X[:, 0]), polynomials=True)
    model = make_pipeline(PowerTransformer(), TreePCERegressor(1)).fit(X, X[:, 0])
    with pytest.raises(ValueError, match="'powertransformer' do to 'x0'"):
        export_text(model, polynomials=True)
