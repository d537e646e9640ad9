"""The designs of experiments that users bring, and their mapping to the inputs.

Each of `DESIGNS` takes about how many rows are wanted, the number of inputs and a
generator, and returns points in the closed unit cube. A design's structure comes first,
so the number of rows is the nearest that it allows.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.stats import qmc

Array = NDArray[np.float64]

_TIMES = 10
_REPEATS = 5
_TAIL = 0.01


def _random(n: int, d: int, rng: Generator) -> Array:
    return rng.random((n, d))


def _latin_hypercube(n: int, d: int, rng: Generator) -> Array:
    strata = rng.permuted(np.tile(np.arange(n), (d, 1)), axis=1).T
    return (strata + rng.random((n, d))) / n


def _grid(n: int, d: int, rng: Generator) -> Array:
    """Full factorial, so at least 2**d rows; level counts differ by up to twofold."""
    shares = rng.permutation(np.linspace(1, 2, d))
    counts = np.full(d, 2)
    while True:
        j = np.argmin(counts / shares)
        size = np.prod(counts, dtype=float)
        # Stop at the size that is nearest to n in ratio.
        if size**2 * (counts[j] + 1) / counts[j] > n**2:
            break
        counts[j] += 1
    axes = np.meshgrid(*(np.linspace(0, 1, count) for count in counts), indexing="ij")
    return np.column_stack([axis.ravel() for axis in axes])


def _added_nodes(level: int) -> list[float]:
    """List the Clenshaw-Curtis nodes that a level adds to those below it."""
    if level < 2:
        return [0.0, 1.0] if level else [0.5]
    return list((1 - np.cos(np.pi * np.arange(1, 2**level, 2) / 2**level)) / 2)


def _smolyak(level: int, d: int) -> Array:
    """Return the nodes whose levels, summed over the inputs, are at most `level`."""
    nodes: list[tuple[tuple[float, ...], int]] = [((), level)]
    for _ in range(d):
        nodes = [
            ((*node, x), left - spent)
            for node, left in nodes
            for spent in range(left + 1)
            for x in _added_nodes(spent)
        ]
    return np.array([node for node, _ in nodes])


def _sparse_grid(n: int, d: int, rng: Generator) -> Array:
    """Smolyak grid on nested Clenshaw-Curtis nodes, of level 1 at least."""
    level, nodes = 1, _smolyak(1, d)
    while len(nodes) * len(finer := _smolyak(level + 1, d)) <= n**2:
        level, nodes = level + 1, finer
    return nodes


def _sweeps(n: int, d: int, rng: Generator) -> Array:
    """The centre, then each input in turn at equally spaced levels around it."""
    half = max(1, round((n - 1) / (2 * d)))
    levels = np.delete(np.linspace(0, 1, 2 * half + 1), half)
    U = np.full((d, len(levels), d), 0.5)
    U[np.arange(d), :, np.arange(d)] = levels
    return np.vstack([np.full(d, 0.5), U.reshape(-1, d)])


def _saltelli(n: int, d: int, rng: Generator) -> Array:
    """For each of 2**m base points: A, then A with each input from B, then B."""
    m = max(1, round(np.log2(n / (d + 2))))
    base = qmc.Sobol(2 * d, rng=rng).random_base2(m)
    from_b = np.vstack([np.zeros(d), np.eye(d), np.ones(d)]).astype(bool)
    return np.where(from_b, base[:, None, d:], base[:, None, :d]).reshape(-1, d)


def _morris(n: int, d: int, rng: Generator) -> Array:
    """Trajectories on four levels: each input moves once, by two levels."""
    count = max(2, round(n / (d + 1)))
    start = rng.integers(4, size=(count, 1, d))
    turn = rng.permuted(np.tile(np.arange(d), (count, 1, 1)), axis=2)
    moved = turn < np.arange(d + 1)[:, None]
    return ((start + 2 * moved) % 4).reshape(-1, d) / 3


def _long_table(n: int, d: int, rng: Generator) -> Array:
    """Random runs, each reported at ten equally spaced values of the last input."""
    runs = rng.random((max(2, round(n / _TIMES)), d - 1))
    times = np.tile(np.linspace(0, 1, _TIMES), len(runs))
    return np.column_stack([np.repeat(runs, _TIMES, axis=0), times])


def _replicates(n: int, d: int, rng: Generator) -> Array:
    """Random runs, each repeated five times."""
    return np.repeat(rng.random((max(2, round(n / _REPEATS)), d)), _REPEATS, axis=0)


DESIGNS: dict[str, Callable[[int, int, Generator], Array]] = {
    "random": _random,
    "latin_hypercube": _latin_hypercube,
    "grid": _grid,
    "sparse_grid": _sparse_grid,
    "sweeps": _sweeps,
    "saltelli": _saltelli,
    "morris": _morris,
    "long_table": _long_table,
    "replicates": _replicates,
}


def _quantiles(marginal: Any, u: Array) -> Array:
    x = marginal.ppf(u) if hasattr(marginal, "ppf") else marginal.icdf(u)
    # SciPy puts the quantile 0 of a discrete distribution one step below its support.
    return np.maximum(x, marginal.support()[0]).astype(float)


def through_marginals(U: Array, marginals: Sequence[Any]) -> Array:
    """Map points of the unit cube to SciPy distributions, by their quantiles.

    A column that touches 0 or 1 is squeezed to [0.01, 0.99] if its distribution is
    unbounded.
    """
    columns = []
    for u, marginal in zip(U.T, marginals, strict=True):
        if (u.min() == 0 or u.max() == 1) and not np.isfinite(marginal.support()).all():
            u = _TAIL + (1 - 2 * _TAIL) * u
        columns.append(_quantiles(marginal, u))
    return np.column_stack(columns)


def new_points(X: Array, marginals: Sequence[Any], n: int, rng: Generator) -> Array:
    """Draw `n` independent random points, within the range of each column."""
    columns = []
    for low, high, marginal in zip(
        X.min(axis=0), X.max(axis=0), marginals, strict=True
    ):
        # The margin keeps the atoms of a discrete distribution that lie on the two
        # ends.
        margin = 1e-12 * max(abs(low), abs(high))
        u = rng.uniform(marginal.cdf(low - margin), marginal.cdf(high + margin), n)
        columns.append(np.clip(_quantiles(marginal, u), low, high))
    return np.column_stack(columns)
