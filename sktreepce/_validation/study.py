"""Turn the user's training inputs into checked numbers, with their distributions."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from .._data.design import recognise, sampled_rows, with_exact_levels
from .._data.weights import Weights
from .._distributions.declaration import as_declaration
from .._distributions.joint import JointDistribution
from .._distributions.marginals import Marginal
from .._model.categories import Categories
from .categories import (
    categorical_columns,
    column_values,
    find_labels,
    is_label_marginal,
)
from .data import as_table, check_inputs, feature_names
from .dependence import joint_distribution, resolve_dependence
from .distributions import marginal_entries, named_marginal, resolve_marginals
from .label_ranks import order_levels
from .weights import weighed_rows


class Inputs(NamedTuple):
    """Training inputs, in which a category's column holds positions in its labels.

    ``given`` has their numbers in the user's table, unless they are all in place.
    """

    X: np.ndarray
    marginals: tuple[Marginal, ...]
    categories: Categories
    distributions: Any
    weights: Weights = None
    given: np.ndarray | None = None

    @property
    def numbers(self) -> np.ndarray:
        """The number of each row in the user's table."""
        return np.arange(len(self.X)) if self.given is None else self.given

    @property
    def order(self) -> np.ndarray | slice:
        """What puts the rows back in the user's order."""
        return slice(None) if self.given is None else np.argsort(self.given)

    def weighed(self, y: np.ndarray) -> tuple["Inputs", np.ndarray]:
        """Return the rows that are fitted to some outputs, and their outputs."""
        rows, weights = weighed_rows(self.X, y, self.weights)
        given = self.given if isinstance(rows, slice) else self.numbers[rows]
        return self._replace(X=self.X[rows], weights=weights, given=given), y[rows]

    def ranked(self, outputs: np.ndarray) -> "Inputs":
        """Order the labels by their effect on some outputs, given as rows."""
        labels = self.categories.labels
        if not labels:
            return self
        counts = {j: len(own) for j, own in labels.items()}
        orders, optimism = order_levels(
            self.X, outputs, self.weights, counts, recognise(self.X)
        )
        X, marginals, ranked = self.X.copy(), list(self.marginals), {}
        for j, order in orders.items():
            X[:, j] = np.argsort(order)[X[:, j].astype(np.intp)]
            marginals[j] = marginals[j].reordered(order)  # type: ignore[attr-defined]
            ranked[j] = tuple(labels[j][code] for code in order)
        categories = Categories(ranked, optimism)
        return self._replace(X=X, marginals=tuple(marginals), categories=categories)

    def joint(self, names: Sequence[str]) -> JointDistribution:
        """Return the distribution under which a fit to these inputs is analysed."""
        declared, labels = as_declaration(self.distributions), self.categories.labels
        marginals, X = self.marginals, self.X[sampled_rows(self.X)]
        if declared._is_observed:
            entries = enumerate(marginal_entries(declared, names))
            marginals = tuple(
                named_marginal(entry, X[:, j], names[j], labels.get(j))
                for j, entry in entries
            )
        dependence = resolve_dependence(declared, names, labels)
        return joint_distribution(marginals, dependence, X)


def read_inputs(
    estimator: BaseEstimator, X: Any, distributions: Any, categorical_features: Any
) -> Inputs:
    """Check a training table, and note its columns on the estimator."""
    labels = {}
    if (table := as_table(estimator, X, reset=True)) is not None:
        names = feature_names(estimator)
        entries = marginal_entries(distributions, names)
        labels = {
            j: find_labels(
                column_values(table, j), names[j], is_label_marginal(entries[j])
            )
            for j in categorical_columns(categorical_features, table, entries, names)
        }
    numbers = with_exact_levels(check_inputs(estimator, X, reset=True, labels=labels))
    marginals, numbers = resolve_marginals(
        distributions, numbers, feature_names(estimator), labels
    )
    return Inputs(numbers, marginals, Categories(labels), distributions)
