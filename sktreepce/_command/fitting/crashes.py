"""Where the simulator crashes, and what that leaves unknown of a probability."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._analysis.tails import limit_state
from ..._design.crashes import fit_crashes
from ..._diagnostics.coverage import undeclared
from ..._model.outcome import Outcome
from ..._results.boundaries import union_in_words
from ..._results.tails import Exceedance, in_digits
from ..._uncertainty.tails import overlap
from ..._wrappers.surrogate import Surrogate
from ..words import percent

_N_POINTS = 2**16


class Crashes(NamedTuple):
    """The chance of a crash, its rule if it has one, and its share of the inputs.

    Unless that share ``is_declared``, it is that of the runs.
    """

    model: Outcome
    rule: str | None
    share: float
    is_declared: bool

    @property
    def sentence(self) -> str:
        """All that in words."""
        whole = "the inputs' probability" if self.is_declared else "the runs"
        if not self.rule:
            return (
                "No rule tells where the simulator crashes. Crashes take "
                f"{percent(self.share)} of {whole}."
            )
        leak = self.model.unions[0].leak
        elsewhere = f" Elsewhere about {percent(leak)} of the runs crash too."
        return (
            f"The simulator crashes where {self.rule}. Crashes take "
            f"{percent(self.share)} of {whole}."
            + elsewhere
            * bool(leak and self.model.unions[0].is_high)
        )


def find_crashes(
    model: Surrogate, done: np.ndarray, failed: np.ndarray
) -> Crashes | None:
    """Compare the runs that the model was fitted to with those that gave no result."""
    if not len(failed):
        return None
    X, fitted = np.vstack([done, model.inputs(failed)]), model.fitted
    flags, space = np.arange(len(X)) >= len(done), fitted.model.distribution
    outcome = fit_crashes(fitted, X, flags)
    rule = union_in_words(outcome.unions[0], True, model.names, model.labels, X)
    if undeclared(space.marginals, model.names):
        return Crashes(outcome, rule, float(flags.mean()), False)
    share = outcome.predict(space.spread_points(_N_POINTS)).mean()
    return Crashes(outcome, rule, float(share), True)


def crash_bounds(
    model: Surrogate, event: Exceedance, crashes: Crashes, seed: int
) -> list[float]:
    """Return an event's probability if it happens in no crash, and if in every one."""
    # Where the runs stand for the inputs, the model knows only those that ended.
    p, share = event.probability, crashes.share
    both = p * share
    if crashes.is_declared and 0 < p < 1:
        sign = 1.0 if event.tail == "upper" else -1.0
        state = replace(limit_state(model, event.includes_noise), sign=sign, runs=None)
        state, level = state.facing(sign * event.threshold)
        both = overlap(state, level, crashes.model.predict, np.random.default_rng(seed))
        both = both if state.sign == sign else share - both
    low = float(np.clip(p - both, 0.0, p))
    return [low, min(max(low + share, p), 1.0)]


def bounds_in_words(bounds: list[float]) -> str:
    """Say what `crash_bounds` returned."""
    low, high = map(in_digits, bounds)
    return (
        f"That says nothing of the runs that crash: it is {low} if the event happens "
        f"in none of them, and {high} if in all."
    )
