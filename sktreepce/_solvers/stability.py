"""Drop the terms that are small on the rows and large between them.

A least-squares fit is only as good between its rows as their Gram matrix is close to
that of the inputs' distributions (Cohen, Davenport and Leviatan, 2013). Where it is
not, terms can be huge and cancel on every row, held-out ones included.
"""

import numpy as np

from .selection import Selection
from .stepwise import Dictionary

# Tuned: between the rows a term may have this many times its mean square on them, plus
# the fit's mean squared residual, plus the second share of the output's variance.
_SWELLING, _NEGLIGIBLE = 5.0, 1e-3
# Tuned: dependent inputs leave most of their box empty, and new runs avoid it too.
_DEPENDENT_LENIENCE = 1e5
# Rounding: terms that cancel this much of their squares cost a variance nine digits.
_MAX_CANCELLED = 3e9


def stabilise(selection: Selection, dictionary: Dictionary) -> None:
    """Drop the terms that add too much between the rows.

    What a term adds is the change of the fit when it joins the terms of lower degree.
    """
    if not selection.settings.stabilises:
        return
    sample, keys, n_rows = selection.sample, selection.keys, len(selection.y)
    gram, triangle = dictionary.gram(keys), selection.triangle()
    lenience = _DEPENDENT_LENIENCE if sample.is_dependent else 1.0
    # No more of a term can be wrong than held-out rows show, unless they share levels.
    on_levels = dictionary.inputs(keys) @ sample.design.stepped
    uncertainty = np.where(on_levels, np.inf, np.sum(selection.loo_errors**2))
    projections, tse = selection.q @ selection.y, selection.tse
    # Held-out rows have already shown, and paid for, this much swelling.
    expected = (n_rows / max(n_rows - selection.size, 1)) ** 2

    order = np.argsort(dictionary.degrees(keys), kind="stable")
    while True:
        q, r = np.linalg.qr(triangle[:, order])
        # Column k holds the coefficients of the unit direction that term k adds.
        steps, on_rows = np.linalg.inv(r), (projections @ q) ** 2
        suspect = np.minimum(on_rows, uncertainty[order])
        swelling = np.sum(steps * (gram[np.ix_(order, order)] @ steps), axis=0)
        if sample.weights is not None:
            # A term may be large where the rows are light, and yet well known there.
            sizes = np.sum(sample.unwhiten(selection.q.T @ q) ** 2, axis=0)
            swelling /= np.maximum(sizes, 1.0)
        allowed = expected * (_SWELLING * suspect + tse) / n_rows
        unstable = suspect * swelling / lenience > allowed + _NEGLIGIBLE
        unstable |= on_rows * (np.diag(gram)[order] @ steps**2) > _MAX_CANCELLED
        if not unstable[1:].any():
            break
        # From the top, so that no higher term has to stand in for a lower one.
        order = np.delete(order, np.flatnonzero(unstable)[-1])
    if len(order) < selection.size:
        selection.keep(np.isin(np.arange(selection.size), order))
