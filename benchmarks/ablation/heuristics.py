"""The heuristics, and the settings that switch each one off."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields, is_dataclass, replace
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

import sktreepce
from sktreepce._regimes.choice import ChoiceRule

# The models of a heuristic. Its own comes first, and then those that build on it.
TREE, REGIME, FIELD = ("TreePCE",), ("RegimePCE",), ("FieldPCE",)
SUM = ("TreePCESum", *REGIME, *FIELD)
ALL = TREE + SUM


class Heuristic(NamedTuple):
    """The models that use it, and the values of the settings that switch it off."""

    models: tuple[str, ...]
    changes: dict[str, Any]


def _off(models: tuple[str, ...], **changes: Any) -> Heuristic:
    return Heuristic(models, changes)


class _DraftOnly(ChoiceRule):
    def contends(self, errors: np.ndarray, has_regimes: bool) -> bool:
        return False


class _Unscreened(ChoiceRule):
    def screen(self, estimate: float, *others: float) -> bool:
        return estimate < np.inf


HEURISTICS = {
    "heredity": _off(ALL, heredity=(1.0, 1.0)),
    "variance_inflation": _off(ALL, max_inflation=1.0),
    "null_penalty": _off(ALL, null_penalty=0.0),
    "families": _off(ALL, family_level=-1.0),
    "size_between_rows": _off(ALL, stabilises=False),
    "alias_check": _off(ALL, checks_aliases=False),
    "steady_degrees": _off(ALL, tolerated_swing=1e100),
    "trusted_range": _off(ALL, tolerated_error=1e100),
    "warp_trials": _off(ALL, tries_warps=False),
    "slope_penalty": _off(TREE, penalises_slopes=False),
    "dense_fit": _off(TREE, max_dense_rows=0),
    "level_error": _off(TREE, level_weight=0.0),
    "skip_slight_leaves": _off(TREE, negligible_risk=0.0),
    "pooled_thresholds": _off(TREE, pools_thresholds=False),
    "trial_splits": _off(TREE, trial_factor=1.0),
    "shrunk_leaves": _off(TREE, accurate=np.inf),
    "trend": _off(TREE, tries_trend=False),
    "splits_of_shrinkage": _off(TREE, max_new_splits=0),
    "undone_splits": _off(TREE, undoes_splits=False),
    "ramps": _off(TREE, max_ramp_terms=0),
    "gaussian_process": _off(SUM, has_process=False),
    "process_thresholds": _off(SUM, process_jumps=False),
    "process_on_levels": _off(SUM[:2], fits_levels=False),
    "networks": _off((SUM[0], *FIELD), network_range=(0.0, 0.0)),
    "sharpened_cuts": _off(SUM, sharpens_cuts=False),
    "moved_knots": _off(SUM, moves_knots=False),
    "spread_jumps": _off(SUM, spreads_jumps=False),
    "misplaced_rows": _off(SUM, compares_fairly=False),
    "single_expansion": _off(SUM[:2], single_margin=1e100),
    "drafts_without_members": _off(REGIME, draft_lag=np.inf),
    "links": _off(REGIME, tries_links=False),
    "search_in_logs": _off(REGIME, searches_logs=False),
    "directions": _off(REGIME, max_directions=0),
    "forked_directions": _off(REGIME, forks_directions=False),
    "profiles": _off(REGIME, tries_profiles=False),
    "boundary_search": _off(REGIME, finds_boundaries=False),
    "round_coefficients": _off(REGIME, rounds_coefficients=False),
    "plateaus": _off(REGIME, finds_plateaus=False),
    "radial_process": _off(REGIME + FIELD, has_radial_process=False),
    "rival_tree": _off(REGIME, has_tree=False),
    "finished_base": _off(REGIME, rule=_DraftOnly()),
    "screening": _off(REGIME, rule=_Unscreened()),
    "clear_jumps": _off(REGIME, clear=0.0),
    "stacked_candidates": _off(REGIME, min_weight=0.51),
    "parsimony": _off(REGIME, left=1.0),
    "rotation": _off(FIELD, rotates=False),
    "second_hard_component": _off(FIELD, n_hard=1),
    "own_processes": _off(FIELD, n_own=0),
}


def _changed(settings: Any, changes: dict[str, Any]) -> Any:
    """Return some settings with new values, however deeply those are nested."""
    if not is_dataclass(settings):
        return settings
    values = {field.name: getattr(settings, field.name) for field in fields(settings)}
    return replace(
        settings, **{k: changes.get(k, _changed(v, changes)) for k, v in values.items()}
    )


@contextmanager
def switched_off(name: str | None) -> Iterator[None]:
    """Do without one heuristic, or with None without none, in this process."""
    with ExitStack() as stack:
        # The regime model and the field make their own sums, so the classes change.
        for model in ALL if name else ():
            kind = getattr(sktreepce, f"{model}Regressor")
            settings = _changed(kind._settings, HEURISTICS[name].changes)
            stack.enter_context(patch.object(kind, "_settings", settings))
        yield
