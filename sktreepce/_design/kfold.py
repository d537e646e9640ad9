"""The cross-validation splitter for structured designs."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.model_selection import BaseCrossValidator, KFold
from sklearn.utils.validation import check_consistent_length

from .._data.design import distinct_rows, is_small_grid, recognise, with_exact_levels
from .._data.folds import Fold, deal
from .._diagnostics.caveats import MORE_ERROR, ONE_AT_A_TIME, few_levels_held
from .._diagnostics.levels import describe_gaps
from .._runtime.naming import PublicType
from .._validation.categories import holds_labels
from .._validation.parameters import check_integer, is_integer
from .._validation.running import draw_seed

# Withholding levels leaves at least this share of the rows: enough for the two inner
# levels of ten inputs, as in a Morris design.
_LEAST_KEPT = 0.2


class DesignKFold(BaseCrossValidator, metaclass=PublicType):
    """K-fold splitter whose held-out rows are as new as fresh runs would be.

    On a grid, a sweep or a table with several rows a run, an ordinary fold's rows have
    relatives in the training set, and any model looks better than it is. This splitter
    reads the design from ``X``, and suits any regressor:

    - On a random design it is shuffled :class:`~sklearn.model_selection.KFold`.
    - Repeated runs share a fold, and so do rows that share most of their coordinates:
      the time steps of a run, a Saltelli block, a Morris trajectory.
    - If inputs take levels chosen in advance, each fold also withholds some of their
      inner levels from its training rows.

    Each row is tested once. It warns if the design cannot reveal part of the error.

    Parameters
    ----------
    n_splits : int, default=5
        Number of folds, at least 2.
    random_state : int or RandomState, default=None
        Deals the folds. None gives the same folds every time.

    Notes
    -----
    Withholding a level doubles a gap, which raises the estimate. On a coarse grid it is
    still often too low, since no fold sees what happens only between the levels.

    Examples
    --------
    Ordinary folds hide how badly a forest does between the levels of a grid.

    >>> import numpy as np
    >>> from sklearn.ensemble import ExtraTreesRegressor
    >>> from sklearn.model_selection import KFold, cross_val_predict
    >>> from sktreepce import DesignKFold
    >>> X = np.mgrid[0:1:8j, 0:1:30j].reshape(2, -1).T
    >>> y = np.sin(12 * X[:, 0])
    >>> forest = ExtraTreesRegressor(20, random_state=0)
    >>> for cv in KFold(shuffle=True, random_state=0), DesignKFold():
    ...     errors = y - cross_val_predict(forest, X, y, cv=cv)
    ...     print(errors.var() / y.var() > 0.1)
    False
    True
    """

    def __init__(self, n_splits: int = 5, *, random_state: Any = None) -> None:
        self.n_splits = check_integer("n_splits", n_splits, 2)
        self.random_state = random_state

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds.

        Parameters
        ----------
        X, y, groups : object
            Ignored.

        Returns
        -------
        int
            ``n_splits``.
        """
        return self.n_splits

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the training and test rows of each fold.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The inputs. Columns of text, or of a categorical type, count as categories.
        y : array-like of shape (n_samples,), default=None
            Only its length is checked.
        groups : None
            Ignored, with a warning: the groups are read from ``X``.

        Yields
        ------
        train, test : ndarray of int
            Positions of rows. Those on a withheld level may be in neither.
        """
        if groups is not None:
            message = "DesignKFold ignores groups, and reads the design from X."
            warnings.warn(message, UserWarning, stacklevel=2)
        check_consistent_length(X, y)
        folds, reasons, share = self._deal(X)
        if ending := few_levels_held(share) or (MORE_ERROR if reasons else None):
            warnings.warn(" ".join([*reasons, str(ending)]), UserWarning, stacklevel=2)
        yield from ((train, test) for train, test in folds)

    def _deal(self, X: Any) -> tuple[list[Fold], list[str], float]:
        """Also return what no fold can show, and the share of levels held out."""
        table, is_number, names = _as_numbers(X)
        first, group = distinct_rows(table)
        design = recognise(table).without_levels(~is_number).take(first)
        if design.is_plain and is_small_grid(table[first]):
            # Fresh draws of a few discrete inputs repeat the old points too.
            first = group = np.arange(len(table))
        n_units = design.n_units(np.arange(len(first)))
        if n_units < self.n_splits:
            units = (
                "distinct rows" if design.blocks is None else "blocks of related rows"
            )
            raise ValueError(
                f"Cannot make n_splits={self.n_splits} folds of {n_units} {units}. "
                "Lower n_splits, or make more runs."
            )

        seed = self.random_state
        seed = seed if is_integer(seed) else draw_seed(seed)
        if design.is_plain:
            plain = KFold(self.n_splits, shuffle=True, random_state=seed)
            folds, share = [Fold(*rows) for rows in plain.split(first)], 1.0
        else:
            rng = np.random.default_rng(seed)
            folds, share = deal(table[first], design, self.n_splits, rng, _LEAST_KEPT)
        reasons = [ONE_AT_A_TIME.message] * design.is_one_at_a_time
        reasons += describe_gaps(table[first], design.stepped, names)
        folds = [Fold(*(np.flatnonzero(np.isin(group, r)) for r in f)) for f in folds]
        return folds, reasons, share


def _as_numbers(X: Any) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Return a finite table, which of its columns were numbers, and their names.

    A column with text or missing values is replaced by the codes of its categories.
    """
    table = np.asarray(X.toarray() if sparse.issparse(X) else X)
    if not table.ndim or not table.size:
        raise ValueError(f"X must be a table with a row for each run; got {X!r}.")
    table = table.reshape(len(table), -1)
    numbers, is_number = np.full(table.shape, np.nan), np.ones(table.shape[1], bool)
    for j, column in enumerate(table.T):
        with suppress(TypeError, ValueError):
            numbers[:, j] = column
        if not np.isfinite(numbers[:, j]).all() or holds_labels(X, j):
            texts = column.astype(str).tolist()
            codes = {text: code for code, text in enumerate(dict.fromkeys(texts))}
            numbers[:, j] = [codes[text] for text in texts]
            is_number[j] = False
    names = getattr(X, "columns", [f"x{j}" for j in range(len(is_number))])
    return with_exact_levels(numbers), is_number, list(map(str, names))
