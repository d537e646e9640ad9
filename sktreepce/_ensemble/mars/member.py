"""Grow one member of a sum of trees."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._data.folds import Fold
from ..._data.sample import Sample
from ..._model.expansion import Expansion
from ..._polynomials.basis import Basis
from ..._solvers.selection import Selection
from ..._solvers.settings import SolverSettings
from ..._solvers.stability import stabilise
from ..._solvers.stepwise import add_family, grow_selection
from .box_terms import BoxTerms
from .factors import FactorTable, Knot, knots_of
from .findings import Finding, weigh_knots
from .knots import move_knots, place_jumps, restart
from .settings import MemberSettings
from .term_expansions import to_expansions

# Budget: most rows on which terms are chosen, and on which they are then fitted.
MAX_GROWING_ROWS = 10_000
MAX_FITTING_ROWS = 50_000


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
    fold: Fold,
    share: float,
    seed: int,
    settings: MemberSettings,
) -> Member:
    """Choose terms on a fold's training rows, then fit them to all the rows.

    ``share`` places the member's jumps within their gaps.
    """
    rng = np.random.default_rng(seed)
    rows = fold.train
    if len(rows) > MAX_GROWING_ROWS:
        rows = rng.choice(rows, MAX_GROWING_ROWS, replace=False)
    table, selection = _start(
        sample.take(rows).thinned(len(rows)), bases, settings.selection
    )
    selection = _grow(table, selection, rng, settings)
    stabilise(selection, BoxTerms(table, rng, settings))
    draft = to_expansions(table, selection, sample.marginals)
    predicted = sample.evaluate(draft, sample.X[fold.test])
    draft_knots = list(knots_of(table.decode(selection.keys)))

    table, selection = _moved(table, selection, sample.thinned(MAX_FITTING_ROWS))
    # The new rows can show two faults at once, of which one sweep mends the first.
    if _polish(table, selection, settings):
        _polish(table, selection, settings)
    if sample.design.is_lattice and len(selection.y) <= MAX_GROWING_ROWS:
        # The levels that the draft never saw can bear terms that it could not.
        selection = _grow(table, selection, rng, settings)
    if len(selection.y) < min(len(sample.y), MAX_FITTING_ROWS):
        # Nothing more is held out, so the rows that thinning left out can join in.
        whole = replace(sample, design=replace(sample.design, blocks=None))
        table, selection = _moved(table, selection, whole.thinned(MAX_FITTING_ROWS))
    if settings.spreads_jumps:
        terms = place_jumps(table, table.decode(selection.keys), share)
        restart(table, selection, terms)
    stabilise(selection, BoxTerms(table, rng, settings))
    expansions = to_expansions(table, selection, sample.marginals)
    findings = weigh_knots(table, selection, sample, expansions)
    return Member(expansions, findings, predicted, draft_knots)


def _start(
    rows: Sample, bases: Sequence[Basis], settings: SolverSettings, capacity: int = 1
) -> tuple[FactorTable, Selection]:
    table = FactorTable(bases, rows)
    constant = table.encode([()])[0]
    heredity = partial(table.heredity, settings.heredity)
    return table, Selection(rows, constant, heredity, settings, capacity)


def _moved(
    table: FactorTable, selection: Selection, rows: Sample
) -> tuple[FactorTable, Selection]:
    """Fit the same terms to other rows."""
    terms = table.decode(selection.keys)
    new_table, new = _start(rows, table.bases, selection.settings, len(terms))
    new.n_tried = selection.n_tried
    restart(new_table, new, terms)
    return new_table, new


def _grow(
    table: FactorTable,
    selection: Selection,
    rng: np.random.Generator,
    settings: MemberSettings,
) -> Selection:
    """Add terms, and move knots before other terms are spent on patching them."""
    dictionary = BoxTerms(table, rng, settings)
    for stage, n_rounds in enumerate(settings.rounds):
        finished = grow_selection(selection, dictionary, n_rounds)
        moved = _polish(table, selection, settings)
        if not stage and (wider := add_family(selection, dictionary)):
            selection = wider
        elif finished and not moved:
            break
    return selection


def _polish(table: FactorTable, selection: Selection, settings: MemberSettings) -> bool:
    """Move knots and drop the terms that this makes useless. Tell if any knot moved."""
    is_free = settings.moves_knots and not selection.is_exact
    moved = is_free and move_knots(table, selection)
    if moved:
        selection.prune()
    return moved
