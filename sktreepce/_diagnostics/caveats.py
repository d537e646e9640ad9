"""Each kind of caveat: its words, and the results that it limits."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._model.caveat import ERRORS, INDICES, PREDICTIONS, PROBABILITIES, Caveat

NO_VARIANCE = Caveat(
    "no_variance",
    "The model is constant: with no variance to share out, all its indices are 0. "
    "Either y is constant, or no input explains any of it.",
    (INDICES,),
)
ONE_AT_A_TIME = Caveat(
    "one_at_a_time",
    "The runs move one input at a time, so they cannot show interactions. Predictions, "
    "their errors and indices hold only if the inputs' effects add up.",
    (PREDICTIONS, ERRORS, INDICES, PROBABILITIES),
)
MORE_ERROR = "The error on fresh runs may be far above what cross-validation shows."
_WHY_NO_MAP = "It came from without_runs, or an early version of sktreepce saved it."
NO_RUN_MAP = Caveat(
    "no_run_map",
    f"This model has no map of its runs, so the interval is unbounded. {_WHY_NO_MAP}",
    (PROBABILITIES,),
    "Fit it again to get one.",
)
BEYOND_RUNS = (
    "No run's output goes this far, so the result rests on extrapolation. Given a "
    "threshold, suggest_runs puts runs there."
)
_DECLARE = "Fit the model with distributions=..."


def lacks_run_map(subject: str) -> str:
    """Say why a model that has no map of its runs is refused."""
    return (
        f"This model has no map of its runs, which {subject} needs. {_WHY_NO_MAP} Fit "
        "it again to get one."
    )


def failure_code(finding: str) -> Caveat:
    """Say that some outputs look like the marks of failed runs."""
    return Caveat("failure_code", finding, (PREDICTIONS, INDICES, PROBABILITIES))


def unvisited_mass(finding: str) -> Caveat:
    """Say that the runs do not cover a declared distribution."""
    advice = "Check distributions, or add runs there."
    return Caveat("unvisited_mass", finding, (INDICES, PROBABILITIES), advice)


def heavy_tails(share: float) -> Caveat:
    """Say that the indices depend on how the output goes on beyond the runs."""
    message = (
        "The declared distributions reach well beyond the runs, where the surrogate is "
        "a guess. If the output's trend continues there, the error in those tails is "
        f"{min(share, 1.0):.0%} of the variance, and the indices change."
    )
    advice = "Add runs in the tails, or bound the distributions."
    return Caveat("heavy_tails", message, (INDICES,), advice)


def dependent_inputs(finding: str, advice: str) -> Caveat:
    """Explain what dependence does to indices and probabilities."""
    message = (
        f"{finding}. They vary together, but the indices assume independence, and "
        "probabilities take them as independent too. Both include combinations of "
        "values that no run has, where the surrogate is a guess. Predictions for runs "
        "like these are not affected."
    )
    return Caveat("dependent_inputs", message, (INDICES, PROBABILITIES), advice)


def undeclared_constraint(finding: str) -> Caveat:
    """Say that the runs avoid a region in which the distribution has mass."""
    message = (
        f"The runs seem to obey a constraint that is not declared: {finding}. Indices "
        "and probabilities include that region, where the surrogate is a guess."
    )
    advice = "State the constraint, or a correlation, with InputDistribution."
    return Caveat("undeclared_constraint", message, (INDICES, PROBABILITIES), advice)


def beyond_runs(finding: str) -> Caveat:
    """Say that a distribution which was given after the fit leaves the runs behind."""
    message = (
        f"The new distribution goes beyond the runs: {finding}. The surrogate is a "
        "guess there, and indices and probabilities rest on it."
    )
    advice = "Add runs there, and fit again."
    return Caveat("beyond_runs", message, (INDICES, PROBABILITIES), advice)


def sampled_distribution(n_rows: int) -> Caveat:
    """Say that a distribution which is known through a sample has no far tails."""
    message = (
        f"The inputs' distribution is known only through a sample of {n_rows} rows, "
        "which is too small for a tail this far out: the result and its interval may "
        "be far off."
    )
    advice = "Declare marginals and a correlation with InputDistribution."
    return Caveat("tailless_distribution", message, (PROBABILITIES,), advice)


def with_variances(caveat: Caveat, variance: float, scale: float) -> Caveat:
    """Show how far dependence misleads; ``variance`` is over that of the runs."""
    figures = (
        f"With independent inputs the output's variance is "
        f"{variance * scale * scale:.3g}, and in the runs it is {scale * scale:.3g}."
    )
    return replace(caveat, message=f"{caveat.message} {figures}")


def chosen_runs(finding: str) -> Caveat:
    """Say that runs which were chosen stand in for the inputs' distributions."""
    message = (
        f"These runs look chosen rather than sampled: {finding}. With no declared "
        "distributions, indices and probabilities give too much weight to where the "
        "runs were concentrated."
    )
    return Caveat("chosen_runs", message, (INDICES, PROBABILITIES), _DECLARE)


def tailless_distribution(missing: str) -> Caveat:
    """Say that an empirical distribution has no tails."""
    message = (
        "A tail this far out needs a declared distribution for every input, and "
        f"{missing}. The runs' own values stand in for it, and have no tails: the "
        "result and its interval may be far off."
    )
    return Caveat("tailless_distribution", message, (PROBABILITIES,), _DECLARE)


def rounding_error(error: float, variance: float) -> Caveat:
    """Say how much precision the cancellation of a model's terms has cost."""
    size = f"up to {error / variance:.1g}" if error < variance else "any amount"
    message = (
        "These numbers are not exact: the model has huge terms that cancel, and "
        "rounding may have changed its indices, and its variance in proportion, by "
        f"{size}."
    )
    advice = "Fit it again, or sample its predictions with pick_freeze_indices."
    return Caveat("rounding_error", message, (INDICES,), advice)


def rough_sampling(error: float) -> Caveat:
    """Say that sampled indices missed their usual precision by far."""
    message = f"These indices are sampled only to within {error:.2g}."
    advice = (
        "If rare, extreme outputs carry much of the variance, bound the distributions' "
        "tails, or fit the output's log."
    )
    return Caveat("rough_sampling", message, (INDICES,), advice)


def few_levels_held(share: float) -> Caveat | None:
    """Say that folds withhold too small a share of the inner levels, if they do."""
    message = (
        f"Only {share:.0%} of the inputs' inner levels can be held out without losing "
        f"nearly all the runs. {MORE_ERROR}"
    )
    return Caveat("few_levels_held", message, (ERRORS,)) if share < 0.5 else None


def lost_outputs(names: Sequence[str], is_poor: np.ndarray) -> Caveat | None:
    """Name the outputs of a field whose indices are not to be trusted."""
    if not is_poor.any():
        return None
    poor = [name for name, flag in zip(names, is_poor, strict=True) if flag]
    message = (
        f"The surrogate misses more than half of the variance of {len(poor)} of the "
        f"{len(names)} outputs ({listed(poor)}), so their own indices are not the "
        "simulator's."
    )
    advice = (
        "See held_out_error. If they are much smaller than the others, fit with "
        "scale_outputs=True."
    )
    return Caveat("lost_outputs", message, (INDICES,), advice)


def renamed(text: str, old: Sequence[str], new: Sequence[str]) -> str:
    """Replace the names that a message quotes."""
    pairs = dict(zip(map(repr, old), map(repr, new), strict=True))
    return re.sub("|".join(map(re.escape, pairs)), lambda found: pairs[found[0]], text)


def listed(names: Sequence[object]) -> str:
    """Quote the first few names, and count the others."""
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return ", ".join(map(repr, names[:5])) + more
