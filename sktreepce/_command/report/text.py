"""The report for a terminal."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ..._results.numbers import format_number
from ..fitting.examination import NEGLIGIBLE_SHARE
from ..fitting.findings import VERDICTS, Findings
from ..fitting.models import Job
from ..study.dependence import describe
from ..study.study import Study
from ..words import joined

MAX_ROWS = 10
# A smaller Shapley effect on an event is within its sampling error.
LEAST_DRIVER = 0.02


def describe_study(
    study: Study, jobs: list[Job], is_target_given: bool
) -> Iterator[str]:
    """Yield the lines that say what is about to be fitted."""
    n_failed, outputs = (
        int((~study.done).sum()),
        list(map(study.titled, study.output_names)),
    )
    yield f"Runs:   {study.done.sum()}" + f" ({n_failed} failed, and skipped)" * bool(
        n_failed
    )
    inputs = [
        study.titled(name) + " (labels)" * (j in study.categorical)
        for j, name in enumerate(study.names)
    ]
    yield paragraph(f"{len(inputs)} ({', '.join(inputs)})", "Inputs: ")
    default = (
        ""
        if is_target_given or outputs[1:]
        else " (the last column of numbers; --target picks another)"
    )
    yield paragraph(joined(outputs) + default, "Output: ")
    for name, reason in study.left_out.items():
        yield paragraph(f"'{name}' {reason}; --inputs can bring it back.", "Unused: ")
    model = joined(dict.fromkeys(type(job.model).__name__ for job in jobs))
    is_lesser = model.startswith("TreePCE")
    hint = " (--model regime is slower, and mostly more accurate)" * is_lesser
    yield f"Model:  {model}{hint}"


def describe_findings(findings: Findings, has_title: bool) -> Iterator[str]:
    """Yield the lines about one model."""
    own = findings.validation
    if has_title:
        yield f"\n{findings.title}\n{'=' * len(findings.title)}"
    yield f"\nCan the surrogate be trusted? {VERDICTS[findings.verdict]}."
    yield paragraph(findings.reason)
    yield f"\nError on unseen runs ({own.n_folds}-fold cross-validation)"
    yield f"  R2    {1 - own.error:.4f}  (relative MSE {own.error:.2g})"
    if findings.is_binary:
        yield f"  Brier {findings.brier:.3g}  (the mean squared error of the chances)"
    elif not findings.is_field:
        spread = f"the output's standard deviation is {findings.spreads[0]:.3g}"
        spread += " under --distributions" * findings.found.are_chosen
        yield f"  RMSE  {findings.rmse[0]:.3g}  ({spread})"
    if not findings.is_binary:
        yield f"  The 95% error bars held {own.coverage:.0%} of these outputs."
    if not findings.has_equal_runs:
        yield "  These errors are weighted. The bars are for a run of the usual weight."
    if findings.found.are_chosen:
        yield "  These runs look chosen, so the error on a random sample may differ."
    if findings.has_blind_spots:
        yield "  These runs cannot reveal all of the error: see the caveats."
    if findings.noise:
        yield "\nNoise"
        yield paragraph(" ".join(findings.noise_sentences))
    if crashes := findings.found.crashes:
        yield "\nCrashes"
        yield paragraph(crashes.sentence)
    yield from _failures(findings)
    yield from _indices(findings)
    if not findings.is_field:
        yield from _structure(findings)
    if findings.caveats:
        yield "\nCaveats"
        yield from (paragraph(str(caveat), "  - ") for caveat in findings.caveats)


def _failures(findings: Findings) -> Iterator[str]:
    names = findings.study.names
    for own in findings.failures:
        yield f"\nProbability of {own.event}: {own.figures}"
        yield f"  Can it be trusted? {VERDICTS[own.verdict]}."
        general = any(caveat in findings.caveats for caveat in own.caveats)
        words = [own.reason, own.scope, "Mind the caveats." * general, own.advice]
        words += [str(c) for c in own.caveats if c not in findings.caveats]
        yield paragraph(" ".join(filter(None, words)))
        shares = own.found.shapley
        if drivers := [
            f"{names[j]} {shares[j]:.2f}"
            for j in own.ranking
            if shares[j] >= LEAST_DRIVER
        ]:
            yield paragraph(f"Driven by (Shapley effects): {', '.join(drivers)}.")
    if quantiles := findings.found.tails.quantiles:
        yield f"\nFar quantiles of {findings.title}"
        spread = findings.spreads[0]
        rows = (
            (
                f"{own.level:g}",
                format_number(own.quantile, spread, 3),
                "[{}, {}]".format(*(format_number(x, spread, 3) for x in own.interval)),
                "beyond all the runs" * own.is_beyond_runs,
            )
            for own in quantiles
        )
        titles = "probability below", "quantile", "its 95% interval", ""
        yield from map(str.rstrip, _table(titles, rows))


def _indices(findings: Findings) -> Iterator[str]:
    names, own, found = findings.study.names, findings.validation, findings.found
    first, total, *_ = shares = found.shares.values
    whose = "outputs' summed" if findings.is_field else "output's"
    whose = f"mean {whose}" if findings.noise else whose
    kind = "Shapley effects" if found.is_dependent else "Sobol' indices"
    yield f"\nInputs that matter ({kind}: shares of the {whose} variance)"
    intervals = [
        f"[{low:.3f}, {high:.3f}]"
        for low, high in zip(own.low[-1], own.high[-1], strict=True)
    ]
    columns: dict[str, Any] = {
        "alone": first,
        "with interactions": total,
        "its 95% interval": intervals,
    }
    if found.is_dependent:
        columns = {"share": shares[-1], "its 95% interval": intervals}
        columns |= {"if known alone": first, "its own part": total}
    rows = (
        [
            names[j],
            *(c[j] if c is intervals else f"{c[j]:.3f}" for c in columns.values()),
        ]
        for j in found.ranking
        if shares[-1, j] >= NEGLIGIBLE_SHARE
    )
    yield from _table(("input", *columns), rows)
    if minor := [
        f"'{names[j]}'" for j in found.ranking if shares[-1, j] < NEGLIGIBLE_SHARE
    ]:
        yield paragraph(f"Below {NEGLIGIBLE_SHARE} each: {', '.join(minor)}.")
    if found.is_dependent:
        yield paragraph(
            "The inputs are dependent, so one may have a share only because it is "
            "tied to another. Its own part is the variance that would remain if all "
            "the others were known."
        )
        yield from (paragraph(words, "  - ") for words in describe(findings.study))
    if pairs := [f"{a} with {b} ({share:.3f})" for a, b, share in findings.pairs[:5]]:
        yield paragraph(f"Pairs that interact most: {', '.join(pairs)}.")


def _structure(findings: Findings) -> Iterator[str]:
    if not (sentences := findings.found.structure.sentences):
        yield "\nThresholds and regimes: none found."
        return
    yield "\nThresholds and regimes"
    yield from (paragraph(sentence, "  - ") for sentence in sentences[:MAX_ROWS])
    if len(sentences) > MAX_ROWS:
        yield f"  and {len(sentences) - MAX_ROWS} lesser ones"
    rows = [
        (own.input, _shortened(own.where), f"{own.importance:.3f}")
        for own in findings.found.structure.thresholds[:MAX_ROWS]
    ]
    yield from _table(("input", "threshold", "importance"), rows)
    if rows:
        yield "  Importance ranks the thresholds by their effect, from 0 to 1."


def _shortened(labels: str) -> str:
    return textwrap.shorten(labels, 48, placeholder=" ...}", break_on_hyphens=False)


def _table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    """Put names on the left and numbers on the right, unless there are no rows."""
    lines = [titles, *rows]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    for name, *cells in lines if lines[1:] else []:
        yield "  ".join(["", name.ljust(first), *map(str.rjust, cells, widths)])


def paragraph(text: str, lead: str = "  ") -> str:
    """Wrap text at its spaces alone, so that names stay whole."""
    return textwrap.fill(
        text,
        88,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )
