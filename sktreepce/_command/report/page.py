"""The report as one HTML file, which loads nothing and runs nothing."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ... import __version__
from ..._results.numbers import format_number
from ..._uncertainty.tails import LEAST_BEYOND
from ..fitting.examination import NEGLIGIBLE_SHARE, summary
from ..fitting.findings import (
    FAIR_ERROR,
    GOOD_ERROR,
    POOR,
    POOR_OUTCOMES,
    VERDICTS,
    Findings,
)
from ..fitting.tails import GOOD_FACTOR, POOR_FACTOR
from ..study.dependence import describe
from ..study.study import Study
from ..words import joined, percent
from . import figures
from .text import LEAST_DRIVER, MAX_ROWS

_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_N_WORST, _MAX_SHOWN_INPUTS = 5, 4
# A longer formula is written once, below the table of regimes.
_MAX_FORMULA_LENGTH = 80


def rendered(
    template: str, context: Callable[[], dict[str, Any]], **filters: Any
) -> bytes:
    """Fill a template with what ``context`` returns, which may draw figures."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"percent": percent, "joined": joined, "number": _number}
    environment.filters |= {"titled": str} | filters
    # Matplotlib warns of letters that its own font lacks, which the browser's will
    # have.
    with warnings.catch_warnings(action="ignore"):
        page = environment.get_template(template)
        return page.render(context(), version=__version__).encode()


def as_html(study: Study, findings: list[Findings]) -> bytes:
    """Return the page."""
    return rendered(
        "page.html", partial(_context, study, findings), titled=study.titled
    )


def _context(study: Study, findings: list[Findings]) -> dict[str, Any]:
    return {
        "study": study,
        "inputs": _inputs(study),
        "dependence": list(describe(study)),
        "failures": figures.failures(study),
        "sections": list(map(_section, findings)),
        "verdicts": VERDICTS,
        "limits": {
            "good": 1 - GOOD_ERROR,
            "fair": 1 - FAIR_ERROR,
            "poor": 1 - POOR,
            "outcomes": 1 - POOR_OUTCOMES,
            "share": NEGLIGIBLE_SHARE,
            "driver": LEAST_DRIVER,
            "factors": (GOOD_FACTOR, POOR_FACTOR),
            "beyond": LEAST_BEYOND,
        },
        "max_rows": MAX_ROWS,
    }


def _number(value: Any, spread: float = np.inf) -> str:
    """Write three digits, or more for a value that varies little beside its size."""
    if isinstance(value, str):
        return value
    return (
        "0" if abs(value) < 1e-9 * spread < np.inf else format_number(value, spread, 3)
    )


def _inputs(study: Study) -> list[dict[str, str]]:
    rows = []
    for name, x, marginal in zip(study.names, study.X.T, study.marginals, strict=True):
        if isinstance(x[0], str):
            values = joined(sorted(set(x)))
        else:
            low, high = (_number(end, np.ptp(x)) for end in (x.min(), x.max()))
            values = f"{low} to {high}" if np.ptp(x) else f"always {low}"
        rows.append(
            {
                "title": study.titled(name),
                "runs": values,
                "marginal": _marginal(marginal),
            }
        )
    return rows


def _marginal(entry: Any) -> str:
    if entry is None:
        return "as in the runs"
    if isinstance(entry, dict):
        return ", ".join(f"{label} {percent(p)}" for label, p in entry.items())
    if isinstance(entry, list | tuple):
        return f"uniform from {entry[0]:g} to {entry[1]:g}"
    words = [*map(str, entry.args), *(f"{k}={v}" for k, v in entry.kwds.items())]
    return f"{entry.dist.name}({', '.join(words)})"


def _section(findings: Findings) -> dict[str, Any]:
    study, found, own = findings.study, findings.found, findings.validation
    indices = found.shares.values
    # Shapley effects come first, if there are any.
    shown = [2, 0, 1] if found.is_dependent else [0, 1]
    major = [j for j in findings.found.ranking if indices[-1, j] >= NEGLIGIBLE_SHARE]
    minor = [j for j in findings.found.ranking if j not in major]
    y = summary(findings.job.model, findings.job.y, findings.job.y)
    return {
        "findings": findings,
        "output": figures.output_title(findings),
        "spread": np.ptp(y),
        "indices": [
            {
                "name": study.names[j],
                "is_minor": j in minor,
                "bars": np.transpose([indices[:, j], own.low[:, j], own.high[:, j]])[
                    shown
                ],
            }
            for j in findings.found.ranking
        ],
        **_regime_rules(findings),
        "leaders": _leaders(findings, major),
        "idle": [
            study.names[j]
            for j in minor
            if own.high[1:, j].max() < 2 * NEGLIGIBLE_SHARE
        ],
        "interplay": max(1 - indices[0].sum(), 0.0) if indices.any() else 0.0,
        "quantiles": list(
            zip(
                _LEVELS,
                np.quantile(y, _LEVELS),
                np.quantile(found.draws, _LEVELS),
                strict=True,
            )
        ),
        "worst": _worst(findings, findings.found.ranking[:_MAX_SHOWN_INPUTS]),
        "figures": {
            "predictions": figures.predictions(findings),
            "curves": figures.curves(findings),
            "pointwise": figures.pointwise(findings),
            "effects": figures.main_effects(
                findings, [j for j in major if j in found.effects]
            ),
            "minor_effects": figures.main_effects(
                findings, [j for j in minor if j in found.effects]
            ),
            "boundary": figures.boundary(findings),
            "distribution": figures.distribution(findings),
        },
    }


def _regime_rules(findings: Findings) -> dict[str, list[str]]:
    """Return each regime's rule with a name for each long formula, and the formulas."""
    structure = findings.found.structure
    long = [own for own in structure.formulas if len(own) > _MAX_FORMULA_LENGTH]
    names = {own: f"formula {k}" for k, own in enumerate(dict.fromkeys(long), 1)}
    rules = [regime.rule for regime in structure.regimes]
    for own in sorted(names, key=len, reverse=True):
        rules = [rule.replace(own, names[own]) for rule in rules]
    formulas = [f"{name.capitalize()} is {own}" for own, name in names.items()]
    return {"rules": rules, "formulas": formulas}


def _leaders(findings: Findings, major: list[int]) -> list[str]:
    """Return the first input, and those whose intervals overlap with its own."""
    own = findings.validation
    rivals = [j for j in major if own.high[-1, j] >= own.low[-1, major[0]]]
    return [findings.study.names[j] for j in rivals]


def _worst(findings: Findings, inputs: list[int]) -> dict[str, Any]:
    study, own, X = findings.study, findings.validation, findings.study.X
    spreads, rows = np.ptp(study.codes, axis=0), []
    order = np.argsort(-own.misses, kind="stable")[:_N_WORST]
    for k in order:
        row, pair = (
            own.tested[k],
            np.atleast_2d(np.transpose([own.observed[k], own.predicted[k]])),
        )
        # A field is shown at the output that it missed most.
        scale = (
            findings.spreads
            if getattr(findings.job.model, "scale_outputs", False)
            else 1.0
        )
        place = int(np.nanargmax(np.abs(pair[:, 0] - pair[:, 1]) / scale))
        spread = findings.spreads[place]
        rows.append(
            {
                "line": study.source.lines[study.done][row],
                "inputs": {
                    study.names[j]: _number(X[row, j], spreads[j]) for j in inputs
                },
                "output": findings.job.names[place],
                "observed": _number(pair[place, 0], spread),
                "predicted": _number(pair[place, 1], spread),
                "bar": format_number(1.96 * np.ravel(own.std[k])[place], np.inf, 2),
            }
        )
    return {
        "rows": rows,
        "share": own.misses[order].sum() / (own.misses.sum() or 1.0),
    }
