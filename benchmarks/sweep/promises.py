"""What must hold over many studies, and how often it did."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import gmean

from ..accuracy import rst_table
from .checks import Outcome
from .studies import RANDOM_DESIGNS

_LISTING = ("RegimePCERegressor", "TreePCESumRegressor", "TreePCERegressor")


class Promise(NamedTuple):
    """Whether each case kept it, and the share of them that must."""

    words: str
    kept: list[bool]
    least: float

    @property
    def holds(self) -> bool:
        """Whether enough did."""
        return sum(self.kept) >= self.least * len(self.kept)


def promises(outcomes: Sequence[Outcome]) -> list[Promise]:
    """Count the cases of each promise."""
    random = [o for o in outcomes if o.design in RANDOM_DESIGNS]
    said_yes = [o for o in outcomes if o.verdict == "good" and o.meets_every_regime]
    deserving = [o for o in random if o.is_clean and o.is_accurate]
    listing = [o for o in outcomes if o.estimator in _LISTING]
    intervals = [i for o in outcomes for i in o.intervals if not i.is_warned]
    compared = [o for o in outcomes if o.mismatch is not None]
    exported = [o for o in outcomes if o.export_gap is not None]
    wrong = [o for o in outcomes if o.error + o.noise**2 > 0.01]
    return [
        Promise("Indices match brute force", [not o.is_inexact for o in compared], 1),
        Promise("Exported code matches", [not o.is_misexported for o in exported], 1),
        Promise("The fit is not wild", [not o.is_wild for o in outcomes], 1),
        Promise('"Yes" is deserved', [o.is_accurate for o in said_yes], 0.98),
        Promise(
            'A clean sample that deserves "Yes" gets it',
            [o.verdict == "good" for o in deserving],
            0.8,
        ),
        Promise(
            "A sample's indices have no caveat",
            [not o.model_caveats for o in random],
            0.95,
        ),
        Promise(
            "Cross-validation does not flatter",
            [not o.is_flattered_by(o.estimate) for o in wrong],
            0.95,
        ),
        Promise(
            "``held_out_error_`` does not flatter",
            [not o.is_flattered_by(o.held_out) for o in wrong],
            0.9,
        ),
        Promise("A probability is in its interval", [i.holds for i in intervals], 0.9),
        Promise(
            "The same at a floor or a ceiling",
            [i.holds for i in intervals if i.is_at_plateau],
            0.9,
        ),
        Promise(
            "A sample's draws hold 80% of the outputs",
            [o.draws_hold >= 0.8 for o in random if o.draws_hold is not None],
            0.9,
        ),
        Promise(
            "A sample's calibration holds the true input",
            [held for o in random for held in o.calibrated],
            0.9,
        ),
        Promise(
            "A smooth function gets no threshold or rule",
            [not o.claims for o in listing if o.is_smooth],
            0.95,
        ),
        Promise(
            "The regime model reports a sample's jump",
            [o.finds_jump for o in random if o.has_jump and o.estimator == _LISTING[0]],
            0.7,
        ),
    ]


def report(outcomes: Sequence[Outcome]) -> str:
    """Tabulate the promises, and the outcomes by design and by estimator."""
    rows = [
        [
            p.words,
            f"{sum(p.kept)} of {len(p.kept)}",
            f"{p.least:.0%}",
            "no" * (not p.holds),
        ]
        for p in promises(outcomes)
    ]
    for row in rows:
        row[-1] = row[-1] or "yes"
    tables = [rst_table("Promises", ["Promise", "Kept", "Must be", "Holds"], rows)]
    header = ["Studies", "Error over ExtraTrees'", "Estimate over error", '"Yes"']
    for key in "design", "estimator":
        groups: dict[str, list[Outcome]] = {}
        for outcome in outcomes:
            groups.setdefault(getattr(outcome, key), []).append(outcome)
        rows = [[name, *_summary(group)] for name, group in sorted(groups.items())]
        tables.append(rst_table(f"By {key}", [key.capitalize(), *header], rows))
    return "\n".join(tables)


def _summary(group: list[Outcome]) -> list[str]:
    ratios = np.clip([o.error / (o.peer_error or 1.0) for o in group], 0.1, 10)
    estimates = [
        o.estimate / (o.error + o.noise**2) for o in group if o.error > 0.01
    ] or [np.nan]
    return [
        str(len(group)),
        f"{gmean(ratios):.2f}",
        f"{np.median(estimates):.1f}",
        str(sum(o.verdict == "good" for o in group)),
    ]
