"""The findings of a calibration, as text, as JSON and as a page."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import __version__, plot
from ..._results.calibration import Calibration
from ..._results.indices import format_table
from ..._results.numbers import counted
from ..fitting.findings import VERDICTS
from ..words import joined, percent
from .data import dumped
from .text import paragraph

_LEARNED = {
    "pinned": "pinned down",
    "combination": "only in combination",
    "narrowed": "narrowed",
    "free": "nothing learned",
    "fixed": "fixed by the prior",
}
# With one of these caveats, the posterior is not to be used.
_FATAL = ("conflict", "not_converged")


@dataclass(frozen=True)
class Conclusion:
    """A calibration, the name of its table of measurements, and the inputs' units."""

    found: Calibration
    source: str
    units: Mapping[str, str]

    @property
    def verdict(self) -> str:
        """A key of `VERDICTS`."""
        kinds = {own.kind for own in self.found.caveats}
        return "poor" if kinds & {*_FATAL} else "caution" if kinds else "good"

    @property
    def n_measured(self) -> int:
        """The number of measurements."""
        return int(np.sum(~np.isnan(self.found._measurements.observed)))

    @property
    def opening(self) -> str:
        """A sentence on what was calibrated to what."""
        known = [*self.found._measurements.known]
        return (
            f"{counted(len(self.found.feature_names), 'input')} calibrated to "
            f"{counted(self.n_measured, 'measurement')}"
            + f", at known values of {joined(known)}"
            * bool(known)
            + f". The {len(self.found.samples)} draws of the posterior are worth "
            f"{self.found.effective_size:.0f} independent ones."
        )

    @property
    def rows(self) -> list[dict[str, str]]:
        """Each unknown input's posterior and prior, in words."""
        found, rows = self.found, []
        for name, told in found.identified.items():
            median, span = found._in_words(name, found.samples)
            rows.append(
                {
                    "input": f"{name} [{unit}]"
                    if (unit := self.units.get(name))
                    else name,
                    "median": median,
                    "95% interval": span,
                    "that of the prior": found._in_words(name, found._prior)[1],
                    "finding": _LEARNED[told],
                }
            )
        return rows

    @property
    def sentences(self) -> list[str]:
        """What else there is to say of the posterior."""
        found = self.found
        lines = [
            f"{joined(own)} can make up for one another, so their values cannot be "
            "chosen apart."
            for own in found.combinations
        ]
        if modes := found._describe_modes():
            lines.append(
                f"There are {len(modes)} separate explanations, which one median and "
                f"one interval cannot describe: {'; '.join(modes)}."
            )
        return lines + [
            f"The regime where {rule} has a chance of {percent(chance)}."
            for rule, chance in found.regimes.items()
        ]

    def lines(self) -> Iterator[str]:
        """Yield the report for a terminal."""
        yield paragraph(f"{self.source}: {self.opening}", "")
        yield f"\nCan the calibration be trusted? {VERDICTS[self.verdict]}."
        yield from (paragraph(str(own)) for own in self.found.caveats)
        names, *others = ([row[key] for row in self.rows] for key in self.rows[0])
        yield ""
        yield format_table(names, dict(zip([*self.rows[0]][1:], others, strict=True)))
        yield from [""] * bool(self.sentences)
        yield from (paragraph(own, "") for own in self.sentences)

    def as_json(self) -> bytes:
        """Return the same for other programs."""
        found, own = self.found, self.found._measurements
        measurements = [
            {
                "output": own.output_names[k],
                "at": {name: x[row] for name, x in own.known.items()},
                "value": own.observed[row, k],
                "noise": own.noise[row, k],
                "calibrated": own.band[1, row, k],
                "band": own.band[::2, row, k],
                "conflicts": bool(own.is_conflicting[row, k]),
            }
            for row, k in np.argwhere(~np.isnan(own.observed))
        ]
        modes = [found.samples[found.modes == k] for k in range(found.modes.max() + 1)]
        return dumped(
            {
                "sktreepce": __version__,
                "source": self.source,
                "verdict": self.verdict,
                "caveats": [*map(str, found.caveats)],
                "caveat_kinds": [caveat.kind for caveat in found.caveats],
                "effective_size": found.effective_size,
                "inputs": {
                    name: self._summary(name, found.samples) | {"identified": told}
                    for name, told in found.identified.items()
                },
                "combinations": [*map(list, found.combinations)],
                "modes": [
                    {
                        "weight": len(draws) / len(found.samples),
                        "inputs": {
                            n: self._summary(n, draws) for n in found.feature_names
                        },
                    }
                    for draws in modes
                ],
                "regimes": dict(found.regimes),
                "measurements": measurements,
            }
        )

    def _summary(self, name: str, samples: np.ndarray) -> dict[str, Any]:
        x = self.found._column(name, samples)
        if labels := self.found._labels.get(name):
            return {"probabilities": {str(own): np.mean(x == own) for own in labels}}
        low, median, high = np.quantile(x, [0.025, 0.5, 0.975])
        return {
            "mean": x.mean(),
            "std": x.std(),
            "median": median,
            "interval": [low, high],
        }

    def as_html(self) -> bytes:
        """Return the same as a page, with figures."""
        from .figures import image
        from .page import rendered

        n = min(len(self.rows), 6)
        size = max(1.3 * n + 0.8, 4.2), max(1.2 * n + 0.6, 3.2)
        n_panels = min(
            np.sum(~np.isnan(self.found._measurements.observed).all(axis=0)), 8
        )
        is_curve = len(self.found._measurements.output_names) > 8
        height = 3.6 if is_curve or n_panels == 1 else 0.4 + 2.2 * -(-n_panels // 3)
        return rendered(
            "posterior.html",
            lambda: {
                "own": self,
                "answer": VERDICTS[self.verdict],
                "posterior": image(size, plot.PosteriorDisplay(self.found).plot),
                "observations": image(
                    (7.5, height), plot.ObservationsDisplay(self.found).plot
                ),
            },
        )
