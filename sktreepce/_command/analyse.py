"""``sktreepce analyse``: from a table of runs to a report."""

from argparse import Namespace
from importlib.util import find_spec

from .._distributions.declaration import Declaration
from . import model_file
from .console import tell
from .files import check_destinations, write_whole
from .fitting.findings import investigate
from .fitting.models import plan_jobs
from .fitting.tails import Limits
from .report.data import as_json
from .report.text import describe_findings, describe_study, paragraph
from .study import example
from .study.distributions import read_distributions
from .study.loading import from_options, load_table, make_study
from .study.roles import Choices
from .tables.table import naming
from .words import joined

NOT_TRUSTED = 3


def check_report_extra() -> None:
    """Refuse, before any work, a report that could not be drawn."""
    if missing := [name for name in ("matplotlib", "jinja2") if not find_spec(name)]:
        raise ValueError(
            f"--html needs {joined(missing)}. Install sktreepce with its extra, as "
            f'".[report]" in a clone, or run: pip install {" ".join(missing)}'
        )


def run(options: Namespace) -> int:
    """Print the report, write the files that are asked for, and return the status."""
    paths = {"--save": options.save, "--json": options.json, "--html": options.html}
    check_destinations(paths, [*options.files, options.distributions])
    if options.html:
        check_report_extra()
    declared = Declaration({})
    if options.distributions:
        declared = read_distributions(options.distributions)
    choices = from_options(Choices, options, distributions=declared)
    limits = Limits(
        [*dict.fromkeys(options.threshold)],
        options.tail or "upper",
        options.seed,
        options.include_noise,
    )
    if options.tail and not limits.thresholds:
        raise ValueError("--tail needs a --threshold.")
    if options.include_noise and not limits.thresholds:
        raise ValueError("--include-noise needs a --threshold.")
    if options.without_runs and not options.save:
        raise ValueError("--without-runs needs --save.")
    built_in = None if options.files else options.example or example.weir()
    table = built_in.table() if built_in else load_table(options, choices.names)
    with naming(*options.files or [example.TITLE]):
        study = make_study(table, choices, options.skip_failed)
        jobs = plan_jobs(study, options.model, options.seed, options.without_runs)
        if limits.thresholds and jobs[0].y.ndim > 1:
            raise ValueError(
                "--threshold cannot be given for a field of outputs. Name the one that "
                "matters with --target, and the inputs with --inputs."
            )
        tell("note", *study.notes)
        tell("warning", *study.faults)
        if built_in:
            opening = f"No file given: analysing {built_in.description}. See --help."
            print(paragraph(opening, ""), end="\n\n")
        print(*describe_study(study, jobs, bool(options.target)), sep="\n", flush=True)
        findings = investigate(
            study, jobs, options.seed, options.jobs, bool(options.html), limits
        )

    # All the files are ready before any is written, and written before a reader can
    # leave.
    contents = {}
    if options.save:
        contents[options.save] = model_file.dump(study, findings, options.without_runs)
    if options.json:
        contents[options.json] = as_json(study, findings)
    if options.html:
        from .report.page import as_html

        contents[options.html] = as_html(study, findings)
    try:
        for path, content in contents.items():
            write_whole(path, content)
    finally:
        for own in findings:
            print(*describe_findings(own, len(findings) > 1), sep="\n")
    if contents:
        print(f"\nWrote {joined(contents)}.")
    verdicts = {own.verdict for own in findings}
    if limits.thresholds:
        verdicts |= {failure.verdict for own in findings for failure in own.failures}
    return NOT_TRUSTED if options.strict and verdicts != {"good"} else 0
