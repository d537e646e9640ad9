"""Find a row of totals or means by its numbers, whatever its label."""

import numpy as np

# Summaries are among the last rows, and are written to at least a few digits.
_N_LAST, _ROUNDING = 8, 2e-3


def find_summary(table: np.ndarray) -> tuple[int, str] | None:
    """Return a last row that sums or averages those above it, and the word for that."""
    # The centre of a grid is the mean of its other runs, and is a run.
    n_free = sum(len(np.unique(column)) > len(table) / 2 for column in table.T)
    for row in (
        range(max(len(table) - _N_LAST, _N_LAST), len(table)) if n_free > 2 else ()
    ):
        means, widths = (table[:row] / row).sum(axis=0), np.ptp(table[:row], axis=0)
        for word, factor in (("mean", 1), ("sum", row)):
            # The sum of a centred column is small, and so is its rounding.
            slack = _ROUNDING * np.clip(np.abs(means), widths / factor, widths)
            if (np.abs(table[row] / factor - means) <= slack).all():
                return row, word
    return None
