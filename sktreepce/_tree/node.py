"""The mutable nodes of a tree that is still growing."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._model.expansion import Box
from .._solvers.local import LocalFit
from .._solvers.uncertainty import Uncertainty


@dataclass(eq=False)
class Node:
    """A rectangle with its rows, its own expansion and, perhaps, a split."""

    box: Box
    rows: np.ndarray
    depth: int
    fit: LocalFit
    split: "Split | None" = None
    uncertainty: Uncertainty | None = None

    def walk(self) -> Iterator["Node"]:
        """Yield the nodes below and including this one, parents first."""
        waiting = [self]
        while waiting:
            node = waiting.pop()
            yield node
            if node.split:
                waiting += node.split.children


@dataclass(eq=False)
class Split:
    """Two children. Any threshold with ``gap[0] < t <= gap[1]`` gives the same rows.

    ``penalty`` multiplies the children's risk, to allow for the search that found them.
    If ``is_ramp``, the prediction passes from one child to the other across the gap.
    """

    feature: int
    threshold: float
    gap: tuple[float, float]
    children: tuple[Node, Node]
    penalty: float = 1.0
    is_ramp: bool = False

    @property
    def tse(self) -> float:
        """Training error of the children."""
        return sum(child.fit.tse for child in self.children)

    @property
    def risk(self) -> float:
        """Estimate of the children's error on new data."""
        return self.penalty * sum(child.fit.risk for child in self.children)
