"""How inputs depend on one another, whatever their marginals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from .constraints import Constraint
from .copula import Copula
from .empirical_copula import EmpiricalCopula
from .gaussian_copula import GaussianCopula
from .marginals import Marginal


class Dependence(NamedTuple):
    """The defaults are those of independent inputs.

    Attributes
    ----------
    correlation : ndarray of shape (n_inputs, n_inputs) or None
        That of the normal scores.
    constraints : tuple of Constraint
        What every point obeys.
    samples : tuple of pairs
        Rising columns that neither of those involves, and their ranks in a sample.
    n_rows : int or None
        The size of the sample from which the distribution is known, if it is.
    """

    correlation: np.ndarray | None = None
    constraints: tuple[Constraint, ...] = ()
    samples: tuple[tuple[np.ndarray, np.ndarray], ...] = ()
    n_rows: int | None = None

    def beside(self, other: "Dependence", is_kept: np.ndarray) -> "Dependence":
        """Add the dependence that ``other`` has among some further inputs."""
        correlation, identity = other.correlation, np.eye(len(is_kept))
        if correlation is not None:
            own = identity if self.correlation is None else self.correlation
            correlation = np.where(np.outer(is_kept, is_kept), correlation, own)
        rules = [c for c in other.constraints if is_kept[[*c.columns.values()]].all()]
        samples = [(j[is_kept[j]], ranks[:, is_kept[j]]) for j, ranks in other.samples]
        sizes = [own.n_rows for own in (self, other) if own.n_rows]
        return Dependence(
            self.correlation if correlation is None else correlation,
            (*self.constraints, *rules),
            (*self.samples, *(own for own in samples if len(own[0]) > 1)),
            min(sizes if is_kept.any() else sizes[:1], default=None),
        )

    def copulas(self, marginals: Sequence[Marginal]) -> tuple[Copula, ...]:
        """Part the dependent inputs into groups that are independent."""
        identity = np.eye(len(marginals))
        correlation = identity if self.correlation is None else self.correlation
        # A fixed input tells nothing of the others.
        varies = np.array([m.support[0] < m.support[1] for m in marginals], dtype=bool)
        correlation = np.where(np.outer(varies, varies), correlation, identity)
        links = correlation != identity
        for constraint in self.constraints:
            links[np.ix_(*[[*constraint.columns.values()]] * 2)] = True
        found: list[Copula] = []
        for own in linked_groups(links):
            rules = [c for c in self.constraints if min(c.columns.values()) in own]
            matrix = correlation[np.ix_(own, own)]
            found.append(GaussianCopula(own, marginals, matrix, rules))
        found += [EmpiricalCopula(own, marginals, ranks) for own, ranks in self.samples]
        return tuple(found)


INDEPENDENT = Dependence()


def linked_groups(links: np.ndarray) -> list[np.ndarray]:
    """Return the sets of inputs that a matrix of flags connects."""
    is_linked = links.any(axis=0) | links.any(axis=1)
    if not is_linked.any():
        return []
    labels = connected_components(links, directed=False)[1]
    return [np.flatnonzero(labels == k) for k in np.unique(labels[is_linked])]
