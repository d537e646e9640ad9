"""The result of a calibration, which is also a distribution of the inputs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._distributions.declaration import Declaration, observed_marginal
from .._model.caveat import Caveat, in_words
from .indices import ConfidenceInterval, FrozenResult, data_frame, report
from .numbers import format_number


class Measurements(NamedTuple):
    """What the displays and the command show, by row of ``at`` and by output.

    The bands hold a low end, a median and a high end along their first axis.
    """

    observed: np.ndarray
    noise: np.ndarray
    prior_band: np.ndarray
    band: np.ndarray
    is_conflicting: np.ndarray
    known: dict[str, np.ndarray]
    output_names: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(FrozenResult, Declaration):
    """The posterior of the unknown inputs. It is taken wherever a distribution is.

    Attributes
    ----------
    samples : ndarray of shape (n_samples, n_unknown)
        Equally likely draws, with a column for each unknown input in the model's order.
        It holds objects if one of them is a category.
    feature_names : tuple of str
        The names of those inputs.
    interval : named tuple of ndarray
        ``(low, high)``, which hold the central 95% of each input; NaN for a category.
    identified : dict of str to str
        What the measurements tell of each input: "pinned" down, known only in a
        "combination" with others, somewhat "narrowed", or still "free". An input that
        the model's distribution fixes is "fixed".
    combinations : tuple of tuple of str
        The groups of inputs that can make up for one another.
    modes : ndarray of shape (n_samples,)
        The separate explanation that each draw belongs to, from 0 for the likeliest.
    regimes : dict of str to float
        The rule of each of the model's regimes, with its probability. Over several rows
        of ``at``, that is the mean. It is empty if the model reports no regimes.
    conflicts : tuple of str
        The measurements that no input explains together with the others, worst first.
    effective_size : float
        The number of independent draws that ``samples`` is worth.
    caveats : tuple
        What limits the result, each with a ``kind``, a ``message`` and any ``advice``.
    """

    samples: np.ndarray
    feature_names: tuple[str, ...]
    interval: ConfidenceInterval
    identified: Mapping[str, str]
    combinations: tuple[tuple[str, ...], ...]
    modes: np.ndarray
    regimes: Mapping[str, float]
    conflicts: tuple[str, ...]
    effective_size: float
    caveats: tuple[Caveat, ...]
    _prior: np.ndarray
    _labels: Mapping[str, tuple[Any, ...]]
    _measurements: Measurements

    correlation, constraint = None, None
    _is_observed, _is_partial = True, True

    @cached_property
    def marginals(self) -> dict[str, Any]:  # type: ignore[override]
        """The posterior of each unknown input on its own."""
        return {n: observed_marginal(self._column(n)) for n in self.feature_names}

    @property
    def _samples(self) -> tuple[tuple[list[int], np.ndarray], ...]:  # type: ignore[override]
        own = [j for j, x in enumerate(self.samples.T) if (x != x[0]).any()]
        return ((own, self.samples[:, own]),) if own[1:] else ()

    @property
    def _n_rows(self) -> int:  # type: ignore[override]
        return max(round(self.effective_size), 1)

    def _column(self, name: str, samples: np.ndarray | None = None) -> np.ndarray:
        x = (self.samples if samples is None else samples)[
            :, self.feature_names.index(name)
        ]
        return x if name in self._labels else x.astype(np.float64)

    def to_frame(self) -> Any:
        """Return the draws as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each draw, and a column for each unknown input.
        """
        columns = {name: self._column(name) for name in self.feature_names}
        return data_frame(range(len(self.samples)), columns).infer_objects()

    def _in_words(self, name: str, samples: np.ndarray) -> tuple[str, str]:
        """Write an input's median and 95% interval, or its likeliest labels."""
        x = self._column(name, samples)
        if name in self._labels:
            shares = {label: float(np.mean(x == label)) for label in self._labels[name]}
            first, *others = sorted(shares, key=lambda label: -shares[label])
            shown = [own for own in (first, *others[:2]) if shares[own] >= 0.005]
            return str(first), ", ".join(f"{own} {shares[own]:.0%}" for own in shown)
        low, median, high = np.quantile(x, [0.025, 0.5, 0.975])
        words = [
            "0" if abs(own) < 1e-3 * (high - low) else format_number(own, high - low, 3)
            for own in (median, low, high)
        ]
        return words[0], f"{words[1]} to {words[2]}"

    def _describe_modes(self) -> list[str]:
        """Write the weight of each separate explanation, and where it lies."""
        groups = [self.samples[self.modes == k] for k in range(self.modes.max() + 1)]
        names = [
            n for n, own in self.identified.items() if own not in ("free", "fixed")
        ]
        return [
            f"{len(own) / len(self.samples):.0%} around "
            + ", ".join(f"{name} = {self._in_words(name, own)[0]}" for name in names)
            for own in groups
            if groups[1:]
        ]

    def __repr__(self) -> str:
        medians, spans = zip(
            *(self._in_words(name, self.samples) for name in self.feature_names),
            strict=True,
        )
        cells = {"median": medians, "95% interval": spans}
        cells["identified"] = tuple(self.identified.values())
        title = f"Posterior, worth {self.effective_size:.0f} independent draws"
        lines = [report(title, self.feature_names, cells, in_words([*self.caveats]))]
        lines += [f"Explanation: {own}" for own in self._describe_modes()]
        lines += [f"Regime: {p:.0%} for {rule}" for rule, p in self.regimes.items()]
        return "\n".join(lines)
