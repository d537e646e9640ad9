"""The marginals that constraints cut down to those of the runs.

Runs that obey a constraint have marginals that it has cut already. To cut those again
would push the inputs away from its boundary.
"""

import numpy as np

from .joint import JointDistribution
from .marginals import AtomicMarginal
from .sobol import normal_points

# Points are drawn by rejection, which is too slow if constraints leave less than this.
LEAST_MASS = 1e-3
# Runs obey constraints if under this share of those that chance would put outside are.
_STRAYS = 0.25
# Budget: the bins of an input, the points of a round, the rounds, and their sweeps.
_N_BINS, _N_POINTS, _N_ROUNDS, _N_SWEEPS = 32, 2**14, 4, 30
# Budget: a round takes fewer points if constraints leave less than this.
_COSTLY = 0.03


def raked(distribution: JointDistribution, X: np.ndarray) -> JointDistribution:
    """Reweight empirical marginals so that the cut restores them, if ``X`` obeys it.

    This is iterative proportional fitting (Deming and Stephan, 1940), on a sample that
    each round draws anew.
    """
    constraints, marginals = distribution.dependence.constraints, distribution.marginals
    cut = [j for own in constraints for j in own.columns.values()]
    groups = distribution.groups
    targets = {
        j: own
        for j, own in enumerate(marginals)
        if groups[j] in groups[cut]
        and isinstance(own, AtomicMarginal)
        and own.is_empirical
    }
    outside = 1 - distribution.admits(X).mean()
    mass = distribution.mass
    if not (targets and mass >= LEAST_MASS and outside < _STRAYS * (1 - mass)):
        return distribution
    for _ in range(_N_ROUNDS):
        distribution = _round(distribution, targets)
        if distribution.mass < LEAST_MASS:
            raise ValueError(
                "The runs lie so near the boundary of a constraint that their own "
                "values cannot stand for its inputs' distributions. Declare those, or "
                "leave the constraint out and estimate the dependence from the runs."
            )
    return distribution


def _round(
    distribution: JointDistribution, targets: dict[int, AtomicMarginal]
) -> JointDistribution:
    U = normal_points(_N_POINTS, distribution.n_inputs, np.random.default_rng(0))
    count = _N_POINTS if distribution.mass > _COSTLY else _N_POINTS // 8
    X, weights = distribution.sample(U[:count]).X, np.ones(count)
    bins = {
        j: ((np.cumsum(own.weights) - own.weights / 2) * _N_BINS).astype(np.intp)
        for j, own in targets.items()
    }

    def binned(X: np.ndarray) -> dict[int, np.ndarray]:
        return {j: bins[j][np.searchsorted(targets[j].atoms, X[:, j])] for j in bins}

    places, factors = binned(X), {j: np.ones(_N_BINS) for j in targets}
    for j in [*targets] * _N_SWEEPS:
        wanted = np.bincount(bins[j], targets[j].weights, _N_BINS)
        found = np.bincount(places[j], weights, _N_BINS) / weights.sum()
        ratios = np.divide(wanted, found, out=np.ones(_N_BINS), where=found > 0)
        factors[j] *= ratios
        weights *= ratios[places[j]]

    marginals, correlation = (
        [*distribution.marginals],
        distribution.dependence.correlation,
    )
    uncut = binned(distribution.at_normal(U))
    for j, own in targets.items():
        # An input's factors also move the marginals of those correlated with it.
        weights = np.ones(_N_POINTS)
        for k in targets:
            if k != j and correlation is not None and correlation[j, k]:
                weights *= factors[k][uncut[k]]
        sums, counts = (np.bincount(uncut[j], w, _N_BINS) for w in (weights, None))
        moved = factors[j] * (sums + weights.mean()) / (counts + 1)
        masses = marginals[j].measure(-np.inf, np.inf)[1] * moved[bins[j]]
        masses /= masses.sum()
        marginals[j] = AtomicMarginal(own.atoms, masses, own.reach, own.warp)
    return JointDistribution(marginals, distribution.dependence)
