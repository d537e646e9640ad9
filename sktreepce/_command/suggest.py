"""``sktreepce suggest``: a first design, or the next batch of runs."""

import warnings
from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._analysis.what_if import with_distributions
from .._design.runs import describe_infeasible, first_design, suggest_runs
from .._design.stopping import precision
from .._distributions.declaration import Declaration
from .._validation.running import draw_seed
from .._wrappers.surrogate import check_threshold, unwrap
from .calibrate import Request, calibrated
from .console import run_all, tell
from .files import check_destinations, write_csv
from .fitting.models import Job, plan_jobs
from .study.checks import MAX_RUNS
from .study.distributions import read_distributions
from .study.loading import from_options, load_table, make_study
from .study.roles import Choices
from .study.study import Study
from .tables.rows import Dialect
from .tables.table import naming
from .words import quoted

_RUNS_PER_INPUT, _BATCH = 10, 10


def run(options: Namespace) -> int:
    """Write a row for each run to make."""
    check_destinations(
        {"--output": options.output},
        [*options.files, options.distributions, options.near],
    )
    if (options.runs or 0) > MAX_RUNS:
        raise ValueError(f"--runs is more than the limit of {MAX_RUNS:,}.")
    declared = read_distributions(options.distributions)
    if options.files:
        names, rows = _next_batch(options, declared)
    elif options.threshold is not None or options.target or options.tolerance:
        raise ValueError(
            "--tolerance, --threshold and --target need a FILE with the runs so far."
        )
    elif options.near:
        raise ValueError("--near needs a FILE with the runs so far.")
    else:
        names = list(declared.marginals)
        n_runs = options.runs or _RUNS_PER_INPUT * len(names)
        with naming(options.distributions):
            rows = np.column_stack(first_design(declared, n_runs, options.seed)[0])
    write_csv(options.output, names, rows.tolist())
    return 0


def _next_batch(
    options: Namespace, declared: Declaration
) -> tuple[list[str], np.ndarray]:
    choices = from_options(Choices, options, distributions=declared)
    table = load_table(options, choices.names)
    with naming(*options.files):
        study = make_study(
            table,
            replace(choices, inputs=choices.inputs or [*declared.marginals]),
            True,
        )
        if undeclared := [
            n
            for n, marginal in zip(study.names, study.marginals, strict=True)
            if marginal is None
        ]:
            raise ValueError(
                f"{options.distributions} gives no distribution for "
                f"{quoted(undeclared)}."
            )
        if options.threshold is not None and len(study.output_names) > 1:
            raise ValueError("--threshold needs one --target.")
        jobs = plan_jobs(study, options.model, options.seed)
        tell("note", *study.notes)
        note = (
            f"Fitting {quoted(study.output_names)} to {quoted(study.names, 30)}, on "
            f"{study.done.sum()} runs."
        )
        if n_open := (~study.done).sum():
            note += (
                f" {n_open} more have failed or are under way, and will not be "
                "suggested again."
            )
        if (failed := ~(study.done | study.is_under_way)).any():
            note += (
                f" The batch keeps away from where {failed.sum()} of them crashed. "
                "Only empty results at the end of the table count as under way."
            )
        tell("note", note)
        tasks = [partial(job.fitted, study.X) for job in jobs]
        models = run_all(tasks, options.jobs)

        placed = study.is_placed(models[0].categories_)
        X, failed = np.column_stack(study.columns)[placed], failed[placed]
        n_before, n_runs = len(X), options.runs or _BATCH
        first = unwrap(models[0])
        if caution := describe_infeasible(first, first.inputs(X)):
            tell("warning", f"{caution} State it in {options.distributions}.")
        if options.near:
            models = _under_posterior(study, jobs, models, options)
        if options.tolerance:
            pairs = zip(jobs, models, strict=True)
            models = [own for job, own in pairs if _needs_runs(job, own, options)]
        settings = {"random_state": options.seed}
        # Each output gets its share of the batch, and knows of the others'.
        for model, share in zip(
            models, np.array_split(range(n_runs), len(models) or 1), strict=False
        ):
            if len(share):
                settings["failed"] = np.pad(failed, (0, len(X) - n_before))
                settings["threshold"] = _threshold(model, options)
                with warnings.catch_warnings(action="ignore"):
                    X = np.vstack([X, suggest_runs(model, X, len(share), **settings)])
    return study.names, X[n_before:]


def _under_posterior(
    study: Study, jobs: list[Job], models: list[Any], options: Namespace
) -> list[Any]:
    """Give the models the inputs that explain the measurements."""
    for model in models:
        model.feature_names_in_ = np.array(study.names, dtype=object)
    request = Request(options.near, Dialect(), options.seed)
    found = calibrated(models, [job.names for job in jobs], study.units, request)
    tell("warning", *map(str, found.caveats))
    with warnings.catch_warnings(action="ignore"):
        return [with_distributions(model, found) for model in models]


def _threshold(model: Any, options: Namespace) -> float | None:
    """Return the one that was given, unless the output has only two values to part."""
    own = unwrap(model)
    return options.threshold if own.classes is None else check_threshold(own, None)


def _needs_runs(job: Job, model: Any, options: Namespace) -> bool:
    """Say whether a model has reached the tolerance, and return the opposite."""
    threshold = _threshold(model, options)
    found = precision(unwrap(model).fitted, threshold, draw_seed(options.seed))
    subject = "error" if threshold is None else "error of the probability"
    state = f"is {found:.2g}" if found < np.inf else "cannot be told from these runs"
    is_short = found > options.tolerance
    outcome = "not reached" if is_short else "reached, so it needs no more runs"
    tell(
        "note",
        f"For {quoted(job.names)}, the relative {subject} {state}. The tolerance of "
        f"{options.tolerance:g} is {outcome}.",
    )
    return is_short
