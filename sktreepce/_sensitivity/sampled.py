"""Shares of a composed model's variance, by randomised quasi-Monte Carlo.

Take two independent points ``a`` and ``b``, and let ``a[G]`` be ``a`` with a group's
inputs taken from ``b``. With ``u = f(a) - f(a[G])`` and ``v = f(b[G]) - f(b)``, the
group's closed variance is ``E[u v] / 2`` and its total one ``E[u² + v²] / 4`` (Azzini,
Mara and Rosati, 2021). Each index gets more points until its error is small enough.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import combinations, islice

import numpy as np
from scipy.stats import sem

from .._distributions.sobol import N_DESIGNS, SobolDesigns
from .._model.interface import Function
from .effects import sampled_effect
from .shares import Decomposition, Shares

# Two standard errors are brought below this.
_TOLERANCE = 0.002
# Budget: a design's first points, the most that it gives at once, and the fewest
# doublings of their number for the moments.
_FIRST_SIZE, _BATCH_SIZE, _MOMENT_DOUBLINGS = 128, 1024, 4
# Budget: the terms evaluated, two seconds' worth, past which twice the tolerance will
# do; those past which any error will; and what a row costs beside its terms.
_ENOUGH_WORK, _MOST_WORK, _ROW_COST = 1.5e9, 5e9, 200


# Gives the standardised output at some points, or a row for each of several outputs.
Outputs = Callable[[np.ndarray], np.ndarray]


class _Pairs:
    """The points ``a`` and ``b`` of all the designs, and outputs at their blends."""

    def __init__(self, points: list[np.ndarray], outputs: Outputs, seed: int) -> None:
        self._outputs, self._known = outputs, dict[bytes, np.ndarray]()
        self._a, self._b = points
        self.shape, self.seed, self.n_evaluations = self._a.shape, seed, 0
        nothing = np.zeros(self.shape[1], dtype=bool)
        self.at_a, self.at_b = self.blend(nothing), self.blend(~nothing)

    def blend(self, from_b: np.ndarray) -> np.ndarray:
        """Return the standardised outputs, with the flagged inputs taken from ``b``."""
        key = from_b.tobytes()
        if key not in self._known:
            y = self._outputs(np.where(from_b, self._b, self._a))
            self.n_evaluations += len(self._a)
            if from_b.ndim > 1:
                return y
            self._known[key] = y
        return self._known[key]


# Gives rows whose means are some variances, and last the output's own.
_Integrand = Callable[[_Pairs], list[np.ndarray]]


def _closed_and_total(group: np.ndarray, pairs: _Pairs) -> list[np.ndarray]:
    mixed, mirrored = pairs.blend(group), pairs.blend(~group)
    u, v = pairs.at_a - mixed, mirrored - pairs.at_b
    whole = (pairs.at_a - pairs.at_b) ** 2 + (mixed - mirrored) ** 2
    return [u * v / 2, (u**2 + v**2) / 4, whole / 4]


def _interaction(one: np.ndarray, other: np.ndarray, pairs: _Pairs) -> list[np.ndarray]:
    """Only the two inputs' joint term is in a change of each, at opposite ends."""
    both = sum(
        (pairs.blend(i) - pairs.at_a) * (pairs.blend(~j) - pairs.at_b)
        for i, j in [(one, other), (other, one)]
    )
    return [np.asarray(both) / 2, (pairs.at_a - pairs.at_b) ** 2 / 2]


def _shapley(own: np.ndarray, pairs: _Pairs) -> list[np.ndarray]:
    """Change an input at ``a``, and again after those that precede it at random.

    The product has twice the mean that the input adds to the closed variance of those
    that follow it.
    """
    rng = np.random.default_rng([pairs.seed, *np.flatnonzero(own)])
    turns = rng.random(pairs.shape)
    before = turns < turns[:, own]
    later = pairs.blend(before) - pairs.blend(before | own)
    product = (pairs.at_a - pairs.blend(own)) * later
    return [product / 2, (pairs.at_a - pairs.at_b) ** 2 / 2]


class SampledShares(Decomposition):
    """Estimates the shares of any function. Each call draws the same points."""

    def __init__(self, model: Function) -> None:
        self._model = model
        self._singles = np.eye(model.distribution.n_inputs, dtype=bool)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        """Sample until the variance is precise, or the work is spent."""
        outputs = np.empty((N_DESIGNS, 0))
        for k, batches in enumerate(self._rounds()):
            new = [y.reshape(N_DESIGNS, -1) for p in batches for y in (p.at_a, p.at_b)]
            outputs = np.hstack([outputs, *new])
            work = outputs.size * (self._model.n_coefficients + _ROW_COST)
            squares = np.mean((outputs - outputs.mean()) ** 2, axis=1)
            is_precise = sem(squares) <= _TOLERANCE * squares.mean()
            if k >= _MOMENT_DOUBLINGS and (is_precise or 2 * work > _ENOUGH_WORK):
                break
        return float(outputs.mean()), float(squares.mean())

    @property
    def mean(self) -> float:
        return self._moments[0]

    @property
    def variance(self) -> float:
        return self._moments[1]

    def of_inputs(self, n_rounds: int | None = None) -> Shares:
        integrands = [partial(_closed_and_total, j) for j in self._singles]
        found = self._estimate(integrands, n_rounds)
        return found._replace(values=found.values.T)

    def of_group(self, group: np.ndarray) -> Shares:
        found = self._estimate([partial(_closed_and_total, group)])
        return found._replace(values=found.values[0])

    def of_pairs(self) -> Shares:
        matrix = np.zeros(self._singles.shape)
        if len(matrix) == 1:
            return Shares(matrix)
        pairs = combinations(self._singles, 2)
        found = self._estimate([partial(_interaction, *pair) for pair in pairs])
        matrix[np.triu_indices(len(matrix), 1)] = found.values[:, 0]
        return found._replace(values=matrix + matrix.T)

    def by_shapley(self) -> Shares:
        values, error = self._estimate([partial(_shapley, j) for j in self._singles])
        return Shares(values[:, 0] / (values.sum() or 1.0), error)

    def main_effect(self, j: int, x: np.ndarray) -> tuple[np.ndarray, float]:
        return sampled_effect(self._model, j, x)

    def _outputs(self, seed: int) -> Outputs:
        """Return what is evaluated on one batch of points."""
        model = self._model
        return lambda X: (model.predict(X) - model.offset) / model.scale

    def _rounds(self) -> Iterator[Iterator[_Pairs]]:
        """Yield the designs' first points, and then as many again each time."""
        designs = SobolDesigns.replicated(2 * len(self._singles))

        def batch(size: int) -> _Pairs:
            points = self._model.distribution.pair_at_levels(designs.draw(size))
            return _Pairs(points, self._outputs(designs.size), designs.size)

        while True:
            size = max(designs.size, _FIRST_SIZE)
            yield map(batch, [min(size, _BATCH_SIZE)] * max(size // _BATCH_SIZE, 1))

    def _estimate(
        self, integrands: Sequence[_Integrand], n_rounds: int | None = None
    ) -> Shares:
        """Return a row of shares for each integrand."""
        sums: dict[int, np.ndarray] = {}
        found: dict[int, Shares] = {}
        active = list(range(len(integrands)))
        work = 0
        for batches in islice(self._rounds(), n_rounds):
            cost = 0
            for pairs in batches:
                for k in active:
                    rows = np.array(integrands[k](pairs))
                    by_design = rows.reshape(
                        len(rows), -1, N_DESIGNS, rows.shape[-1] // N_DESIGNS
                    ).sum(axis=(1, 3))
                    sums[k] = sums.get(k, 0.0) + by_design
                cost += pairs.n_evaluations * (self._model.n_coefficients + _ROW_COST)
            found |= {k: self._ratio(sums[k]) for k in active}
            work += cost
            limit = _TOLERANCE * (1 if work + 2 * cost < _ENOUGH_WORK else 2)
            if n_rounds is None:
                active = [k for k in active if found[k].error > limit]
                if not active or work >= _MOST_WORK:
                    break
        values, errors = zip(*found.values(), strict=True)
        return Shares(np.clip(values, 0.0, 1.0), max(errors))

    def _ratio(self, sums: np.ndarray) -> Shares:
        """Divide rows of sums by the last, and take the error by the delta method."""
        parts, whole = sums[:-1], sums[-1]
        if self.is_constant or not whole.any():
            return Shares(np.zeros(len(parts)), 0.0 if self.is_constant else 1.0)
        shares = parts.mean(axis=1) / whole.mean()
        spreads = sem(parts - np.outer(shares, whole), axis=1)
        return Shares(shares, float(2 * spreads.max() / whole.mean()))
