"""The heuristics, and the replacements that switch each one off."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from sktreepce import FieldPCERegressor, RegimePCERegressor, TreePCESumRegressor
from sktreepce._model.link import NO_LINK
from sktreepce._tree.splitter import Splitter

# The models of a heuristic. Its own comes first, and then those that build on it.
TREE, REGIME, FIELD = ("TreePCE",), ("RegimePCE",), ("FieldPCE",)
SUM = ("TreePCESum", *REGIME, *FIELD)
ALL = TREE + SUM


class Heuristic(NamedTuple):
    """The models that use it, and the names in ``sktreepce`` to replace, with what."""

    models: tuple[str, ...]
    replacements: dict[str, Any]


def _nothing(*_: Any) -> None:
    return None


def _zero(*_: Any) -> float:
    return 0.0


def _sum(**changes: Any) -> Heuristic:
    """Change the settings of the sums, those of a field's components included."""
    own, shared = TreePCESumRegressor._settings, FieldPCERegressor._settings
    shared = replace(shared, sums=replace(shared.sums, **changes))
    return Heuristic(
        SUM,
        {
            "TreePCESumRegressor._settings": replace(own, **changes),
            "FieldPCERegressor._settings": shared,
        },
    )


def _rule(**changes: Any) -> Heuristic:
    rule = replace(RegimePCERegressor._rule, **changes)
    return Heuristic(REGIME, {"RegimePCERegressor._rule": rule})


def _field(**changes: Any) -> Heuristic:
    settings = replace(FieldPCERegressor._settings, **changes)
    return Heuristic(FIELD, {"FieldPCERegressor._settings": settings})


def _regime(name: str, value: Any) -> Heuristic:
    return Heuristic(REGIME, {f"_regimes.{name}": value})


HEURISTICS = {
    "heredity": Heuristic(
        ALL, {"_solvers.penalties._EXPECTED": 1, "_solvers.penalties._UNEXPECTED": 1}
    ),
    "variance_inflation": Heuristic(ALL, {"_solvers.penalties._MAX_INFLATION": 1}),
    "null_penalty": Heuristic(ALL, {"_solvers.selection.NULL_PENALTY": 0}),
    "families": Heuristic(ALL, {"_solvers.stepwise._FAMILY_LEVEL": -1}),
    "size_between_rows": Heuristic(
        ALL,
        {
            "_solvers.forward.stabilise": _nothing,
            "_ensemble.mars.member.stabilise": _nothing,
        },
    ),
    "alias_check": Heuristic(ALL, {"_solvers.levels.AliasCheck._is_aliased": _zero}),
    "steady_degrees": Heuristic(
        ALL, {"_solvers.extrapolation._TOLERATED_SWING": 1e100}
    ),
    "trusted_range": Heuristic(ALL, {"_solvers.extrapolation._TOLERATED_ERROR": 1e100}),
    "joined_levels": Heuristic(
        TREE, {"_solvers.local.LocalFitter._joins_some_levels": _zero}
    ),
    "warp_trials": Heuristic(ALL, {"_solvers.warping._MIN_ROWS": np.inf}),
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
    "gaussian_process": _sum(has_process=False),
    "process_thresholds": _sum(process_jumps=False),
    "networks": _sum(network_range=(0.0, 0.0)),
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
    "single_expansion": Heuristic(SUM[:2], {"_ensemble.grower._DECISIVE": 1e100}),
    "links": _regime("transforms._links", lambda *_: []),
    "search_in_logs": _regime("assembly.search_links", lambda *_: [NO_LINK]),
    "directions": _regime("transforms.find_directions", lambda *given: ([], given[4])),
    "profiles": Heuristic(
        REGIME, {"_regimes.experts._SHARP": 0, "_regimes.experts._SHARPER": np.inf}
    ),
    "forked_directions": _regime("projection_pursuit._forks", lambda *_: []),
    "boundary_search": _regime("partition.propose_formulas", lambda *_: []),
    "round_coefficients": _regime("partition.Partitioner._round", _nothing),
    "refined_boundaries": _regime("partition.Partitioner._refine", _nothing),
    "plateaus": _regime("assembly.find_plateaus", lambda *_: []),
    "finished_base": _regime("choice.ChoiceRule.contends", _nothing),
    "screening": _regime(
        "choice.ChoiceRule.screen", lambda _, plan: (True, plan.split_error < np.inf)
    ),
    "clear_jumps": _rule(clear=0.0),
    "stacked_candidates": _rule(min_weight=0.51),
    "parsimony": _rule(left=1.0),
    "rotation": _field(rotates=False),
    "second_hard_component": _field(n_hard=1),
    "own_processes": _field(n_own=0),
}


@contextmanager
def switched_off(name: str | None) -> Iterator[None]:
    """Do without one heuristic, or with None without none, in this process."""
    with ExitStack() as stack:
        for target, value in HEURISTICS[name].replacements.items() if name else ():
            stack.enter_context(patch(f"sktreepce.{target}", value))
        yield
