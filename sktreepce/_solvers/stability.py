"""Drop the terms that are small on the rows and large between them.

A least-squares fit is only as good between its rows as their Gram matrix is close to
that of the inputs' laws (Cohen, Davenport and Leviatan, 2013). Where it is not, terms
can be huge and cancel on every row, held-out ones included.
"""

import numpy as np

from .selection import Selection
from .stepwise import Dictionary

# How many times its mean square on the rows a term may have between them,
_SWELLING = 5.0
# plus this share of the fit's mean squared residual, and this one of the output's.
_RESIDUAL_SHARE = 1.0
_NEGLIGIBLE = 1e-3
# Dependent inputs leave most of their box without runs, and new runs avoid it too.
_DEPENDENT_LENIENCE = 1e5
# Terms may cancel this much of their mean squares, which costs a variance nine digits.
_MAX_CANCELLED = 3e9


def stabilise(selection: Selection, dictionary: Dictionary) -> None:
    """Drop, worst first, the terms that add too much between the rows.

    What a term adds is the change of the fit when the others are refitted without it.
    """
    n_rows, gram = len(selection.y), dictionary.gram(selection.keys)
    lenience = _DEPENDENT_LENIENCE if selection.sample.is_dependent else 1.0
    duals = np.linalg.inv(selection.triangle())
    between = duals.T @ gram @ duals / lenience
    uncancelled = (duals.T * np.diag(gram)) @ duals
    # No more of a term can be wrong than held-out rows show, unless they share levels.
    on_levels = dictionary.inputs(selection.keys) @ selection.sample.design.stepped
    doubt = np.where(on_levels, np.inf, np.sum(selection.loo_errors**2))
    projections, tse = (
        selection.q @ selection.y,
        selection.residual @ selection.residual,
    )
    # Held-out rows have already shown, and paid for, this much swelling.
    expected = (n_rows / max(n_rows - selection.size, 1)) ** 2
    kept = np.ones(selection.size, dtype=bool)
    while kept.sum() > 1:
        terms = np.flatnonzero(kept)[1:]
        units = duals[terms] / np.linalg.norm(duals[terms], axis=1, keepdims=True)
        on_rows = (units @ projections) ** 2
        suspect = np.minimum(on_rows, doubt[terms])
        sizes = suspect * np.einsum("ij,ij->i", units @ between, units)
        allowed = expected * (_SWELLING * suspect + _RESIDUAL_SHARE * tse) / n_rows
        gross = on_rows * np.einsum("ij,ij->i", units @ uncancelled, units)
        unstable = (sizes > allowed + _NEGLIGIBLE) | (gross > _MAX_CANCELLED)
        if not unstable.any():
            break
        # Terms that cancel are all unstable, and are mended by losing any one of them.
        worst = int(np.argmin(np.where(unstable, on_rows / (sizes + 1e-30), np.inf)))
        kept[terms[worst]] = False
        tse += on_rows[worst]
        duals -= np.outer(duals @ units[worst], units[worst])
    if not kept.all():
        selection.keep(kept)
