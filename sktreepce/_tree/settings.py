"""The settings of a tree that its estimator does not expose."""

from dataclasses import dataclass

from .._solvers.settings import DEFAULTS, SolverSettings


@dataclass(frozen=True)
class TreeSettings:
    """How a tree is pruned and shrunk, when its splits are judged on held-out rows.

    Attributes
    ----------
    solver : SolverSettings
        Those of each box's fit.
    trial_factor : float
        A split within this factor of its parent's risk is tried one level deeper.
    negligible_risk : float
        A leaf with less than this share of the tree's risk is not worth a search.
    pools_thresholds : bool
        Whether splits whose gaps overlap are moved to one place.
    max_ramp_terms : int
        Splits between levels become ramps until there are this many terms. Each ramp on
        a leaf about doubles them, and indices cost their square.
    accurate : float
        A tree with a smaller relative error is not shrunk; it moves no index by 0.002.
    tries_trend, undoes_splits : bool
        Whether the process may be divided by a trend, and may undo splits.
    max_new_splits : int
        The most splits that it adds.
    """

    solver: SolverSettings = DEFAULTS
    # Tuned.
    trial_factor: float = 1.1
    negligible_risk: float = 2e-3
    pools_thresholds: bool = True
    max_ramp_terms: int = 5000
    accurate: float = 1e-6
    tries_trend: bool = True
    undoes_splits: bool = True
    max_new_splits: int = 4
