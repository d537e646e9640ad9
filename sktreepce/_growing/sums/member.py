"""Grow one member of a sum of trees."""

from typing import NamedTuple

import numpy as np

from ..._model.expansion import Expansion
from ..._model.sample import Sample, spread_rows
from ..._model.selection import Selection
from ..._model.stepwise import grow_selection
from ..._polynomials.basis import Basis
from .box_terms import BoxTerms
from .factors import FactorTable, Knot, knots_of
from .findings import Finding, weigh_knots
from .knots import merge_close_knots, move_knots, place_jumps, restart
from .term_expansions import to_expansions

# Most rows on which terms are chosen, and on which they are then fitted.
MAX_GROWING_ROWS = 10_000
MAX_FITTING_ROWS = 50_000
_CAUTION = 0.8
_ROUNDS = (5, 6, 8)


class Member(NamedTuple):
    """A member's expansions and thresholds, and its draft's before it saw all rows.

    ``held_out`` is what the draft predicted for the rows that it had not seen.
    """

    expansions: list[Expansion]
    findings: list[Finding]
    held_out: np.ndarray
    draft_knots: list[Knot]


def grow_member(
    sample: Sample,
    bases: tuple[Basis, ...],
    held_out: np.ndarray,
    share: float,
    seed: int,
) -> Member:
    """Choose terms without the rows ``held_out``, then fit them to all the rows.

    ``share`` places the member's jumps within their gaps.
    """
    rng = np.random.default_rng(seed)
    rows = np.delete(np.arange(len(sample.y)), held_out)
    if len(rows) > MAX_GROWING_ROWS:
        rows = rng.choice(rows, MAX_GROWING_ROWS, replace=False)
    table, selection = _start(sample, bases, rows)
    dictionary = BoxTerms(table, rng)
    # Knots are moved early, before other terms are spent on patching their errors.
    for n_rounds in _ROUNDS:
        finished = grow_selection(selection, dictionary, n_rounds)
        if not _polish(table, selection) and finished:
            break
    draft = to_expansions(table, selection, sample.laws)
    predicted = sample.evaluate(draft, sample.X[held_out])

    terms, n_tried = table.decode(selection.keys), selection.n_tried
    table, selection = _start(
        sample, bases, spread_rows(len(sample.y), MAX_FITTING_ROWS)
    )
    selection.n_tried = n_tried
    restart(table, selection, terms)
    # The new rows can show two faults at once, of which one sweep mends the first.
    if _polish(table, selection):
        _polish(table, selection)
    merge_close_knots(table, selection)
    restart(table, selection, place_jumps(table, table.decode(selection.keys), share))
    expansions = to_expansions(table, selection, sample.laws)
    findings = weigh_knots(table, selection, sample, expansions)
    return Member(expansions, findings, predicted, list(knots_of(terms)))


def _start(
    sample: Sample, bases: tuple[Basis, ...], rows: np.ndarray | slice
) -> tuple[FactorTable, Selection]:
    table = FactorTable(bases, sample.X[rows])
    return table, Selection(
        sample.y[rows],
        table.encode([()])[0],
        sample.floor,
        table.missing_parents,
        _CAUTION,
    )


def _polish(table: FactorTable, selection: Selection) -> bool:
    """Move knots and drop the terms that this makes useless. Tell if any knot moved."""
    moved = not selection.is_exact and move_knots(table, selection)
    if moved:
        selection.prune()
    return moved
