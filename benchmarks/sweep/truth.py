"""A study's true indices and probabilities, by sampling its simulator."""

import numpy as np
from scipy.stats import qmc

from ..designs import Array, through_marginals
from .studies import Study

N_POINTS = 2**15


def draw_inputs(study: Study, seed: int, count: int = 1) -> list[Array]:
    """Return samples of the distributions that the study's results refer to.

    Undeclared distributions are those of the runs' own values, unless the runs were
    chosen.
    """
    d = len(study.marginals)
    levels = qmc.Sobol(count * d, rng=seed).random(N_POINTS) + 2.0**-31
    if study.link:
        return list(map(study.link.sample, np.hsplit(levels, count)))
    if study.declared or study.design == "chosen":
        return [through_marginals(U, study.marginals) for U in np.hsplit(levels, count)]
    rows = np.hsplit((levels * len(study.X)).astype(int), count)
    return [np.take_along_axis(np.sort(study.X, axis=0), own, axis=0) for own in rows]


def total_indices(study: Study) -> Array:
    """Estimate them as Jansen does. A field's are shares of its summed variance."""
    A, B = draw_inputs(study, 0, 2)
    y = study.simulate(A)
    variance = np.concatenate([y, study.simulate(B)]).var(axis=0).sum()
    redrawn = [np.where(own, B, A) for own in np.eye(A.shape[1], dtype=bool)]
    if study.link:
        levels = np.random.default_rng(0).random(len(A))
        redrawn[:2] = (study.link.redrawn(A, j, levels) for j in (0, 1))
    changes = (y - study.simulate(X) for X in redrawn)
    return np.array([np.sum(own**2) for own in changes]) / (2 * len(A) * variance)


def meets_every_regime(study: Study) -> bool:
    """Tell whether some run lies on each side of every jump or kink that has two."""
    if not (breaks := study.simulator.breaks):
        return True
    runs, drawn = (breaks(study.seen(X)) > 0 for X in (study.X, *draw_inputs(study, 1)))
    return all(
        np.all((runs == side).any(axis=0) | ~(drawn == side).any(axis=0))
        for side in (False, True)
    )
