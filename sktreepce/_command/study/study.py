"""The runs of a table, checked and ready to be fitted."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._data.weights import Weights, weights_of
from ..._diagnostics.copulas import Group
from ..tables.columns import Source


@dataclass(eq=False)
class Study:
    """Inputs and outputs of all the runs, of which ``done`` flags those to fit.

    Attributes
    ----------
    columns : list of ndarray
        Each input's numbers, or its labels as objects; NaN or None in a gap.
    outputs : ndarray of shape (n_runs, n_outputs)
        With NaN in a gap.
    distributions : list
        Each input's entry of ``distributions``.
    left_out : dict of str to str
        The columns that were set aside unasked, and why.
    faults, cautions : list of str
        What is likely to spoil the results, and what limits them.
    correlation, constraints : dict of dict, list of str
        As they were declared.
    groups : list of Group
        The inputs whose dependence is estimated from the runs.
    weights : ndarray of shape (n_runs,) or None
        The runs' relative precisions.
    is_blank : ndarray of shape (n_runs,)
        Flags the runs whose outputs' cells are all empty.
    """

    title: str
    source: Source
    names: list[str]
    columns: list[np.ndarray]
    output_names: list[str]
    outputs: np.ndarray
    done: np.ndarray
    marginals: list[Any]
    units: dict[str, str]
    left_out: dict[str, str]
    notes: list[str]
    faults: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    correlation: dict[str, dict[str, float]] = field(default_factory=dict)
    constraints: list[str] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)
    weights: Weights = None
    is_blank: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def categorical(self) -> list[int]:
        """The positions of the inputs that are labels."""
        return [j for j, x in enumerate(self.columns) if x.dtype == object]

    @property
    def X(self) -> np.ndarray:
        """The inputs of the runs that are fitted."""
        return np.column_stack(self.columns)[self.done]

    @property
    def Y(self) -> np.ndarray:
        """Their outputs."""
        return self.outputs[self.done]

    @property
    def done_weights(self) -> Weights:
        """Their weights."""
        return weights_of(self.weights, self.done)

    @property
    def is_under_way(self) -> np.ndarray:
        """Flag the runs at the table's end whose outputs are still blank."""
        return np.logical_and.accumulate(self.is_blank[::-1])[::-1]

    def crashed(self, labels: dict[str, tuple[Any, ...]]) -> np.ndarray:
        """Return the inputs of the runs that gave no result, where those are known."""
        return np.column_stack(self.columns)[~self.done & self.is_placed(labels)]

    @property
    def codes(self) -> np.ndarray:
        """Their inputs, with a number for each label."""
        own = (x[self.done] for x in self.columns)
        return np.column_stack(
            [
                np.unique(x, return_inverse=True)[1] if x.dtype == object else x
                for x in own
            ]
        ).astype(np.float64)

    def is_placed(self, labels: dict[str, tuple[Any, ...]]) -> np.ndarray:
        """Flag the runs, failed or not, whose inputs are numbers or known labels."""
        flags = [
            [own in labels[name] for own in x] if name in labels else np.isfinite(x)
            for name, x in zip(self.names, self.columns, strict=True)
        ]
        return np.asarray(np.all(flags, axis=0))

    def titled(self, name: str) -> str:
        """Return a column's name with its unit."""
        return f"{name} [{unit}]" if (unit := self.units.get(name)) else name
