"""OpenTURNS' active learning: a Gaussian process, refined by the U function."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from sktreepce.datasets import Problem

from ..designs import Array, through_marginals


def active_learning(
    problem: Problem, X: Array, sizes: range, probability: float, seed: int
) -> Iterator[Callable[[Array], Array]]:
    """Add runs to ``X`` one at a time, and yield the surrogate at each of some sizes.

    It works on normal scores, with a linear trend and a Matérn 5/2 kernel. Its
    candidates are random points of which 100 or more fail, as in AK-MCS, or for a rarer
    event those of subset sampling. Its stopping rule is off, since it may end a study
    before any run fails.
    """
    import openturns as ot
    from openturns import experimental

    marginals, d, scale = problem.distributions, X.shape[1], problem(X).std() or 1.0

    def simulate(U: Array) -> Array:
        levels = ndtr(np.clip(U, -8, 8))
        return problem(through_marginals(levels, marginals))[:, None] / scale

    def fitter(U: Array) -> Any:
        kernel, trend = ot.MaternModel([3.0] * d, 2.5), ot.LinearBasisFactory(d)
        kernel.setNuggetFactor(1e-10)
        made = ot.GaussianProcessFitter(U, simulate(U), kernel, trend.build())
        made.setOptimizationBounds(ot.Interval([0.1] * d, [200.0] * d))
        made.run()
        return made

    ot.Log.Show(ot.Log.NONE)
    U = ndtri(
        np.column_stack(
            [marginal.cdf(x) for marginal, x in zip(marginals, X.T, strict=True)]
        )
    )
    function = ot.PythonFunction(d, 1, func_sample=simulate)
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(d)))
    event = ot.ThresholdEvent(output, ot.Greater(), 0.0)
    simulation, n_blocks = ot.SubsetSampling(event), 5
    if probability > 2e-3:
        simulation = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
        n_blocks = max(round(0.1 / probability), 10)
    algorithm = experimental.ActiveLearningReliabilityAlgorithm(
        fitter(U),
        simulation,
        experimental.ActiveLearningUFunction(0.0, 1e9),
    )
    algorithm.setMaximumOuterSampling(n_blocks)
    algorithm.setBlockSize(1000)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.setMaximumIterations(sizes[-1] - len(X))
    algorithm.setConvergenceCriterion(algorithm.ACTIVE_LEARNING)
    try:
        algorithm.setSimulationAlgorithmSeed(seed)
        algorithm.run()
    except TypeError:
        # Its subset sampling now and then stops on a negative variance.
        algorithm.setSimulationAlgorithmSeed(seed + 1000)
        algorithm.run()
    U = np.array(algorithm.getInputDoE())
    for size in sizes:
        regression = ot.GaussianProcessRegression(fitter(U[:size]).getResult())
        regression.run()
        surrogate = regression.getResult().getMetaModel()
        yield lambda points, f=surrogate: np.array(f(points))[:, 0]
