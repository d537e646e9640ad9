"""Other distributions for a fitted model, against quadrature and plain sampling."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.stats import qmc
from sklearn.compose import TransformedTargetRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import sktreepce as sk
from sktreepce import InputDistribution, PCERegressor, initial_runs, plot
from sktreepce import with_distributions as what_if

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FIT = {"a": (0, 1), "b": stats.lognorm(1), "c": stats.norm()}
CUBE = dict.fromkeys("abc", (0, 1))


def simulate(X):
    a, b, c = np.transpose(np.asarray(X))
    return (a > 0.4) * (1 + c) + np.log(b) * a


def sampled(model, marginals):
    """Return the mean, the variance and the total indices of ``predict``."""
    levels = qmc.Sobol(6, rng=0).random(2**15) + 2.0**-31
    A, B = (
        pd.DataFrame(
            {n: m.ppf(q) for (n, m), q in zip(marginals.items(), U.T, strict=True)}
        )
        for U in np.hsplit(levels, 2)
    )
    y = model.predict(A)
    changes = [np.mean((y - model.predict(A.assign(**{n: B[n]}))) ** 2) / 2 for n in A]
    return y.mean(), y.var(), changes / y.var()


def linear(n_runs=40, inputs=CUBE):
    X = initial_runs(inputs, n_runs)
    return PCERegressor(distributions=inputs).fit(X, X @ [1, 2, 3]), X


def test_results_are_those_of_predict_under_the_new_inputs(make, kind):
    X = initial_runs(FIT, 150)
    model = make(distributions=FIT).fit(X, simulate(X))
    before = model.sobol_indices_
    new = {"a": stats.beta(2, 5), "b": stats.uniform(0.5, 2), "c": stats.norm(0.3, 0.5)}
    other = pickle.loads(pickle.dumps(what_if(model, new)))
    assert_array_equal(*(own.predict(X, return_std=True) for own in (model, other)))
    found, (mean, variance, total) = other.sobol_indices_, sampled(model, new)
    assert_allclose([found.mean, found.variance], [mean, variance], rtol=0.005)
    assert_allclose(found.total_order, total, atol=0.005)
    assert kind == "regime" or not found.sampling_error
    assert model.sobol_indices_ is before
    back = what_if(other, FIT).sobol_indices_
    assert_allclose(back.total_order, before.total_order, atol=1e-9)


@pytest.mark.parametrize("marginal", [stats.cauchy(0.5, 0.001), stats.randint(0, 2)])
def test_indices_stay_exact_for_marginals_unlike_the_fits(marginal):
    X = initial_runs(CUBE, 150)
    model = PCERegressor(distributions=CUBE).fit(
        X, np.exp(2 * X["a"]) * X["b"] + X["c"] / 9
    )
    new = dict.fromkeys("abc", stats.uniform()) | {"a": marginal}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The declared distributions reach")
        found = what_if(model, new).sobol_indices_
    mean, _, total = sampled(model, new)
    assert_allclose([found.mean, *found.total_order], [mean, *total], atol=0.003)


def test_a_fixed_input_gives_a_fragility_curve():
    model, _ = linear()
    fixed = what_if(model, {"c": 0.5})
    assert_allclose(fixed.sobol_indices_.first_order, [0.2, 0.8, 0], atol=1e-9)
    for c in 0.2, 0.5, 0.6:
        found = sk.exceedance_probability(what_if(model, {"c": c}), 3.0)
        exact = stats.trapezoid(1 / 3, 2 / 3, 3 * c, 3).sf(3.0)
        assert found.probability == pytest.approx(exact, rel=0.02)
        assert found.interval.low < exact < found.interval.high < exact + 0.03


def test_coarse_runs_serve_a_few_fine_ones(rng):
    X = initial_runs(
        {"a": (0, 1), "b": (0, 1), "mesh": {"coarse": 0.9, "fine": 0.1}}, 150
    )
    y = np.sin(5 * X["a"]) + X["b"] * np.where(X["mesh"] == "fine", 2, 1)
    fine = what_if(
        sk.TreePCERegressor().fit(X, y), {"mesh": "fine", "a": (0, 1), "b": (0, 1)}
    )
    assert fine.sobol_indices_.mean == pytest.approx((1 - np.cos(5)) / 5 + 1, abs=0.005)
    assert fine.sobol_indices_.total_order[2] == 0
    assert set(sk.suggest_runs(fine, X, 4)["mesh"]) == {"fine"}


def test_a_dict_keeps_the_dependence_and_other_forms_state_it_anew():
    model, _ = linear(200)
    tied = what_if(model, InputDistribution({}, constraint="a < b"))
    assert tied.sobol_indices_.mean == pytest.approx(1 / 3 + 4 / 3 + 1.5, abs=0.002)
    fixed = what_if(tied, {"b": 0.4})
    assert fixed.sobol_indices_.mean == pytest.approx(0.2 + 0.8 + 1.5, abs=0.002)
    assert what_if(tied, [None] * 3).sobol_indices_.mean == pytest.approx(3)
    with pytest.raises(ValueError, match="almost none"):
        what_if(tied, {"b": 0})


def test_a_declaration_warns_of_the_dependence_that_it_drops_unasked():
    pair, near = {"a": {"b": 0.5}}, "0.45 < a < 0.55"
    model, _ = linear(200, InputDistribution(CUBE, correlation=pair))
    with pytest.warns(UserWarning, match="drops the dependence of 'a'.*'b'"):
        what_if(model, InputDistribution({}, constraint=near))
    both = what_if(model, InputDistribution({}, correlation=pair, constraint=near))
    with pytest.warns(UserWarning, match="drops the constraint"):
        what_if(both, InputDistribution({}, correlation=pair))
    # These mean what they say, and any warning would be an error.
    for stated in {}, CUBE:
        assert not what_if(
            model, InputDistribution(stated)
        ).sobol_indices_.sampling_error
    what_if(model, InputDistribution({}, correlation={"a": {"b": 0}}))


def test_the_advice_on_a_fixed_input_suits_a_sample(rng):
    model, _ = linear(200)
    a = rng.random(300)
    rows = pd.DataFrame({"a": a, "b": 3.6 * (a - 0.5) ** 2 + 0.1 * rng.random(300)})
    tied = what_if(model, InputDistribution.from_sample(rows))
    with pytest.warns(UserWarning, match="from_sample"):
        what_if(tied, {"a": 0.5})


def test_fixing_a_correlated_input_says_that_the_others_stay():
    model, _ = linear(200, InputDistribution(CUBE, correlation={"a": {"b": 0.5}}))
    with pytest.warns(UserWarning, match="keep their own distributions"):
        found = what_if(model, {"a": 0.6}).sobol_indices_
    assert (found.mean, found.sampling_error) == (pytest.approx(3.1), 0)


@pytest.mark.parametrize("new", [1.3, (0, 1.2), stats.norm(0.5, 0.4)])
def test_going_beyond_the_runs_warns_at_once_and_with_each_result(new):
    with pytest.warns(UserWarning, match="beyond the runs.*'b'"):
        other = what_if(linear()[0], {"b": new})
    with pytest.warns(UserWarning, match="beyond the runs"):
        sk.shapley_effects(other)
    with pytest.warns(UserWarning, match="beyond the runs"):
        sk.exceedance_probability(other, 4)
    assert not what_if(other, {"b": 0.99}).caveats_


def test_dropping_a_constraint_that_the_runs_obey_warns():
    model, _ = linear(60, InputDistribution(CUBE, constraint="a < b"))
    with pytest.warns(UserWarning, match="beyond the runs.*'a'.*'b'"):
        what_if(model, [None] * 3)


def test_stating_the_dependence_answers_its_caveat():
    X = initial_runs(InputDistribution(CUBE, correlation={"a": {"b": 0.9}}), 200)
    model = PCERegressor().fit(X, X["a"])
    assert [own.kind for own in what_if(model, {"c": 0.5}).caveats_] == [
        "dependent_inputs"
    ]
    assert not what_if(model, InputDistribution.from_sample(X)).caveats_
    (caveat,) = what_if(
        model, InputDistribution({}, correlation={"a": {"c": 0.2}})
    ).caveats_
    assert caveat.kind == "dependent_inputs"


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: make_pipeline(StandardScaler(), model),
        lambda model: make_pipeline(FunctionTransformer(np.negative), model),
        lambda model: GridSearchCV(model, {"degree": [1, 2]}),
        lambda model: TransformedTargetRegressor(model, transformer=StandardScaler()),
    ],
)
def test_a_wrapped_model_takes_the_users_own_units(wrap):
    X = initial_runs(CUBE, 80)
    model = wrap(PCERegressor()).fit(X, X @ [1, 2, 3])
    new = {"a": stats.norm(0.3, 0.05), "b": stats.norm(0.6, 0.05), "c": 0.2}
    found = sk.sobol_indices(what_if(model, new))
    assert_allclose([found.mean, found.variance], [2.1, 0.0125], rtol=1e-3)
    found = sk.sobol_indices(
        what_if(model, InputDistribution(new, correlation={0: {1: 0.5}}))
    )
    assert found.variance == pytest.approx(0.0175, rel=0.01)


def test_a_constraint_cannot_pass_through_a_step():
    X = initial_runs(CUBE, 30)
    model = make_pipeline(StandardScaler(), PCERegressor()).fit(X, X["a"])
    with pytest.raises(ValueError, match="transforms or drops 'a', 'b'"):
        what_if(model, InputDistribution({}, constraint="a < b"))


def test_a_field_keeps_its_predictions_and_exact_indices():
    X = initial_runs(CUBE, 40)
    model = sk.FieldPCERegressor(distributions=CUBE).fit(
        X, X @ np.array([[1, 1], [2, 0], [3, 1]])
    )
    other = pickle.loads(pickle.dumps(what_if(model, {"c": (1 / 3, 2 / 3)})))
    assert_allclose(other.predict(X), model.predict(X))
    expected = [[1 / 6, 4 / 6, 1 / 6], [0.9, 0, 0.1]]
    assert_allclose(other.pointwise_indices_.first_order, expected, atol=1e-6)


def test_a_smaller_tree_keeps_the_new_distribution():
    X = initial_runs(CUBE, 80)
    tree = sk.TreePCERegressor(0, criterion="tse", distributions=CUBE).fit(X, X["a"])
    small = pickle.loads(pickle.dumps(what_if(tree, {"a": 0.2}).truncated(2)))
    assert_array_equal(small.predict(X), tree.truncated(2).predict(X))
    with pytest.warns(UserWarning, match="constant"):
        assert small.sobol_indices_.mean == pytest.approx(0.25, abs=0.02)


def test_intervals_are_those_of_the_new_distribution(rng):
    X = initial_runs(CUBE, 100)
    y = X @ [1, 2, 3] + rng.normal(0, 0.05, 100)
    fixed = what_if(PCERegressor(distributions=CUBE).fit(X, y), {"c": 0.5})
    low, high = sk.sobol_intervals(fixed, X, y, n_resamples=8).first_order_interval
    assert low[1] < 0.8 < high[1] < low[1] + 0.08


@pytest.mark.parametrize(
    "new", [{"c": 0.0}, InputDistribution({}, correlation={0: {2: 0.5}})]
)
def test_every_display_takes_it(new):
    X = initial_runs(FIT, 150)
    model = what_if(
        sk.TreePCERegressor(distributions=FIT).fit(X, y := simulate(X)), new
    )
    of_model = "SobolIndices", "Shapley", "Interaction", "OutputDistribution", "Tree"
    for name in (*of_model, "MainEffect", "Partition", "Prediction"):
        runs = () if name in of_model else (X, y)
        assert getattr(plot, f"{name}Display").from_estimator(model, *runs).figure_.axes
    assert "a < 0.4" in sk.export_text(model, precision=1)
    assert_allclose(sk.to_salib(model)["ST"], model.sobol_indices_.total_order)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"z": 1}, "unknown input 'z'"),
        ({"a": "high"}, "'a' is a number"),
        ({"a": np.nan}, "'a' is unusable"),
        ({"mesh": "finest"}, "no run has 'finest'"),
        ([0.5], "has 1 entries"),
        (None, "is None"),
    ],
)
def test_refusals(new, message):
    X = initial_runs({"a": (0, 1), "mesh": ["coarse", "fine"]}, 20)
    with pytest.raises(ValueError, match=message):
        what_if(PCERegressor().fit(X, X["a"]), new)
