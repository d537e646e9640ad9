"""Sobol' indices of a surrogate by sampling it."""

from itertools import chain
from typing import Any

import numpy as np
from scipy import stats

from .._distributions.sobol import N_DESIGNS, SobolDesigns
from .._model.interface import Function
from .._results.indices import SobolIntervals
from .._runtime.quiet import allowing_underflow
from .._validation.parameters import is_integer
from .._validation.running import draw_seed
from .._wrappers.surrogate import unwrap
from .common import check_confidence_level, warn_of_caveat, with_intervals

_MIN_SAMPLES = 16 * N_DESIGNS


@allowing_underflow
def pick_freeze_indices(
    model: Any,
    n_samples: int = 2**14,
    *,
    confidence_level: float = 0.95,
    random_state: Any = None,
) -> SobolIntervals:
    """Estimate a surrogate's Sobol' indices by sampling its predictions.

    This cross-checks ``model.sobol_indices_`` with :func:`scipy.stats.sobol_indices`.
    The points come from the model's input distributions, as 16 independently scrambled
    Sobol' designs whose spread gives the intervals. These measure the sampling error
    alone, and say nothing of how well the surrogate matches the simulator.

    Parameters
    ----------
    model : estimator
        A fitted regressor of this package, alone or :ref:`wrapped <wrappers>`.
    n_samples : int, default=16384
        Base points: a power of 2, at least 256. The model is evaluated
        ``n_samples * (n_features + 2)`` times, or twice that if inputs are dependent.
    confidence_level : float, default=0.95
        Nominal coverage of each interval.
    random_state : int or RandomState, default=None
        Scrambles the designs. None gives the same ones every time.

    Returns
    -------
    SobolIntervals
        ``first_order`` and ``total_order``, with ``first_order_interval`` and
        ``total_order_interval``, all clipped to [0, 1].

    See Also
    --------
    sobol_intervals : Intervals that reflect the limited number of simulator runs.

    Examples
    --------
    >>> from sktreepce import TreePCERegressor, datasets, pick_freeze_indices
    >>> problem = datasets.ishigami()
    >>> model = TreePCERegressor(distributions=problem.distributions)
    >>> sampled = pick_freeze_indices(model.fit(*problem.sample(500, 0)))
    >>> bool(abs(sampled.total_order - model.sobol_indices_.total_order).max() < 0.01)
    True
    """
    surrogate = unwrap(model)
    level = check_confidence_level(confidence_level)
    if (
        not is_integer(n_samples)
        or n_samples < _MIN_SAMPLES
        or n_samples & (n_samples - 1)
    ):
        raise ValueError(
            f"n_samples must be a power of 2, at least {_MIN_SAMPLES}, such as 2**14; "
            f"got {n_samples!r}."
        )
    streams = np.random.default_rng(draw_seed(random_state)).spawn(N_DESIGNS)
    warn_of_caveat(surrogate)
    n_inputs = surrogate.function.distribution.n_inputs
    if surrogate.decomposition.is_constant:
        zeros = np.zeros((2, n_inputs))
        return with_intervals(surrogate, zeros, zeros, level)

    size = int(n_samples) // N_DESIGNS
    designs = [_outputs(surrogate.function, size, rng) for rng in streams]
    indices = _estimate(np.hstack(designs), n_inputs)
    error = stats.sem([_estimate(outputs, n_inputs) for outputs in designs])
    margin = stats.t.ppf((1 + level) / 2, N_DESIGNS - 1) * error
    return with_intervals(surrogate, indices, margin, level)


def _outputs(function: Function, size: int, rng: np.random.Generator) -> np.ndarray:
    """Return rows of predictions: on A, B, then A with each input of B.

    Dependent inputs need two such sets: one keeps B's input and draws the others given
    it, and one does the reverse. Several outputs are centred and put end to end, which
    sums their variances.
    """
    space = function.distribution
    A, B = space.pair_at_levels(SobolDesigns(2 * space.n_inputs, [rng]).draw(size))
    singles = np.eye(space.n_inputs, dtype=bool)
    blends = [(B, A, j) for j in singles] + [
        (A, B, ~j) for j in singles if space.copulas
    ]
    points = (space.blend(*own, rng) for own in blends)
    outputs = function.probe(chain([A.X, B.X], points), rng)
    count = outputs.shape[1]
    if count > 1:
        outputs -= outputs[:2].mean(axis=(0, 2))[:, None]
    # SciPy takes only a power of 2 of points.
    padding = (0, 0), (0, 2 ** (count - 1).bit_length() - count), (0, 0)
    return np.pad(outputs, padding).reshape(len(outputs), -1)


def _estimate(outputs: np.ndarray, n_inputs: int) -> np.ndarray:
    """Return a row of first-order and a row of total indices."""
    # SciPy fails on a single input, so an inert one is appended.
    f_AB = np.vstack([outputs[2:], outputs[0]])[:, None]
    result = stats.sobol_indices(
        func={"f_A": outputs[:1], "f_B": outputs[1:2], "f_AB": f_AB},
        n=outputs.shape[1],
    )
    return np.array(
        [result.first_order[:n_inputs], result.total_order[-1 - n_inputs : -1]]
    )
