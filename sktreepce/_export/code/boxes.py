"""Describe box models: tables of their regions and terms, and the loops over those.

As in `Evaluator`, a point goes down the cuts between regions. In each, the functions of
one input fill a table, then the products of those, and a term multiplies two entries.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..._model.box_sum import BoxSum
from ..._model.evaluation import Region
from ..._model.term_sum import covers, families
from ..._polynomials.basis import Basis
from .program import Program, number

# Sums are written out so many terms at a time, which a processor does side by side.
_WIDE = 4

_FAMILY = '''
def family(f: int, z: Values, t: Results) -> None:
    """Write the polynomials of one input, and any mixtures of them, into t."""
    x = z[FAMILIES[8 * f]]
    start = FAMILIES[8 * f + 1]
    degree = FAMILIES[8 * f + 2]
    mixed = FAMILIES[8 * f + 3]
    end = FAMILIES[8 * f + 4]
    if x < RANGES[8 * f] or x >= RANGES[8 * f + 1]:
        for k in range(start, end):
            t[k] = 0.0
        return
    u = clip(x, RANGES[8 * f + 2], RANGES[8 * f + 3])
    if FAMILIES[8 * f + 5] > 0:
        u = (u - RANGES[8 * f + 4]) / RANGES[8 * f + 5]
        for k in range(FAMILIES[8 * f + 5]):
            u = asinh(u)
    u = (u - RANGES[8 * f + 6]) / RANGES[8 * f + 7]
    s = FAMILIES[8 * f + 6]
    last = 0.0
    p = 1.0
    t[start] = p
    for k in range(degree):
        q = (u - STEPS[s + 3 * k]) * STEPS[s + 3 * k + 1] * p
        q -= STEPS[s + 3 * k + 2] * last
        last = p
        p = q
        t[start + k + 1] = p
    m = FAMILIES[8 * f + 7]
    for i in range(mixed, end, 4):
        a = 0.0
        b = 0.0
        c = 0.0
        d = 0.0
        for k in range(start, mixed):
            a += MIXING[m] * t[k]
            b += MIXING[m + 1] * t[k]
            c += MIXING[m + 2] * t[k]
            d += MIXING[m + 3] * t[k]
            m += 4
        t[i] = a
        t[i + 1] = b
        t[i + 2] = c
        t[i + 3] = d
'''
_BOXES = '''
def boxes(root: int, z: Values) -> float:
    """Sum the polynomials of the regions that hold the point."""
    t = scratch({size})
    t[0] = 1.0
    total = 0.0
    r = root
    while r >= 0:
        for f in range(REGIONS[10 * r], REGIONS[10 * r + 1]):
            family(f, z, t)
        i = REGIONS[10 * r + 2]
        for k in range(REGIONS[10 * r + 3], REGIONS[10 * r + 4]):
            t[i] = t[PRODUCTS[2 * k]] * t[PRODUCTS[2 * k + 1]]
            i += 1
        for k in range(REGIONS[10 * r + 5], REGIONS[10 * r + 6]):
            a = COEFFICIENTS[4 * k] * t[TERMS[5 * k]]
            b = COEFFICIENTS[4 * k + 1] * t[TERMS[5 * k + 1]]
            c = COEFFICIENTS[4 * k + 2] * t[TERMS[5 * k + 2]]
            d = COEFFICIENTS[4 * k + 3] * t[TERMS[5 * k + 3]]
            total += ((a + b) + (c + d)) * t[TERMS[5 * k + 4]]
        r = REGIONS[10 * r + 8 if z[REGIONS[10 * r + 7]] < CUTS[r] else 10 * r + 9]
    return total
'''
_WHOLE = ("REGIONS", "FAMILIES", "PRODUCTS", "TERMS")
_REAL = ("CUTS", "RANGES", "STEPS", "MIXING", "COEFFICIENTS")


class Boxes:
    """The tables that all the box models of a program share."""

    def __init__(self, program: Program) -> None:
        self._program, self._size = program, 1
        self._tables: dict[str, list] = {name: [] for name in (*_WHOLE, *_REAL)}

    def call(self, model: BoxSum, inputs: str) -> str:
        """Add a model, and return the expression of its value."""
        # Its place among the functions is taken now, and its size is known at the end.
        self._program.define(_FAMILY)
        self._program.define(_BOXES)
        regions, root = self._tables["REGIONS"], len(self._tables["CUTS"])
        waiting = [model.regions]
        for region in waiting:
            feature, threshold = region.cut or (0, 0.0)
            first = root + len(waiting)
            regions += self._add_terms(region)
            regions += [feature, *([first, first + 1] if region.cut else [-1, -1])]
            self._tables["CUTS"].append(threshold)
            waiting += region.children
        return (
            f"{number(model.offset)} + {number(model.scale)} * boxes({root}, {inputs})"
        )

    def close(self) -> None:
        """Hand the tables to the program."""
        if self._tables["CUTS"]:
            self._program.define(_BOXES.format(size=self._size))
            for name, values in self._tables.items():
                kind = int if name in _WHOLE else float
                self._program.tables[name] = np.array(values or [0] * 8, dtype=kind)

    def _count(self, name: str, stride: int) -> int:
        return len(self._tables[name]) // stride

    def _add_terms(self, region: Region) -> list[int]:
        """Return where its families, its products and its terms start and end."""
        if not (expansions := region.expansions):
            return [0] * 7
        found, highest, family_of = families(expansions, region.box)
        places, size, first = [], 1, self._count("FAMILIES", 8)
        for (j, basis), top in zip(found, highest, strict=True):
            own, size = self._add_family(j, basis, top, size)
            # Function 0 is the constant 1 wherever its interval covers the region.
            places.append(
                [0 if covers(basis.interval, region.box[j]) else own[0], *own[1:]]
            )
        alphas = np.vstack([own.alphas for own in expansions]).tolist()
        terms = [
            [
                place
                for f, k in zip(*pair, strict=True)
                if f >= 0 and (place := places[f][k])
            ]
            for pair in zip(family_of.tolist(), alphas, strict=True)
        ]
        ends = [first, self._count("FAMILIES", 8), size, self._count("PRODUCTS", 2)]
        start, coef = (
            self._count("TERMS", 5),
            np.concatenate([e.coef for e in expansions]),
        )
        self._add_products(terms, coef.tolist(), size)
        return [*ends, self._count("PRODUCTS", 2), start, self._count("TERMS", 5)]

    def _add_family(
        self, j: int, basis: Basis, top: int, start: int
    ) -> tuple[list[int], int]:
        """Return the place of each of its functions, and the next free one."""
        tables, (centre, scale, a, b) = self._tables, basis.recurrence
        mixing = basis.mixing[1 : top + 1] if basis.mixing is not None and top else None
        degree = top if mixing is None else len(a)
        n_mixed = 0 if mixing is None else top + -top % _WIDE
        mixed = start + degree + 1
        depth = 0 if basis.warp.is_identity or not top else basis.warp.depth
        tables["FAMILIES"] += [j, start, degree, mixed, mixed + n_mixed, depth]
        tables["FAMILIES"] += [len(tables["STEPS"]), len(tables["MIXING"])]
        tables["RANGES"] += [*basis.interval, *basis.trusted, *basis.warp[:2]]
        tables["RANGES"] += [centre, scale] if top else [0.0, 1.0]
        steps = np.column_stack([a, 1 / b, np.append(0.0, b[:-1])[: len(b)] / b])
        tables["STEPS"] += steps[:degree].ravel().tolist()
        first = start + 1 if mixing is None else mixed
        if mixing is not None:
            padded = np.pad(mixing, [(0, n_mixed - top), (0, 0)])
            blocks = padded.reshape(-1, _WIDE, degree + 1).swapaxes(1, 2)
            tables["MIXING"] += blocks.ravel().tolist()
        return [start, *range(first, first + top)], mixed + n_mixed

    def _add_products(
        self, terms: Sequence[list[int]], coef: Sequence[float], size: int
    ) -> None:
        """Split each term in two halves, and group those that share the second."""
        known: dict[tuple[int, int], int] = {}

        def place_of(factors: list[int]) -> int:
            place = factors[0] if factors else 0
            for factor in factors[1:]:
                place = known.setdefault((place, factor), size + len(known))
            return place

        groups: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for factors, value in zip(terms, coef, strict=True):
            middle = (len(factors) + 1) // 2
            groups[place_of(factors[middle:])][place_of(factors[:middle])] += value
        self._tables["PRODUCTS"] += [place for pair in known for place in pair]
        for right, lefts in groups.items():
            pairs = [*lefts.items(), *[(0, 0.0)] * (-len(lefts) % _WIDE)]
            for k in range(0, len(pairs), _WIDE):
                places, values = zip(*pairs[k : k + _WIDE], strict=True)
                self._tables["TERMS"] += [*places, right]
                self._tables["COEFFICIENTS"] += values
        self._size = max(self._size, size + len(known))
