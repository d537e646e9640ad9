"""``sktreepce calibrate``: the inputs that explain a table of measurements."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .._calibration.calibrate import posterior_of
from .._model.caveat import Caveat
from .._results.calibration import Calibration
from .._validation.running import draw_seed
from .._wrappers.surrogate import unwrap
from . import model_file
from .analyse import NOT_TRUSTED, check_report_extra
from .console import tell
from .files import as_csv, check_destinations, write_whole
from .report.posterior import Conclusion
from .study.loading import from_options
from .study.measurements import Vocabulary, read_measurements
from .tables.rows import Dialect
from .tables.table import Table, naming, read_tables
from .words import joined, quoted


@dataclass(frozen=True)
class Request:
    """A file of measurements, and the options that go with it."""

    path: Path
    dialect: Dialect
    seed: int | None
    drop: Sequence[str] = ()
    noise: float | None = None
    discrepancy: float | None = None


def run(options: Namespace) -> int:
    """Print the findings, write the files that are asked for, and return the status."""
    paths = {"--output": options.output, "--json": options.json, "--html": options.html}
    check_destinations(paths, [options.model, *options.files])
    if options.html:
        check_report_extra()
    with naming(options.model):
        saved = model_file.load(options.model)
    dialect = from_options(Dialect, options)
    request = from_options(Request, options, path=options.files[0], dialect=dialect)
    found = calibrated(saved.models, saved.outputs, saved.units, request)
    doubts = (Caveat("doubtful_surrogate", text) for text in saved.doubts)
    found = replace(found, caveats=(*found.caveats, *doubts))
    conclusion = Conclusion(found, options.files[0].name, saved.units)
    contents = {}
    if options.output:
        contents[options.output] = as_csv(
            found.feature_names, found.samples.tolist()
        ).encode()
    if options.json:
        contents[options.json] = conclusion.as_json()
    if options.html:
        contents[options.html] = conclusion.as_html()
    try:
        for path, content in contents.items():
            write_whole(path, content)
    finally:
        print(*conclusion.lines(), sep="\n")
    if contents:
        print(f"\nWrote {joined(contents)}.")
    return NOT_TRUSTED if options.strict and conclusion.verdict != "good" else 0


def calibrated(
    models: Sequence[Any],
    outputs: Sequence[Sequence[str]],
    units: dict[str, str],
    request: Request,
) -> Calibration:
    """Calibrate those of some models whose outputs a file has measurements of."""
    surrogates = [*map(unwrap, models)]
    words = Vocabulary(surrogates[0].names, [n for own in outputs for n in own], units)
    labels = [str(own) for every in surrogates[0].labels.values() for own in every]
    table = read_tables([request.path], request.dialect, [*words.expected, *labels])
    with naming(request.path):
        dropped = table.select(request.drop)
        table = Table([c for c in table.columns if c not in dropped], table.notes)
        spreads = request.noise, request.discrepancy
        given = read_measurements(table, surrogates[0], words, *spreads)
        tell("note", *table.notes)
        is_measured = given.is_measured.sum(axis=0)
        measured = {
            n for n, flag in zip(words.outputs, is_measured, strict=True) if flag
        }
        used = [k for k, own in enumerate(outputs) if measured & {*own}]
        if binary := [outputs[k][0] for k in used if surrogates[k].classes is not None]:
            raise ValueError(
                f"{quoted(binary)} has only two values, so it cannot be measured with "
                "a noise. Leave it out."
            )
        given = given.of_outputs([name for k in used for name in outputs[k]])
        return posterior_of(
            [surrogates[k] for k in used], given, draw_seed(request.seed)
        )
