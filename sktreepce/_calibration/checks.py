"""What limits a posterior: conflicts, bounds, the runs' reach, and the sampler."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from .._data.sample import spread_rows
from .._diagnostics.caveats import listed
from .._diagnostics.coverage import margins
from .._distributions.marginals import AtomicMarginal
from .._model.caveat import ERRORS, PREDICTIONS, Caveat
from .likelihood import Likelihood
from .sampler import Posterior

POSTERIOR = ("posterior",)
# Each test of the measurements cries conflict this often when there is none.
_FALSE_ALARM_RATE = 1e-3
# A normal score of the error bars' factor beyond this is a strain on them.
_STRAINED = 2.7
# A measurement is named if it conflicts by this share of the worst one's amount.
_NAMED = 1 / 3
# Budget: the particles that are checked.
_N_CHECKED = 100
# A posterior presses against a bound if its interval holds under this share of the
# prior, and ends within that share of its own width from the bound.
_NARROW, _TOUCHING = 0.4, 0.03
# So many effective draws give a mean to a tenth of a standard deviation.
_LEAST_SIZE = 100
# The share of a posterior that may lie beyond the runs unremarked.
_BEYOND = 0.25
# Error bars of this many times their usual size mark a jump or a hole among the runs.
_UNSURE = 5.0


def conflicting(likelihood: Likelihood, posterior: Posterior) -> np.ndarray:
    """Return the measurements that nothing explains, worst first."""
    rows = spread_rows(len(posterior.Z), _N_CHECKED)
    squares, scores = likelihood.misfits(posterior.Z[rows], posterior.fits[rows])
    count, sizes = scores.shape[1], np.median(scores, axis=0)
    limit = -ndtri(_FALSE_ALARM_RATE / 2 / count)
    if chdtrc(count, squares).mean() > _FALSE_ALARM_RATE and sizes.max() < limit:
        return np.empty(0, dtype=np.intp)
    order = np.argsort(-sizes, kind="stable")
    least = max(_NAMED * sizes.max(), min(limit, 2 * _NAMED * sizes.max()))
    return order[sizes[order] >= least]


def conflict(titles: tuple[str, ...], count: int) -> Caveat:
    """Say that no input explains the measurements."""
    message = "No input explains the measurement"
    if count > 1:
        message += f"s. The worst conflict is in {listed(titles)}"
    message += ". The posterior is only the least bad fit, and is far too narrow."
    advice = "Check the units and the noise, widen the prior, or allow a discrepancy."
    return Caveat("conflict", message, POSTERIOR, advice)


def review(
    likelihood: Likelihood, posterior: Posterior, prior_draws: np.ndarray, is_told: bool
) -> Iterator[Caveat]:
    """Yield the other caveats. Some are idle once a conflict ``is_told``."""
    outputs = likelihood.outputs
    X = likelihood.points(posterior.Z[spread_rows(len(posterior.Z), 10 * _N_CHECKED)])
    if not is_told and np.median(posterior.Z[:, -1]) > _STRAINED:
        yield Caveat(
            "poor_fit",
            "The measurements are explained only if the surrogate errs there by three "
            "times its error bars or more. They may conflict with the simulator.",
            POSTERIOR,
            "Add runs where the posterior lies, or allow a discrepancy.",
        )
    if pressed := [*_against_bounds(likelihood, posterior)]:
        yield Caveat(
            "at_bound",
            f"The posterior presses against {', and '.join(pressed)}, so the best "
            "value may lie beyond.",
            POSTERIOR,
            "Widen the prior, and add runs there.",
        )
    if beyond := [*_beyond_runs(likelihood, X)]:
        yield Caveat(
            "beyond_runs",
            f"The surrogate is a guess beyond the runs, and {'; '.join(beyond[:3])}.",
            POSTERIOR,
            "Add runs there, and fit again.",
        )
    elif (
        not is_told
        and (factor := _unsure(likelihood, posterior, prior_draws)) > _UNSURE
    ):
        yield Caveat(
            "unsure_surrogate",
            f"Where the posterior lies, the surrogate's error is {factor:.0f} times "
            "its usual size, as on a jump, and exceeds the noise. The simulator itself "
            "may not give these measurements there.",
            POSTERIOR,
            "Add runs there, and fit again.",
        )
    yield from _of_levels(likelihood)
    if posterior.effective_size < _LEAST_SIZE:
        yield Caveat(
            "not_converged",
            "The sampler has not converged: its draws are worth only about "
            f"{posterior.effective_size:.0f} independent ones, so intervals and the "
            "weights of separate explanations may be off.",
            POSTERIOR,
            "Compare several seeds, or fix some of the inputs.",
        )
    own = (
        Caveat(c.kind, model.in_own_names(c.message) or "", c.limits, c.advice)
        for model in outputs.models
        for c in model.fitted.caveats
        if {PREDICTIONS, ERRORS} & {*c.limits} or c.kind in _OF_PRIORS
    )
    yield from dict.fromkeys(own)


# The fit's caveats that concern the distribution from which the unknown inputs start.
_OF_PRIORS = ("dependent_inputs", "undeclared_constraint", "chosen_runs")


def _name(likelihood: Likelihood, j: int) -> str:
    model = likelihood.outputs.first
    return model.names[model.columns.sources[j]]


def _against_bounds(likelihood: Likelihood, posterior: Posterior) -> Iterator[str]:
    prior, signs = likelihood.prior, likelihood.outputs.first.columns.signs
    for j, z in zip(prior.columns, posterior.Z.T, strict=False):
        low, high = ndtr(np.quantile(z, [0.025, 0.975]))
        if prior.is_discrete(j) or high - low > _NARROW:
            continue
        support = prior.distribution.marginals[j].support
        for side, gap in enumerate([low, 1 - high]):
            end = ["lower", "upper"][:: int(signs[j])][side]
            if np.isfinite(support[side]) and gap <= _TOUCHING * (high - low):
                yield f"the {end} bound of {_name(likelihood, j)!r}"
            elif not np.isfinite(support[side]) and gap + high - low < 0.01:
                yield f"the far {end} tail of {_name(likelihood, j)!r}"


def _beyond_runs(likelihood: Likelihood, X: np.ndarray) -> Iterator[str]:
    model = likelihood.outputs.first
    if not (runs := model.fitted.runs):
        return
    marginals = model.fitted.trained.marginals
    for j, ends in enumerate(runs.ranges(marginals).T):
        below, above = margins(marginals[j], *ends)
        is_out = (X[..., j] < ends[0] - below) | (X[..., j] > ends[1] + above)
        low, high = np.sort(model.columns.restore(j, ends)) if is_out.any() else ends
        where = (
            f"has {_name(likelihood, j)!r} outside their range, {low:.4g} to {high:.4g}"
        )
        if j in likelihood.known and is_out.any():
            yield f"a measurement {where}"
        elif is_out.mean() > _BEYOND:
            yield f"{is_out.mean():.0%} of the posterior {where}"


def _unsure(
    likelihood: Likelihood, posterior: Posterior, prior_draws: np.ndarray
) -> float:
    """Return the error bars of the posterior over the prior's, or over the noise."""
    after, before = (
        np.median(likelihood.error_sizes(Z[spread_rows(len(Z), _N_CHECKED)]))
        for Z in (posterior.Z, prior_draws)
    )
    return float(after / max(before, 1 / _UNSURE))


def _of_levels(likelihood: Likelihood) -> Iterator[Caveat]:
    """Say that some numbers are held to the few values that the runs gave them."""
    prior, labels = likelihood.prior, likelihood.outputs.first.fitted.categories.labels
    held = [
        _name(likelihood, j)
        for j in prior.columns
        if isinstance(own := prior.distribution.marginals[j], AtomicMarginal)
        and own.is_empirical
        and prior.is_discrete(j)
        and j not in labels
        and ((own.atoms % 1).any() or np.median(np.diff(own.atoms)) > 1)
    ]
    if held:
        yield Caveat(
            "few_values",
            f"No distribution is declared for {listed(held)}, so the posterior has "
            "only the few values that the runs have there.",
            POSTERIOR,
            "Declare one if the values in between are possible.",
        )
