"""The probability of passing each ``--threshold``, with a verdict of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri
from sklearn.base import is_classifier

from ..._analysis.tails import exceedance_probability, output_quantiles, tail_caveats
from ..._data.design import recognise
from ..._diagnostics.coverage import undeclared
from ..._model.caveat import Caveat
from ..._results.indices import ConfidenceInterval
from ..._results.numbers import counted
from ..._results.tails import Exceedance, in_digits
from ..._uncertainty.tails import LEAST_BEYOND, wilson_interval, with_sample_error
from ..._wrappers.surrogate import unwrap
from .crashes import Crashes, bounds_in_words, crash_bounds
from .validation import CONFIDENCE, Validation

_Z = float(ndtri((1 + CONFIDENCE) / 2))
# The factor within which a good probability is known, and beyond which it is not.
GOOD_FACTOR, POOR_FACTOR = 2.0, 10.0
# The masses beyond the far quantiles. A sample must expect this many runs there.
_TAILS, _LEAST_EXPECTED = (0.1, 0.01, 0.001, 0.0001), 10
# Error bars may put a few runs on the wrong side: this many, or this share of those on
# the rarer one.
_SURPRISES, _SURPRISING_SHARE = 2, 0.25


class Limits(NamedTuple):
    """The thresholds that are asked about, and the ``tail`` that is a failure."""

    thresholds: Sequence[float] = ()
    tail: str = "upper"
    seed: int | None = None
    has_noise: bool = False


NO_LIMITS = Limits()


class FarQuantile(NamedTuple):
    """The output that has the probability ``level`` below it."""

    level: float
    quantile: float
    interval: list[float]
    is_beyond_runs: bool


class Tails(NamedTuple):
    """Each threshold's answer, caveats and `crash_bounds`, and the far quantiles."""

    exceedances: Sequence[tuple[Exceedance, list[Caveat], list[float] | None]] = ()
    quantiles: Sequence[FarQuantile] = ()


def ask_tails(
    model: Any, X: np.ndarray, y: np.ndarray, limits: Limits, crashes: Crashes | None
) -> Tails:
    """Ask a model that was fitted to the runs ``X`` and ``y``."""
    surrogate, found = unwrap(model), []
    if (is_binary := surrogate.classes is not None) and not limits.thresholds:
        tail = "upper" if np.mean(y == y.max()) <= 0.5 else "lower"
        limits = limits._replace(
            thresholds=[y.min() if tail == "upper" else y.max()], tail=tail
        )
    if not limits.thresholds:
        return Tails()
    distribution = surrogate.function.distribution
    lacks = [bool(undeclared([own], "x")) for own in distribution.marginals]
    are_drawn = recognise(X).is_plain or bool(distribution.dependence.n_rows)
    for threshold in limits.thresholds:
        own = _exceedance(model, y, threshold, limits)
        p, (low, high) = own.probability, own.interval
        caveats = tail_caveats(surrogate, np.array(threshold), min(p, 1 - p))
        if any(lacks) and not distribution.dependence.n_rows:
            # Other runs would stand for the distribution differently.
            low, high = with_sample_error(p, low, high, len(y), _Z)
        is_counted = own.includes_noise or not surrogate.fitted.noise
        if all(lacks) and are_drawn and is_counted and not caveats:
            # The runs are then the distribution's own sample, and can be counted.
            ends = wilson_interval(_passes(own, y).mean(), len(y), _Z).tolist()
            low, high = (
                min(max(low, ends[0]), p, ends[1]),
                max(min(high, ends[1]), p, ends[0]),
            )
        bounds = crashes and crash_bounds(surrogate, own, crashes, limits.seed or 0)
        own = replace(own, interval=ConfidenceInterval(low, high))
        found.append((own, caveats, bounds))
    return Tails(
        found, [] if is_binary else _far_quantiles(model, y, limits, any(lacks))
    )


def _exceedance(
    model: Any, y: np.ndarray, threshold: float, limits: Limits
) -> Exceedance:
    """Take any threshold, even one that does not part a classifier's outcomes."""
    ask = partial(
        exceedance_probability, model, tail=limits.tail, random_state=limits.seed
    )
    if not is_classifier(model):
        return ask(threshold, include_noise=limits.has_noise)
    found = replace(ask(), threshold=float(threshold))
    if np.ptp(1 * (passes := _passes(found, y))):
        return found
    p, none = float(passes[0]), 0 * found.shapley
    indices = {"first_order": none, "total_order": none, "shapley": none}
    return replace(found, probability=p, interval=ConfidenceInterval(p, p), **indices)


def _passes(event: Exceedance, y: np.ndarray) -> np.ndarray:
    return y > event.threshold if event.tail == "upper" else y < event.threshold


def _far_quantiles(
    model: Any, y: np.ndarray, limits: Limits, is_sample: bool
) -> list[FarQuantile]:
    masses = [m for m in _TAILS if not is_sample or m * len(y) >= _LEAST_EXPECTED]
    if not (levels := [1 - m if limits.tail == "upper" else m for m in masses]):
        return []
    asked = np.tile(levels, (3, 1))
    if is_sample:
        asked[1:] = np.transpose([wilson_interval(q, len(y), _Z) for q in levels])
    far = output_quantiles(model, asked.ravel(), random_state=limits.seed)
    columns = np.reshape([far.quantiles, *far.interval], (3, 3, -1)).diagonal().tolist()
    return [
        FarQuantile(q, x, interval, not y.min() <= x <= y.max())
        for q, (x, *interval) in zip(levels, columns, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class Failure:
    """One probability, and what the runs ``y`` and their validation say of it.

    ``caveats`` are all those that concern it, and ``is_declared`` tells whether every
    input has a declared distribution. ``bounds`` count any crashed runs both ways, and
    ``is_noisy`` tells that the simulator is.
    """

    found: Exceedance
    name: str
    y: np.ndarray
    validation: Validation
    caveats: list[Caveat]
    is_declared: bool
    bounds: list[float] | None = None
    is_noisy: bool = False

    @property
    def event(self) -> str:
        """The event in symbols."""
        sign = ">" if self.found.tail == "upper" else "<"
        return f"{self.name} {sign} {self.found.threshold:.10g}"

    @property
    def figures(self) -> str:
        """The probability with its interval."""
        p, low, high = map(in_digits, (self.found.probability, *self.found.interval))
        return f"{p}, with a 95% interval from {low} to {high}"

    @property
    def n_beyond(self) -> int:
        """The number of runs in which the event happened."""
        return int(_passes(self.found, self.y).sum())

    @property
    def _n_rarer(self) -> int:
        return min(self.n_beyond, len(self.y) - self.n_beyond)

    @property
    def factor(self) -> float:
        """How many times too large or too small the rarer side's probability may be."""
        values = np.array([self.found.probability, *self.found.interval])
        p, *ends = values if values[0] <= 0.5 else 1 - values
        return float(max(max(ends) / p, p / min(ends))) if min(p, *ends) > 0 else np.inf

    @property
    def n_surprises(self) -> int:
        """The unseen runs whose whole error bar was on the wrong side, if too many."""
        if self.is_noisy:
            # A far tail of the noise lies outside the bars, as it should.
            return 0
        own = self.validation
        sides = [
            _passes(self.found, own.predicted + k * own.std) for k in (-1.96, 1.96)
        ]
        count = int(
            np.all(np.not_equal(sides, _passes(self.found, own.observed)), axis=0).sum()
        )
        return count * (count > max(_SURPRISES, _SURPRISING_SHARE * self._n_rarer))

    @property
    def needs_runs(self) -> bool:
        """Whether the runs near the threshold are too few."""
        is_few = self._n_rarer < LEAST_BEYOND or bool(self.n_surprises)
        return is_few or self.factor > GOOD_FACTOR

    @property
    def verdict(self) -> str:
        """A key of `VERDICTS`."""
        if any(caveat.kind == "table_fault" for caveat in self.caveats):
            return "check"
        if not self._n_rarer or self.factor > POOR_FACTOR:
            return "poor"
        return "caution" if self.needs_runs or self.caveats else "good"

    @property
    def reason(self) -> str:
        """Why that is the verdict."""
        n_runs = len(self.y)
        if not self._n_rarer:
            return (
                f"The event happened in {'all' if self.n_beyond else 'none'} of the "
                f"{n_runs} runs, so the estimate rests on extrapolation, and only its "
                "interval is of use."
            )
        known = "The interval leaves even the probability's order of magnitude open."
        if self.factor <= POOR_FACTOR:
            whose = "The probability"
            whose += " that it does not happen" * (self.found.probability > 0.5)
            factor = max(self.factor, 1.1)
            known = f"{whose} is known to within a factor of {factor:.1f}."
        elif self.found.interval.low == self.found.interval.high:
            known = "But under these distributions the surrogate is "
            known += "never" if self.found.probability < 0.5 else "always"
            known += " past the threshold."
        words = f"The event happened in {self.n_beyond} of the {n_runs} runs. {known}"
        if self._n_rarer < LEAST_BEYOND:
            words += f" Checking it takes {LEAST_BEYOND} runs on each side."
        if self.n_surprises:
            words += (
                f" In cross-validation, {counted(self.n_surprises, 'run')} fell on the "
                "side that the error bars had ruled out."
            )
        return words

    @property
    def scope(self) -> str:
        """What it says of noise and of crashes, if the simulator has any."""
        words = [bounds_in_words(self.bounds)] if self.bounds else []
        if self.is_noisy and self.found.includes_noise:
            words.append(
                "It includes the simulator's noise, and so is that of a single run."
            )
        elif self.is_noisy:
            words.append(
                "It is that of the mean output, without the simulator's noise. "
                "--include-noise gives that of a single run."
            )
        return " ".join(words)

    @property
    def advice(self) -> str:
        """How to get the runs that are needed, if any are."""
        if not self.needs_runs:
            return ""
        command = (
            "'sktreepce suggest' chooses them, given this table, --distributions and "
            f"--threshold {self.found.threshold:.10g}."
        )
        if self.is_declared:
            return f"More runs near the threshold are needed. {command}"
        return f"More runs are needed. Once every input has a distribution, {command}"

    @property
    def ranking(self) -> list[int]:
        """The inputs by their falling Shapley effect on the event."""
        return list(np.argsort(-self.found.shapley, kind="stable").tolist())
