"""Distributions and results pass between this package, OpenTURNS and SALib."""

import pickle
import warnings

import numpy as np
import openturns as ot
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_allclose
from SALib import ProblemSpec
from SALib.analyze import sobol
from SALib.sample import sobol as sobol_sampling
from SALib.util import scale_samples
from sklearn.base import clone

import sktreepce as sk
from sktreepce import PCERegressor, to_salib
from sktreepce._distributions import openturns
from sktreepce._validation.distributions import declared_marginals

LEVELS = np.array([0.01, 0.3, 0.5, 0.9])
PROBLEM = {
    "num_vars": 3,
    "names": ["a", "b", "c"],
    "bounds": [[0, 1], [1, 0.5], [0, 2, 0.25]],
    "dists": ["unif", "norm", "triang"],
}


def simulate(X):
    a, b, c = np.asarray(X).T
    return 2 * a + b * c + a * b


def marginal_of(entry):
    return declared_marginals([entry])[0][0]


@pytest.mark.parametrize("family", openturns._FAMILIES)
def test_openturns_family_has_an_exact_twin(family):
    marginal = getattr(ot, family)()
    marginal.setParameter(
        [1.3 * p + 0.11 * k for k, p in enumerate(marginal.getParameter(), 1)]
    )
    quantiles = [marginal.computeQuantile(q)[0] for q in LEVELS]
    assert_allclose(
        openturns._twin(ot.Distribution(marginal)).ppf(LEVELS), quantiles, 1e-7
    )


@pytest.mark.parametrize(
    "marginal",
    [
        ot.TruncatedDistribution(ot.Gumbel(558, 1013), ot.Interval(500, 3000)),
        ot.Mixture([ot.Uniform(0, 1), ot.Normal(30, 0.1)]),
        ot.Histogram([0, 1, 3.3, 4], [0.2, 0.1, 0.4]),
        ot.Poisson(3),
    ],
    ids=lambda marginal: marginal.getClassName(),
)
def test_any_other_openturns_distribution_keeps_its_moments(marginal):
    x, weights = marginal_of(marginal).measure(-np.inf, np.inf)
    mean = weights @ x
    expected = marginal.getMean()[0], marginal.getCovariance()[0, 0]
    assert_allclose([mean, weights @ (x - mean) ** 2], expected, 2e-4)


@pytest.mark.parametrize(
    "parameters, family",
    [
        (ot.LogNormalMuSigma(3, 2, 0), "lognorm"),
        (ot.LogNormalMuSigmaOverMu(3e4, 0.12), "lognorm"),
        (ot.GumbelMuSigma(1500, 300), "gumbel_r"),
        (ot.BetaMuSigma(3, 0.5, 1, 6), "beta"),
        (ot.WeibullMinMuSigma(2, 1, 0.5), "weibull_min"),
    ],
)
def test_a_parametrized_distribution_has_the_twin_of_its_family(parameters, family):
    marginal = ot.ParametrizedDistribution(parameters)
    quantiles = [marginal.computeQuantile(q)[0] for q in LEVELS]
    for form in (
        marginal,
        ot.JointDistribution([marginal, ot.Normal()]).getMarginal(0),
    ):
        twin = openturns.from_openturns(form)
        assert twin.dist.name == family
        assert_allclose(twin.ppf(LEVELS), quantiles, 1e-7)


def joint(names=None):
    marginal = ot.JointDistribution(
        [ot.Uniform(0, 1), ot.Normal(1, 0.5), ot.Triangular(0, 0.5, 2)]
    )
    if names:
        marginal.setDescription(names)
    return marginal


@pytest.fixture(scope="module")
def runs():
    return sobol_sampling.sample(PROBLEM, 16, seed=0)


DECLARATIONS = {
    "problem": lambda: PROBLEM,
    "spec": lambda: ProblemSpec(PROBLEM),
    "joint": lambda: joint(["a", "b", "c"]),
}


@pytest.mark.parametrize("form", DECLARATIONS)
def test_named_distributions_name_an_array_and_match_a_frame(form, runs):
    model = PCERegressor(2, distributions=DECLARATIONS[form]())
    indices = clone(model).fit(runs, simulate(runs)).sobol_indices_
    assert indices.feature_names == ("a", "b", "c")
    assert indices.mean == pytest.approx(1 + 2.5 / 3 + 0.5)
    frame = pd.DataFrame(runs, columns=["a", "b", "c"])[["c", "a", "b"]]
    again = model.fit(frame, simulate(runs)).sobol_indices_
    assert_allclose(again.total_order, indices.total_order[[2, 0, 1]])
    with pytest.raises(ValueError, match=r"names the inputs \['a', 'b', 'c'\], but"):
        model.fit(frame.rename(columns={"c": "C"}), simulate(runs))
    assert list(sk.initial_runs(model.distributions, 5)) == ["a", "b", "c"]


def partly_named(*names):
    """Leave it to OpenTURNS to name the inputs that are given None."""
    marginals = [ot.Uniform(0, 1), ot.Normal(1, 0.5), ot.Triangular(0, 0.5, 2)]
    for marginal, name in zip(marginals, names, strict=True):
        if name:
            marginal.setDescription([name])
    return ot.JointDistribution(marginals)


@pytest.mark.parametrize(
    "names, columns, order",
    [
        (["E", None, None], ["E", "F", "L"], [0, 1, 2]),
        (["E", None, None], ["F", "E", "L"], [1, 0, 2]),
        (["E", None, None], ["a", "b", "c"], [0, 1, 2]),
        (["E", None, None], ["E", "X1", "X2"], [0, 1, 2]),
        (["E", None, None], ["X1", "X0", "E"], [2, 1, 0]),
        ([None, "F", "L"], ["L", "E", "F"], [2, 0, 1]),
    ],
)
def test_automatic_names_give_way_to_a_frames(make, names, columns, order, runs):
    frame = pd.DataFrame(runs[:, order], columns=columns)
    model = make(distributions=partly_named(*names)).fit(frame, runs @ [1, 2, 3])
    assert model.sobol_indices_.feature_names == tuple(columns)
    parts = np.array([1 / 12, 4 * 0.25, 9 * 3.25 / 18])[order]
    assert_allclose(model.sobol_indices_.first_order, parts / parts.sum(), atol=0.02)


def test_automatic_names_still_give_way_after_loading_but_own_names_do_not(runs):
    frame, y = pd.DataFrame(runs, columns=["E", "F", "L"]), simulate(runs)
    model = PCERegressor(2, distributions=partly_named("E", None, None)).fit(frame, y)
    again = clone(pickle.loads(pickle.dumps(model))).fit(frame, y)
    assert repr(again.sobol_indices_) == repr(model.sobol_indices_)
    for names in (["F", "e", None], ["X1", "X2", "X3"]):
        with pytest.raises(ValueError, match="names the inputs"):
            PCERegressor(distributions=partly_named(*names)).fit(frame, y)


@pytest.mark.parametrize("padding", [0, None, np.nan])
def test_padded_bounds_and_empty_groups_are_read_as_salib_does(make, padding, runs):
    bounds = [[0, 1, padding], [1, 0.5, padding], [0, 2, 0.25]]
    padded = PROBLEM | {"bounds": bounds, "groups": []}
    assert_allclose(sobol_sampling.sample(dict(padded), 16, seed=0), runs)
    found, expected = (
        to_salib(make(distributions=problem).fit(runs, runs @ [1, 2, 3]))
        for problem in (padded, PROBLEM)
    )
    assert found["ST"].shape == (3,)
    assert_allclose(found["ST"], expected["ST"])


@pytest.mark.parametrize("form", [*DECLARATIONS, "unnamed", "list"])
def test_model_saves_without_the_other_tool(form, runs):
    others = {"unnamed": joint, "list": lambda: [*map(joint().getMarginal, range(3))]}
    marginals = (DECLARATIONS | others)[form]()
    model = sk.RegimePCERegressor(
        PCERegressor(2, distributions=marginals), max_regimes=1
    )
    model.fit(runs, simulate(runs))
    assert not any(word in pickle.dumps(model) for word in (b"openturns", b"SALib"))
    trusted = ["sktreepce.RegimePCERegressor", "sktreepce.PCERegressor"]
    loaded = skops.io.loads(skops.io.dumps(model), trusted)
    assert repr(loaded.sobol_indices_) == repr(model.sobol_indices_)
    refitted = clone(loaded).fit(runs, simulate(runs))
    assert repr(refitted.sobol_indices_) == repr(model.sobol_indices_)
    intervals = sk.sobol_intervals(model, runs, simulate(runs), n_resamples=2)
    assert intervals.feature_names == model.sobol_indices_.feature_names


@pytest.mark.parametrize(
    "dist, bounds",
    [
        ("unif", [2, 5]),
        ("logunif", [1e-3, 10]),
        ("norm", [3, 0.5]),
        ("lognorm", [1, 0.5]),
        ("triang", [1, 3, 0.25]),
        ("triang", [3, 0.25]),
        ("truncnorm", [0, 4, 1, 2]),
        ("weibull", [2, 3, 1]),
    ],
)
def test_salib_distribution_has_salibs_quantiles(dist, bounds):
    problem = {"num_vars": 1, "names": ["x"], "bounds": [bounds], "dists": [dist]}
    (marginal,), *_ = declared_marginals(problem)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        try:
            expected = scale_samples(LEVELS[:, None].copy(), problem)
        except ValueError:
            pytest.skip(f"this SALib has no {dist}")
    assert_allclose(marginal.ppf(LEVELS), expected[:, 0])


@pytest.mark.parametrize("groups", [{}, {"groups": ["g", "h", "g"]}])
def test_results_are_those_of_salib(groups, runs):
    problem = PROBLEM | groups
    model = PCERegressor(2, distributions=problem).fit(runs, simulate(runs))
    outputs = simulate(sobol_sampling.sample(problem, 4096, seed=0))
    theirs, ours = sobol.analyze(problem, outputs, num_resamples=2), to_salib(model)
    assert ours.keys() == theirs.keys()
    for key in ("S1", "ST", "S2"):
        assert_allclose(ours[key], theirs[key], atol=0.01)
    for mine, other in zip(ours.to_df(), theirs.to_df(), strict=True):
        assert list(mine) == list(other)
        assert [*map(tuple, mine.index)] == [*map(tuple, other.index)]
    assert "S2" not in to_salib(model, calc_second_order=False)
    if groups:
        assert sk.group_indices(model, "g").total == ours["ST"][0]


def test_intervals_become_the_confidences(runs, rng):
    y = simulate(runs) + rng.normal(0, 0.1, len(runs))
    model = PCERegressor(2, distributions=PROBLEM).fit(runs, y)
    intervals = sk.sobol_intervals(model, runs, y, n_resamples=4)
    result = to_salib(model, intervals=intervals)
    assert_allclose(
        result["ST"] + result["ST_conf"], intervals.total_order_interval.high
    )
    assert not to_salib(model)["ST_conf"].any()


@pytest.mark.parametrize(
    "distributions, message",
    [
        (PROBLEM | {"num_vars": 4}, "numbers of inputs disagree"),
        (
            PROBLEM | {"dists": ["unif", "gauss", "unif"]},
            "'b' the distribution 'gauss'",
        ),
        (PROBLEM | {"dists": ["truncnorm"] * 3}, r"'a' must be \[low, high, mean, std"),
        (PROBLEM | {"groups": ["g", "h"]}, "numbers of inputs disagree"),
        (PROBLEM | {"names": ["a", "a", "c"]}, "names an input twice"),
        (ot.Normal(2), "has 2 entries, but X has 3"),
        (
            [ot.Normal(2), None, None],
            "'x0' is unusable: it is a distribution of 2 inputs",
        ),
    ],
)
def test_refusals(distributions, message, runs):
    with pytest.raises(ValueError, match=message):
        PCERegressor(distributions=distributions).fit(runs, simulate(runs))


def test_inputs_may_be_called_like_a_problems_keys():
    marginals = {"bounds": (0, 1), "names": ["oak", "ash"]}
    assert list(sk.initial_runs(marginals, 4)) == ["bounds", "names"]
