"""The paper's six methods, and the data that they are run on."""

from typing import Any, NamedTuple

import numpy as np

from sktreepce import PCERegressor, SSERegressor, TreePCERegressor
from sktreepce.datasets import Problem

_N_TEST = 20_000


class Trial(NamedTuple):
    """A problem's training and test rows, and the mesh that trees are given."""

    problem: Problem
    train: tuple[np.ndarray, np.ndarray]
    test: tuple[np.ndarray, np.ndarray]
    n_cells: int

    @classmethod
    def draw(
        cls, problem: Problem, n_rows: int, n_cells: int, seed: int = 0
    ) -> "Trial":
        """Sample a problem. The mesh cuts each input into ``n_cells`` equal parts."""
        train, test = problem.sample(n_rows, seed), problem.sample(_N_TEST, 1000 + seed)
        return cls(problem, train, test, n_cells)

    def fit(self, method: str, degree: int, **options: Any) -> Any:
        """Fit "PCE", "SSE" or "Tree-PCE", each of which may start with "Sparse "."""
        family = method.removeprefix("Sparse ")
        model = {
            "PCE": PCERegressor(),
            "SSE": SSERegressor(prune=False),
            "Tree-PCE": TreePCERegressor(
                thresholds=self.n_cells - 1, refine_thresholds=False, criterion="tse"
            ),
        }[family]
        model.set_params(
            solver="lstsq" if family == method else "lars",
            distributions=self.problem.distributions,
            **{"degree" if family == "PCE" else "p_loc": degree},
            **options,
        )
        return model.fit(*self.train)

    def test_error(self, model: Any) -> float:
        """Return the relative TSE on the test rows, which is 1 - R²."""
        return float(1 - model.score(*self.test))


def split_nodes(model: Any) -> np.ndarray:
    """Return the inner nodes of a fitted tree, in the order of their splits."""
    left = model.tree_.children_left
    return np.argsort(left)[model.get_n_leaves() :]
