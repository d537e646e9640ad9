"""Indices in SALib's layout."""

from itertools import combinations
from typing import Any

import numpy as np

from .indices import data_frame


class SALibResult(dict[str, np.ndarray]):
    """Arrays under the keys of SALib's ``sobol.analyze``.

    Attributes
    ----------
    problem : dict
        The inputs' ``num_vars`` and ``names``, and any ``groups``.
    """

    def __init__(self, arrays: dict[str, np.ndarray], problem: dict[str, Any]) -> None:
        super().__init__(arrays)
        self.problem = problem

    def to_df(self) -> list[Any]:
        """Return the tables that SALib's plotting functions take.

        Returns
        -------
        list of pandas.DataFrame
            The total indices, the first-order ones, and any second-order ones.
        """
        names = list(dict.fromkeys(self.problem.get("groups", self.problem["names"])))
        frames = [
            data_frame(names, {key: self[key] for key in (order, f"{order}_conf")})
            for order in ("ST", "S1")
        ]
        if "S2" in self:
            above = np.triu_indices(len(names), 1)
            columns = {key: self[key][above] for key in ("S2", "S2_conf")}
            frames.append(data_frame(list(combinations(names, 2)), columns))
        return frames
