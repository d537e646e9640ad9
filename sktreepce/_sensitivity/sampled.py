"""Shares of a composed model's variance, by randomised quasi-Monte Carlo.

Take two independent points ``a`` and ``b``. Let ``a[G]`` keep a group's inputs of
``a``, and draw the others given those, from ``b``. With ``u = f(a) - f(b[G])`` and
``v = f(a[G]) - f(b)``, the group's closed variance is ``E[u v] / 2`` (Azzini, Mara and
Rosati, 2021). Its total variance is half the mean squared change when only the other
inputs are kept. Each index gets more points until its error is small enough.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property, partial
from itertools import combinations, islice

import numpy as np
from scipy.stats import sem

from .._distributions.joint import JointDistribution
from .._distributions.sobol import N_DESIGNS, SobolDesigns
from .._model.interface import Function
from .effects import sampled_effect
from .shares import Decomposition, Shares, is_constant

# Two standard errors are brought below this. Conditional draws are less even.
_TOLERANCE, _DEPENDENT_TOLERANCE = 0.002, 0.0035
# Budget: a design's first points, the most that it gives at once, and the fewest
# doublings of their number for the moments.
_FIRST_SIZE, _BATCH_SIZE, _MOMENT_DOUBLINGS = 128, 1024, 4
# Budget: the terms evaluated, two seconds' worth, past which twice the tolerance will
# do; those past which any error will; and what a row costs beside its terms.
_ENOUGH_WORK, _MOST_WORK, _ROW_COST = 1.5e9, 5e9, 200
# Budget: about the most outputs that are kept for the next estimate, which is 16 MB.
_MAX_KEPT = 2_000_000


# Gives the standardised output at some points, or a row for each of several outputs.
Outputs = Callable[[np.ndarray], np.ndarray]


class _Pairs:
    """The points ``a`` and ``b`` of all the designs, and outputs at their blends.

    ``known`` has any outputs that an earlier estimate found on the same points.
    """

    def __init__(
        self,
        space: JointDistribution,
        levels: np.ndarray,
        outputs: Outputs,
        seed: int,
        known: dict[Hashable, np.ndarray],
    ) -> None:
        self._space, self._outputs, self._seed = space, outputs, seed
        self._points, self._known = space.pair_at_levels(levels), known
        self._used: set[Hashable] = set()
        a, b = self._points
        self.at_a, self.at_b = self._at("a", lambda: a.X), self._at("b", lambda: b.X)

    @property
    def n_evaluations(self) -> int:
        """Known outputs count too, so that no estimate depends on those before it."""
        return len(self._used) * len(self._points[0].X)

    def _at(self, key: Hashable, points: Callable[[], np.ndarray]) -> np.ndarray:
        self._used.add(key)
        if key not in self._known:
            self._known[key] = self._outputs(points())
        return self._known[key]

    @property
    def varies(self) -> bool:
        """Whether the outputs at these points differ by more than rounding."""
        variance = np.mean((self.at_a - self.at_b) ** 2) / 2
        return not is_constant(self.at_a.mean(), variance)

    def keep(self, kept: np.ndarray, side: int = 0) -> np.ndarray:
        """Return the standardised outputs at ``a[G]``, or on side 1 at ``b[G]``."""
        if side and not self._space.splits(kept):
            kept, side = ~kept, 0

        def blended() -> np.ndarray:
            rng = np.random.default_rng([self._seed, side, *kept.astype(int)])
            one, other = self._points[side], self._points[1 - side]
            return self._space.blend(one, other, kept, rng)

        return self._at((side, kept.tobytes()), blended)

    def walk(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the steps of `JointDistribution.walk`, with outputs for its points."""
        a, b = self._points
        steps = self._space.walk(a, b, np.random.default_rng(self._seed))
        for k, (step, X) in enumerate(steps):
            self._used.add(k)
            yield step, self._outputs(X)


# Gives rows whose means are some variances, and last the output's own.
_Integrand = Callable[[_Pairs], list[np.ndarray]]


def _closed(group: np.ndarray, pairs: _Pairs) -> np.ndarray:
    return (pairs.at_a - pairs.keep(group, 1)) * (pairs.keep(group) - pairs.at_b) / 2


def _closed_and_total(group: np.ndarray, pairs: _Pairs) -> list[np.ndarray]:
    one, other = pairs.keep(~group), pairs.keep(~group, 1)
    total = (pairs.at_a - one) ** 2 + (pairs.at_b - other) ** 2
    whole = (pairs.at_a - pairs.at_b) ** 2 + (one - other) ** 2
    return [_closed(group, pairs), total / 4, whole / 4]


def _interaction(one: np.ndarray, other: np.ndarray, pairs: _Pairs) -> list[np.ndarray]:
    """Only the two inputs' joint term is in a change of each, at opposite ends."""
    both = sum(
        (pairs.keep(~i) - pairs.at_a) * (pairs.keep(j) - pairs.at_b)
        for i, j in [(one, other), (other, one)]
    )
    return [np.asarray(both) / 2, (pairs.at_a - pairs.at_b) ** 2 / 2]


def _surplus(one: np.ndarray, other: np.ndarray, pairs: _Pairs) -> list[np.ndarray]:
    """Give the same index by its definition, which dependent inputs need."""
    both = _closed(one | other, pairs) - _closed(one, pairs) - _closed(other, pairs)
    return [both, (pairs.at_a - pairs.at_b) ** 2 / 2]


def _shapley(n_inputs: int, pairs: _Pairs) -> list[np.ndarray]:
    """Credit each input with how much nearer it brings ``f(b)`` to ``f(a)``.

    Half the squared distance has the mean of the variance that the kept inputs leave
    (Goda, 2021).
    """
    whole = left = (pairs.at_a - pairs.at_b) ** 2 / 2
    gains = np.zeros((n_inputs, whole.shape[-1]))
    for step, y in pairs.walk():
        before, left = left, (pairs.at_a - y) ** 2 / 2
        gains[step, np.arange(len(step))] = np.atleast_2d(before - left).sum(axis=0)
    return [*gains, np.atleast_2d(whole).sum(axis=0)]


class SampledShares(Decomposition):
    """Estimates the shares of any function. Each call draws the same points."""

    def __init__(self, model: Function) -> None:
        self._model, copulas = model, model.distribution.copulas
        self._row_cost = _ROW_COST + model.cost
        self._row_cost += max((copula.row_cost for copula in copulas), default=0)
        self._tolerance = _DEPENDENT_TOLERANCE if copulas else _TOLERANCE
        self._singles = np.eye(model.distribution.n_inputs, dtype=bool)
        self._known: dict[int, dict[Hashable, np.ndarray]] = {}

    @cached_property
    def _moments(self) -> tuple[float, float]:
        """Sample until the variance is precise, or the work is spent."""
        outputs = np.empty((N_DESIGNS, 0))
        for k, batches in enumerate(self._rounds()):
            new = [y.reshape(N_DESIGNS, -1) for p in batches for y in (p.at_a, p.at_b)]
            outputs = np.hstack([outputs, *new])
            work = outputs.size * (self._model.cost + _ROW_COST)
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
        if self._model.distribution.is_independent:
            found = self._estimate([partial(_interaction, *pair) for pair in pairs])
        else:
            found = self._estimate([partial(_surplus, *own) for own in pairs], least=-1)
        matrix[np.triu_indices(len(matrix), 1)] = found.values[:, 0]
        return found._replace(values=matrix + matrix.T)

    def by_shapley(self, n_rounds: int | None = None) -> Shares:
        integrand = partial(_shapley, len(self._singles))
        (values,), error = self._estimate([integrand], n_rounds)
        return Shares(values / (values.sum() or 1.0), error)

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
            space, levels = self._model.distribution, designs.draw(size)
            seed, kept = designs.size, self._known
            n_kept = sum(y.size for own in [*kept.values()] for y in [*own.values()])
            known = dict(kept.get(seed, {}))
            if n_kept < _MAX_KEPT:
                kept[seed] = known
            return _Pairs(space, levels, self._outputs(seed), seed, known)

        while True:
            size = max(designs.size, _FIRST_SIZE)
            yield map(batch, [min(size, _BATCH_SIZE)] * max(size // _BATCH_SIZE, 1))

    def _estimate(
        self,
        integrands: Sequence[_Integrand],
        n_rounds: int | None = None,
        least: float = 0,
    ) -> Shares:
        """Return a row of shares for each integrand."""
        sums: dict[int, np.ndarray] = {}
        found: dict[int, Shares] = {}
        active = list(range(len(integrands)))
        work, varies = 0, False
        for batches in islice(self._rounds(), n_rounds):
            cost = 0
            for pairs in batches:
                for k in active:
                    rows = np.array(integrands[k](pairs))
                    by_design = rows.reshape(
                        len(rows), -1, N_DESIGNS, rows.shape[-1] // N_DESIGNS
                    ).sum(axis=(1, 3))
                    sums[k] = sums.get(k, 0.0) + by_design
                cost += pairs.n_evaluations * self._row_cost
                # The moments cost more than a few rounds, so they are asked last.
                varies = varies or pairs.varies or not self.is_constant
            found |= {k: _ratio(sums[k], varies) for k in active}
            work += cost
            limit = self._tolerance * (1 if work + 2 * cost < _ENOUGH_WORK else 2)
            if n_rounds is None:
                active = [k for k in active if found[k].error > limit]
                if not active or work >= _MOST_WORK:
                    break
        values, errors = zip(*found.values(), strict=True)
        return Shares(np.clip(values, least, 1.0), max(errors))


def _ratio(sums: np.ndarray, varies: bool) -> Shares:
    """Divide rows of sums by the last, and take the error by the delta method."""
    parts, whole = sums[:-1], sums[-1]
    if not (varies and whole.any()):
        return Shares(np.zeros(len(parts)), float(varies))
    shares = parts.mean(axis=1) / whole.mean()
    spreads = (parts - np.outer(shares, whole)).std(axis=1, ddof=1) / N_DESIGNS**0.5
    return Shares(shares, float(2 * spreads.max() / whole.mean()))
