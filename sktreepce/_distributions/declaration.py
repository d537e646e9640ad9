"""What a user has stated of the inputs, before it is matched with any columns."""

from collections import Counter
from typing import Any

import numpy as np
from scipy import stats

from .openturns import dependence_of, is_openturns


class Declaration:
    """The fields of `InputDistribution`, which is what checks them.

    Attributes
    ----------
    _samples : tuple of pairs
        Positions among the marginals, and rows of those inputs' values or ranks.
    _n_rows : int or None
        The size of the sample from which the distribution is known, if it is.
    _is_observed : bool
        Whether the marginals are those of that sample, which need not hold the runs.
    _is_partial : bool
        Whether the inputs that it leaves out keep their dependence among themselves.
    """

    _samples: tuple[tuple[list[int], np.ndarray], ...] = ()
    _n_rows: int | None = None
    _is_observed, _is_partial = False, False

    def __init__(
        self, marginals: Any, *, correlation: Any = None, constraint: Any = None
    ) -> None:
        self.marginals = marginals
        self.correlation = correlation
        self.constraint = constraint

    @property
    def _states_dependence(self) -> bool:
        return self.correlation is not None or bool(self.constraint or self._samples)


def as_declaration(distributions: Any) -> Declaration:
    """Return any form of ``distributions`` as one of these."""
    if isinstance(distributions, Declaration):
        return distributions
    found = Declaration(distributions)
    if is_openturns(distributions):
        found.correlation, found._samples = dependence_of(distributions)
        found._n_rows = min((len(rows) for _, rows in found._samples), default=None)
    return found


def observed_marginal(column: np.ndarray) -> Any:
    """Return the entry that gives a column's values their frequencies."""
    shares = {value: n / len(column) for value, n in Counter(column.tolist()).items()}
    if column.dtype == object:
        return shares
    return stats.rv_discrete(values=([*shares], [*shares.values()]))


def marginals_of(distributions: Any) -> Any:
    """Return the part of ``distributions`` that describes each input on its own."""
    is_joint = isinstance(distributions, Declaration)
    return distributions.marginals if is_joint else distributions
