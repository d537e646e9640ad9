"""Move the thresholds of a sum of trees after their terms have been chosen."""

import numpy as np

from ..._distributions.marginals import midpoint
from ..._solvers.penalties import KNOT_PENALTY, LOO_PENALTY, risk_factor
from ..._solvers.selection import Selection
from ..._tree.pooling import shared_gaps
from .factors import SMOOTH, FactorTable, Knot, Term, knots_of

# Budget: a threshold is tried this many samples to either side.
_HOPS = np.array([1, 2, 3, 5, 8, 14, 25, 45])
_OFFSETS = np.concatenate([-_HOPS[::-1], [0], _HOPS])
# Joining another knot saves the whole penalty of one.
_JOIN_BONUS = LOO_PENALTY + KNOT_PENALTY


def move_knots(table: FactorTable, selection: Selection) -> bool:
    """Move each knot once, with all its terms, if that helps. Tell whether any moved.

    A knot's terms keep their proportions; the other coefficients are refitted.
    """
    terms, before = table.decode(selection.keys), selection.keys.copy()
    duals = np.linalg.inv(selection.triangle())
    coef, q, noise = duals @ (selection.q @ selection.y), selection.q, selection.noise
    residual, users = selection.residual, knots_of(terms)
    standing = set(users)
    for knot, positions in users.items():
        own = [terms[k] for k in positions]
        parents = _parents(table, own, knot)
        rows = _support(table, knot, parents)
        x = table.x[knot[0], rows]
        gaps = np.flatnonzero(x[1:] > x[:-1]) + 1
        gaps = gaps[(gaps > 1) & (gaps < len(x) - 1)]
        if not len(gaps):
            continue
        here = np.searchsorted(gaps, np.searchsorted(x, knot[1]))
        near = gaps[np.unique(np.clip(here + _OFFSETS, 0, len(gaps) - 1))]
        fresh = midpoint(x[near - 1], x[near])
        others = sorted(
            t
            for j, t in standing
            if j == knot[0] and fresh[0] <= t <= fresh[-1] and t != knot[1]
        )
        thresholds = np.concatenate([[knot[1]], others, fresh])
        shapes: dict = {}
        for term, parent, weight in zip(own, parents, coef[positions], strict=True):
            cut = next(f for f in term if f.side != SMOOTH and f.knot == knot)
            shapes[cut] = shapes.get(cut, 0.0) + weight * parent
        trials = np.zeros((len(thresholds), len(residual)))
        for cut, weighted in shapes.items():
            trials += weighted * table.cut_values(cut, thresholds[:, None])

        # Directions that only this knot's terms span are handed back to the residual.
        private = np.linalg.qr(duals[positions].T)[0]
        inside = trials @ q.T
        inside -= (inside @ private) @ private.T
        target = residual + ((q @ trials[0]) @ private @ private.T) @ q
        norms = np.einsum("tn,tn->t", trials, trials)
        outside = np.maximum(
            norms - np.einsum("tk,tk->t", inside, inside), 1e-12 * norms
        )
        pulls = trials @ target - inside @ (q @ target)
        gains = pulls**2 / (outside + 1e-300)
        gains = (gains - gains[0]) / noise
        gains[0] += LOO_PENALTY
        gains[1 : 1 + len(others)] += _JOIN_BONUS
        best = int(np.argmax(gains.clip(-1e30, 1e30).astype(np.float32)))
        if best:
            residual = target - pulls[best] / outside[best] * (
                trials[best] - inside[best] @ q
            )
            standing.remove(knot)
            standing.add((knot[0], float(thresholds[best])))
            for k in positions:
                terms[k] = _moved(terms[k], {knot: float(thresholds[best])})
    if standing == set(users):
        return False
    # Up to two joins may have been paid for with a larger error.
    penalty = 2 * _JOIN_BONUS * selection.design_effect
    allowed = selection.press * risk_factor(penalty, len(residual))
    restart(table, selection, terms)
    if selection.press > allowed:
        selection.replace(before, table.columns(before))
        return False
    return True


def place_jumps(table: FactorTable, terms: list[Term], share: float) -> list[Term]:
    """Put each jump at ``share`` of the gap in which the data leave it free to lie.

    Members take different shares, so their average rises steadily across the gap.
    """
    gaps: dict[Knot, tuple[float, float]] = {}
    for knot, positions in knots_of(terms).items():
        own = [terms[k] for k in positions]
        if any(f.power == 0 and f.knot == knot for term in own for f in term):
            x = table.x[knot[0], _support(table, knot, _parents(table, own, knot))]
            above = np.searchsorted(x, knot[1])
            if 0 < above < len(x):
                gaps[knot] = (float(x[above - 1]), float(x[above]))
    places = {}
    for feature in {j for j, _ in gaps}:
        knots = [knot for knot in gaps if knot[0] == feature]
        for knot, (low, high) in zip(
            knots, shared_gaps([gaps[k] for k in knots]), strict=True
        ):
            place = low + share * (high - low)
            places[knot] = place if low < place <= high else high
    return [_moved(term, places) for term in terms]


def restart(table: FactorTable, selection: Selection, terms: list[Term]) -> None:
    """Refit a selection with other terms."""
    keys = table.encode(terms)
    selection.replace(keys, table.columns(keys))


def _parents(table: FactorTable, terms: list[Term], knot: Knot) -> np.ndarray:
    """Return the values of terms without their cut at a knot."""
    rests = [tuple(f for f in t if f.side == SMOOTH or f.knot != knot) for t in terms]
    return table.columns(table.encode(rests))


def _support(table: FactorTable, knot: Knot, parents: np.ndarray) -> np.ndarray:
    """Return the rows that a knot can affect, sorted along its input."""
    order = table.order[knot[0]]
    return order[np.count_nonzero(parents, axis=0)[order] > 0]


def _moved(term: Term, places: dict[Knot, float]) -> Term:
    return tuple(
        dict.fromkeys(
            f._replace(threshold=places.get(f.knot, f.threshold))
            if f.side != SMOOTH
            else f
            for f in term
        )
    )
