"""The words in which a doubt about a result is put to the user."""

import re
from collections.abc import Sequence

import numpy as np

from .._solvers.design import Design

NO_VARIANCE = (
    "The model is constant: with no variance to share out, all its indices are 0. "
    "Either y is constant, or no input explains any of it."
)
_STAR = "The runs move one input at a time, so they cannot show interactions."
STAR = f"{_STAR} Predictions and indices hold only if the inputs' effects add up."
NO_RUN_MAP = (
    "This model was saved by a version of sktreepce that kept no map of its runs, so "
    "the interval is unbounded. Fit it again to get one."
)
BEYOND_RUNS = (
    "No run's output goes this far, so the result rests on extrapolation. Given a "
    "threshold, suggest_runs puts runs there."
)

# The middle gap of five Clenshaw-Curtis nodes holds 35% of their range.
_WIDE_GAP = 0.4


def dependence_caveat(finding: str, variance: float, scale: float, advice: str) -> str:
    """Explain what dependence does to indices; ``variance`` is over the data's."""
    return (
        f"{finding}, but Sobol' indices and Shapley effects assume independence. They "
        "describe combinations of values that no run has, where the surrogate is a "
        f"guess: its variance over them is {variance * scale * scale:.3g}, and that of "
        f"the runs {scale * scale:.3g}. {advice}."
    )


def joint_law_caveat(finding: str) -> str:
    """Say that probabilities take the inputs as independent."""
    return f"{finding}, but probabilities and quantiles take them as independent."


def tailless_caveat(missing: str) -> str:
    """Say that an empirical law has no tails."""
    return (
        f"A tail this far out needs a declared law for every input, and {missing}. The "
        "runs' own values stand in for it, and have no tails: the result and its "
        "interval may be far off. Fit the model with distributions=..."
    )


def rounding_caveat(error: float, variance: float) -> str:
    """Say how much precision the cancellation of a model's terms has cost."""
    size = f"up to {error / variance:.1g}" if error < variance else "any amount"
    return (
        "These numbers are not exact: the model has huge terms that cancel, and "
        "rounding may have changed its indices, and its variance in proportion, by "
        f"{size}. Fit it again, or sample its predictions with pick_freeze_indices."
    )


def sampling_caveat(error: float) -> str:
    """Say that sampled indices missed their usual precision by far."""
    return (
        f"These indices are sampled only to within {error:.2g}: rare, extreme outputs "
        "carry much of the variance. Bound the laws' tails, or fit the output's log."
    )


def describe_blind_spots(
    X: np.ndarray, design: Design, names: Sequence[str], share_held: float = 1.0
) -> str | None:
    """Explain why cross-validation on distinct rows may miss part of the error.

    ``share_held`` is the share of the inner levels that some fold withholds.
    """
    reasons = [_STAR] if design.is_star else []
    stepped = np.flatnonzero(design.stepped).tolist()
    levels = {j: np.unique(X[:, j]) for j in stepped}
    if two := [names[j] for j in stepped if len(levels[j]) == 2]:
        reasons.append(
            f"The runs have only two levels of {listed(two)}, so they cannot show "
            "what happens between them."
        )
    if uneven := [names[j] for j in stepped if _has_wide_gap(levels[j])]:
        reasons.append(
            f"Much of the range of {listed(uneven)} lies in one gap between uneven "
            "levels, where no run can be held out."
        )
    if share_held < 0.5:
        reasons.append(
            f"Only {share_held:.0%} of the inputs' inner levels can be held out "
            "without losing nearly all the runs."
        )
    ending = "The error on fresh runs may be far above what cross-validation shows."
    return " ".join([*reasons, ending]) if reasons else None


def _has_wide_gap(levels: np.ndarray) -> bool:
    """Tell whether one gap stands out, in the values and in their logarithms alike."""
    scales = [levels, np.log(levels)] if levels[0] > 0 else [levels]
    return all(
        gaps.max() > max(_WIDE_GAP * gaps.sum(), 1.5 * gaps.min())
        for gaps in map(np.diff, scales)
    )


def describe_lost_outputs(names: Sequence[str], is_poor: np.ndarray) -> str | None:
    """Name the outputs of a field whose indices are not to be trusted."""
    if not is_poor.any():
        return None
    poor = [name for name, flag in zip(names, is_poor, strict=True) if flag]
    return (
        f"The surrogate misses more than half of the variance of {len(poor)} of the "
        f"{len(names)} outputs ({listed(poor)}), so their indices are not the "
        "simulator's; see held_out_error. If they are much smaller than the others, "
        "fit with scale_outputs=True."
    )


def renamed(text: str, old: Sequence[str], new: Sequence[str]) -> str:
    """Replace the names that a message quotes."""
    pairs = dict(zip(map(repr, old), map(repr, new), strict=True))
    return re.sub("|".join(map(re.escape, pairs)), lambda found: pairs[found[0]], text)


def listed(names: Sequence[object]) -> str:
    """Quote the first few names, and count the others."""
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return ", ".join(map(repr, names[:5])) + more
