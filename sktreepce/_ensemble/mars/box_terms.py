"""The dictionary of a sum of trees: products of polynomials, jumps and kinks."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._solvers.forward import low_degree_families
from ..._solvers.levels import AliasCheck, Piece
from ..._solvers.penalties import KNOT_PENALTY
from ..._solvers.selection import Selection
from ..._solvers.stepwise import Dictionary
from .cut_search import CutScreen, sharpen_cut
from .factors import ABOVE, BELOW, SMOOTH, Factor, FactorTable, Key, knots_of, side_of
from .settings import MemberSettings

# Budget: the highest power of a cut; and for each batch, the terms whose cuts are
# screened, the cuts that become candidates, and those that are placed exactly.
_MAX_CUT_POWER, _N_PARENTS, _N_CUTS_PROPOSED, _N_CUTS_SHARPENED = 6, 40, 40, 8


class BoxTerms(Dictionary):
    """Proposes a term's neighbours in degree, and the cuts the residual asks for."""

    def __init__(
        self, table: FactorTable, rng: np.random.Generator, settings: MemberSettings
    ) -> None:
        self._sharpens = settings.sharpens_cuts
        self._table, self._rng = table, rng
        self._aliases = AliasCheck(table.sample, settings.selection.checks_aliases)
        self._highest = [
            min(basis.recurrence.degree, len(np.unique(x)) - 1)
            for basis, x in zip(table.bases, table.x, strict=True)
        ]
        # Three levels cannot tell a jump or a kink from a parabola.
        self._uncut = table.sample.design.stepped & (np.array(self._highest) <= 2)
        self._low_powers = [
            [table.number(Factor(j, power)) for power in range(1, min(highest, 2) + 1)]
            for j, highest in enumerate(self._highest)
        ]
        self._variants: dict[int, list[int]] = {}

    @cached_property
    def _screen(self) -> CutScreen:
        return CutScreen(self._table, self._rng.random())

    def columns(self, keys: np.ndarray, single: bool = False) -> np.ndarray:
        return self._table.columns(keys, single)

    def propose(self, selection: Selection, newest: np.ndarray | None) -> np.ndarray:
        chosen = _as_tuples(selection.keys)
        if newest is None:
            recent = [chosen[k] for k in self._rng.permutation(len(chosen))]
            linear = [powers[0] for powers in self._low_powers[:20] if powers]
            seeds = [(a, b) for a in linear for b in linear if a < b]
        else:
            recent, seeds = _as_tuples(newest), []
        cuts = self._cuts(selection, chosen, recent[: _N_PARENTS // 2])
        cutters = {k for key in chosen for k in key if self._is_step(k)}
        shared = list(self._rng.permutation(sorted(cutters))[:6])
        neighbours = [new for key in recent for new in self._neighbours(key, shared)]
        return self._admitted([*cuts, *neighbours, *seeds])

    def families(self, limit: int) -> Iterator[np.ndarray]:
        for alphas in low_degree_families(len(self._highest), limit):
            alphas = alphas[(alphas <= self._highest).all(axis=1)]
            terms = (
                [Factor(j, int(alpha[j])) for j in np.flatnonzero(alpha).tolist()]
                for alpha in alphas
            )
            keys = self._admitted([tuple(map(self._table.number, t)) for t in terms])
            if len(keys) <= limit:
                yield keys

    def aliased(self, keys: np.ndarray) -> np.ndarray:
        return self._aliases.flag(keys, self._pieces)

    def inputs(self, keys: np.ndarray) -> np.ndarray:
        features = np.array([factor.feature for factor in self._table.factors])[keys]
        return (features[..., None] == np.arange(len(self._highest))).any(axis=1)

    def degrees(self, keys: np.ndarray) -> np.ndarray:
        degrees = [f.power + (f.side != SMOOTH) for f in self._table.factors]
        return np.array(degrees)[keys].sum(axis=1)

    def gram(self, keys: np.ndarray) -> np.ndarray:
        return self._table.gram(keys)

    def _pieces(self, key: list[int]) -> list[Piece]:
        term = tuple(self._table.factors[number] for number in key if number)
        sides = {j: side_of(term, j) for j in sorted({f.feature for f in term})}
        return [
            (j, side, shape.power if shape else 0) for j, (side, shape) in sides.items()
        ]

    def _admitted(self, terms: list[Key]) -> np.ndarray:
        """Return the terms' keys; on a one-at-a-time design, only the additive ones."""
        if self._table.sample.design.is_one_at_a_time:
            factors = self._table.factors
            terms = [t for t in terms if len({factors[k].feature for k in t}) <= 1]
        return self._table.keys(terms)

    def sharpen(
        self, selection: Selection, keys: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        table = self._table
        used = knots_of(table.decode(selection.keys))
        known: list[list[float]] = [[] for _ in table.bases]
        for feature, threshold in used:
            known[feature].append(threshold)
        terms, extra_f = table.decode(keys), np.zeros(len(keys))
        budget, discount = _N_CUTS_SHARPENED, KNOT_PENALTY * selection.noise
        for position, term in enumerate(terms):
            new = [f for f in term if f.side != SMOOTH and f.knot not in used]
            if new and not budget:
                extra_f[position] = np.inf
            elif new:
                budget -= 1
                cut, rest = new[0], tuple(f for f in term if f != new[0])
                if cut.power <= 1 and self._sharpens:
                    parent = table.columns(table.encode([rest]))[0]
                    on_axis = known[cut.feature]
                    threshold = sharpen_cut(
                        table, selection, parent, cut, on_axis, discount
                    )
                    cut = cut._replace(threshold=threshold)
                terms[position] = (*rest, cut)
                extra_f[position] = KNOT_PENALTY * (cut.knot not in used)
        return table.encode(terms), extra_f

    def _is_step(self, number: int) -> bool:
        return self._table.factors[number].power == 0

    def _neighbours(self, key: Key, steps: list[int]) -> Iterator[Key]:
        """Yield the terms that differ from one by a single factor."""
        for position, number in enumerate(key):
            rest = key[:position] + key[position + 1 :]
            yield rest
            for variant in self._variants_of(number):
                yield from self._times(rest, variant)
        shaped = {
            f.feature for f in map(self._table.factors.__getitem__, key) if f.power
        }
        for feature, powers in enumerate(self._low_powers):
            if feature not in shaped:
                yield from ((*key, number) for number in powers)
        for number in steps:
            yield from self._times(key, number)

    def _variants_of(self, number: int) -> list[int]:
        if number not in self._variants:
            j, power, side, threshold = self._table.factors[number]
            least, most = (
                (1, self._highest[j]) if side == SMOOTH else (0, _MAX_CUT_POWER)
            )
            variants = [
                Factor(j, other, side, threshold)
                for other in (power - 1, power + 1, power + 2)
                if least <= other <= min(most, self._highest[j])
            ]
            if side != SMOOTH:
                variants += [Factor(j, power, -side, threshold), Factor(j, 1)]
            self._variants[number] = [self._table.number(f) for f in variants]
        return self._variants[number]

    def _times(self, key: Key, number: int) -> Iterator[Key]:
        """Yield a term times a factor, unless that puts two shapes on one input."""
        new = self._table.factors[number]
        for old in map(self._table.factors.__getitem__, key):
            if old.feature == new.feature and (
                (old.power and new.power)
                or old.side == new.side
                or (
                    old.side
                    and new.side
                    and (new.threshold - old.threshold) * old.side <= 0
                )
            ):
                return
        yield (*key, number)

    def _cuts(
        self, selection: Selection, chosen: list[Key], recent: list[Key]
    ) -> list[Key]:
        """Screen the cuts of the newest terms, and of others drawn at random."""
        parts = [key[:k] + key[k + 1 :] for key in chosen for k in range(len(key))]
        others = list(dict.fromkeys([*chosen, *parts]))
        # Simple terms are the likeliest parents.
        urn = self._rng.random(len(others)) * [len(key) for key in others]
        drawn = [others[k] for k in np.argsort(urn)[:_N_PARENTS]]
        parents = list(dict.fromkeys([(), *recent, *drawn]))[:_N_PARENTS]
        columns = self.columns(self._table.keys(parents), single=True)
        gains, thresholds = self._screen.best_cuts(columns, selection.residual)
        # The screen underrates a jump that polynomials already imitate, most of all
        # on a whole input, so those cuts are always passed on.
        gains[:, 0] *= 1e3
        gains[..., self._uncut] = 0.0
        count = _N_CUTS_PROPOSED + min(2 * gains.shape[2], _N_CUTS_PROPOSED)
        ranked = np.argsort(-gains.astype(np.float32), axis=None, kind="stable")[:count]
        cuts: list[Key] = []
        for power, parent, j in zip(
            *np.unravel_index(ranked, gains.shape), strict=True
        ):
            if gains[power, parent, j] > 0 and power < self._highest[j]:
                threshold = float(thresholds[power, parent, j])
                for side in (BELOW, ABOVE):
                    number = self._table.number(
                        Factor(int(j), int(power), side, threshold)
                    )
                    cuts += self._times(parents[parent], number)
        return cuts


def _as_tuples(keys: np.ndarray) -> list[Key]:
    return [tuple(number for number in key if number) for key in keys.tolist()]
