"""The heuristics, and the replacements that switch each one off."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from sktreepce._tree.splitter import Splitter

TREE, SUM = ("TreePCE",), ("TreePCESum",)
BOTH = TREE + SUM


class Heuristic(NamedTuple):
    """The models that use it, and the names in ``sktreepce`` to replace, with what."""

    models: tuple[str, ...]
    replacements: dict[str, Any]


def _nothing(*_: Any) -> None:
    return None


def _zero(*_: Any) -> float:
    return 0.0


HEURISTICS = {
    "heredity": Heuristic(
        BOTH, {"_solvers.penalties._EXPECTED": 1, "_solvers.penalties._UNEXPECTED": 1}
    ),
    "variance_inflation": Heuristic(BOTH, {"_solvers.penalties._MAX_INFLATION": 1}),
    "null_penalty": Heuristic(BOTH, {"_solvers.selection.NULL_PENALTY": 0}),
    "families": Heuristic(BOTH, {"_solvers.stepwise._FAMILY_LEVEL": -1}),
    "size_between_rows": Heuristic(
        BOTH,
        {
            "_solvers.forward.stabilise": _nothing,
            "_ensemble.mars.member.stabilise": _nothing,
        },
    ),
    "alias_check": Heuristic(BOTH, {"_solvers.levels.AliasCheck._is_aliased": _zero}),
    "steady_degrees": Heuristic(
        BOTH, {"_solvers.extrapolation._TOLERATED_SWING": 1e100}
    ),
    "trusted_range": Heuristic(
        BOTH, {"_solvers.extrapolation._TOLERATED_ERROR": 1e100}
    ),
    "joined_levels": Heuristic(
        TREE, {"_solvers.local.LocalFitter._joins_some_levels": _zero}
    ),
    "warp_trials": Heuristic(BOTH, {"_solvers.warping._MIN_ROWS": np.inf}),
    "slope_penalty": Heuristic(TREE, {"_solvers.forward.slope_factor": _zero}),
    "relaxed_search": Heuristic(TREE, {"_solvers.forward._RELAXED_SHARE": 0}),
    "ridge_average": Heuristic(TREE, {"_solvers.local._ACCURATE": np.inf}),
    "extra_shrinkage": Heuristic(
        TREE, {"_solvers.bayesian_ridge._EXTRA_SHRINKAGE": [1]}
    ),
    "unseen_inputs": Heuristic(
        TREE, {"_tree.shortlist.ShortlistSplitter._child": Splitter._child}
    ),
    "skip_slight_leaves": Heuristic(TREE, {"_tree.grower._NEGLIGIBLE_RISK": 0}),
    "level_error": Heuristic(TREE, {"_solvers.local.LEVEL_WEIGHT": 0}),
    "shortlist": Heuristic(TREE, {"_tree.shortlist._N_SHORTLISTED": 1}),
    "skip_large_leaves": Heuristic(TREE, {"_tree.shortlist._MANY_TERMS": np.inf}),
    "hand_over": Heuristic(TREE, {"_tree.shortlist._HAND_OVER_GAIN": 1e100}),
    "pooled_thresholds": Heuristic(
        TREE, {"_estimators.tree_pce.pool_thresholds": _nothing}
    ),
    "trial_splits": Heuristic(TREE, {"_tree.grower._PLATEAU": 1}),
    "shrunk_leaves": Heuristic(TREE, {"_estimators.tree_pce.shrink_leaves": _nothing}),
    "trend": Heuristic(TREE, {"_gaussian_process.hierarchical.find_trend": _nothing}),
    "splits_of_shrinkage": Heuristic(TREE, {"_tree.shrinkage._MAX_NEW_SPLITS": 0}),
    "undone_splits": Heuristic(
        TREE, {"_tree.shrinkage._Shrinker._pruned": lambda _, state: state}
    ),
    "ramps": Heuristic(TREE, {"_tree.pooling._MAX_RAMP_TERMS": 0}),
    "gaussian_process": Heuristic(
        SUM, {"_ensemble.stacks.fit_gaussian_processes": lambda *_: []}
    ),
    "process_thresholds": Heuristic(SUM, {"_ensemble.mars.consensus._MAX_FIRM": 0}),
    "distillation": Heuristic(
        SUM, {"_ensemble.stacks.Stacks.train_networks": _nothing}
    ),
    "sharpened_cuts": Heuristic(
        SUM, {"_ensemble.mars.box_terms.sharpen_cut": lambda *given: given[3].threshold}
    ),
    "moved_knots": Heuristic(SUM, {"_ensemble.mars.member.move_knots": _nothing}),
    "spread_jumps": Heuristic(
        SUM, {"_ensemble.mars.member.place_jumps": lambda table, terms, share: terms}
    ),
    "gap_error": Heuristic(SUM, {"_ensemble.stacks.gap_error": _zero}),
    "misplaced_rows": Heuristic(
        SUM, {"_ensemble.mars.bagging.rows_apart": lambda *_: -1}
    ),
    "single_expansion": Heuristic(SUM, {"_ensemble.grower._DECISIVE": 1e100}),
}


@contextmanager
def switched_off(name: str | None) -> Iterator[None]:
    """Do without one heuristic, or with None without none, in this process."""
    with ExitStack() as stack:
        for target, value in HEURISTICS[name].replacements.items() if name else ():
            stack.enter_context(patch(f"sktreepce.{target}", value))
        yield
