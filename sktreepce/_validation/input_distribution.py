"""The public statement of the inputs' joint distribution."""

from collections.abc import Sequence
from copy import copy
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from .._diagnostics.copulas import Group, find_groups, gaussian_correlation
from .._distributions.constraints import Inequality
from .._distributions.declaration import Declaration, as_declaration, observed_marginal
from .._model.categories import Categories
from .._runtime.naming import PublicType
from .data import feature_names
from .dependence import (
    check_correlation,
    joint_distribution,
    named_pairs,
    read_correlation,
    resolve_dependence,
    texts_of,
)
from .distributions import declared_marginals, declared_names, marginal_entries
from .study import read_inputs

# With fewer rows, no dependence can be told from chance.
_MIN_ROWS = 10


class InputDistribution(Declaration, metaclass=PublicType):
    """The joint distribution of inputs that are correlated, or that obey constraints.

    It is taken wherever ``distributions`` is. A model is still fitted in the inputs
    themselves, so its thresholds and rules stay readable. Its moments, indices,
    probabilities and suggested runs all follow this distribution.

    Parameters
    ----------
    marginals : list, dict or None
        Each input's own distribution, in any form that ``distributions`` takes.
    correlation : array-like or dict, default=None
        The correlation of the inputs' normal scores, which defines a Gaussian copula:
        a matrix in the order of ``marginals``, or ``{"a": {"b": 0.5}}`` for the pairs
        that have one. It is that of the inputs themselves only if they are normal. A
        Spearman correlation ``r`` corresponds to ``2 sin(pi r / 6)``.
    constraint : str or list of str, default=None
        Inequalities such as ``"x0 + x1 < 0.9"``. They may use numbers, the inputs'
        names, ``+ - * / **``, ``abs``, ``sqrt``, ``exp``, ``log``, ``min``, ``max``,
        ``and`` and ``or``. Put a name in quotes if it has spaces or signs. The
        distribution is cut off where they fail, which also changes the marginals.

    See Also
    --------
    with_distributions : Give a fitted model another distribution.
    shapley_effects : The indices that suit dependent inputs best.

    Examples
    --------
    The correlation nearly doubles the variance of a sum.

    >>> from scipy import stats
    >>> from sktreepce import InputDistribution, PCERegressor, initial_runs
    >>> inputs = InputDistribution(
    ...     {"a": stats.norm(), "b": stats.norm()}, correlation={"a": {"b": 0.8}}
    ... )
    >>> X = initial_runs(inputs, 20)
    >>> model = PCERegressor(distributions=inputs).fit(X, X["a"] + X["b"])
    >>> round(model.sobol_indices_.variance, 1)
    3.6
    """

    def __init__(
        self, marginals: Any, *, correlation: Any = None, constraint: Any = None
    ) -> None:
        if (
            isinstance(marginals, Declaration)
            or as_declaration(marginals)._states_dependence
        ):
            raise ValueError(
                "marginals is a joint distribution already. Pass it as distributions "
                "itself, or give a list of its marginals here."
            )
        given = map(copy, (correlation, constraint))
        super().__init__(marginals, correlation=next(given), constraint=next(given))
        self._check()

    def _check(self) -> None:
        """Check what can be checked before the columns of the runs are known."""
        used = [n for text in texts_of(self.constraint) for n in Inequality(text).names]
        if (pairs := named_pairs(self.correlation)) is not None:
            keys = [*dict.fromkeys(key for pair in pairs for key in pair[:2])]
            used += keys
            if keys and all(isinstance(key, str) for key in keys):
                read_correlation(self.correlation, keys, np.arange(len(keys)))
        elif self.correlation is not None:
            count = max(len(np.atleast_1d(np.array(self.correlation, object))), 2)
            check_correlation(self.correlation, [f"x{j}" for j in range(count)])
        names = declared_names(self.marginals)
        if not (self.constraint and {*used} <= {*names}):
            return
        entries = marginal_entries(self.marginals, names)
        is_whole = pairs is not None or np.shape(self.correlation)[:1] in (
            (),
            (len(names),),
        )
        if is_whole and not any(isinstance(e, Real | str | None) for e in entries):
            marginals, labels = declared_marginals(self.marginals)
            joint_distribution(marginals, resolve_dependence(self, names, labels))

    @classmethod
    def from_sample(cls, X: Any) -> Self:
        """Estimate the distribution of some observed inputs.

        Each input takes the values that it has in the sample, so there are no tails
        beyond them. Inputs that the sample shows to be dependent get a Gaussian copula
        if that passes a test, and otherwise keep the combinations of the rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            At least 10 rows. A frame gives the inputs their names, and its columns of
            labels are categories.

        Returns
        -------
        InputDistribution
            Its ``correlation`` is that of the inputs with a Gaussian copula, or None.
        """
        reader = _Reader()
        codes, _, categories, *_ = read_inputs(reader, X, None, "from_dtype")
        if len(codes) < _MIN_ROWS:
            raise ValueError(
                f"from_sample needs at least {_MIN_ROWS} rows; got {len(codes)}."
            )
        columns = categories.columns(codes)
        marginals: Any = list(map(observed_marginal, columns))
        if hasattr(reader, "feature_names_in_"):
            marginals = dict(zip(feature_names(reader), marginals, strict=True))
        found = cls(marginals)
        estimate(found, codes, categories, find_groups(codes, categories.labels))
        found._is_observed = True
        return found

    def __repr__(self) -> str:
        names = declared_names(self.marginals)
        if self._n_rows:
            return f"<InputDistribution of {names}, from {self._n_rows} rows>"
        stated = {"correlation": self.correlation, "constraint": self.constraint}
        rest = "".join(f", {k}={v!r}" for k, v in stated.items() if v is not None)
        return f"InputDistribution({self.marginals!r}{rest})"


class _Reader(BaseEstimator):
    """Takes note of a table's columns, as an estimator does."""


def estimate(
    declared: Declaration,
    X: np.ndarray,
    categories: Categories,
    groups: Sequence[Group],
) -> None:
    """Give a declaration the dependence that some groups of inputs have in ``X``."""
    columns = categories.columns(X)
    declared.correlation, declared._n_rows = gaussian_correlation(X, groups), len(X)
    declared._samples = tuple(
        (own, np.column_stack([columns[j] for j in own]))
        for own, is_gaussian in groups
        if not is_gaussian
    )
